"""Falcon-X as a Transformers model: raw values in, quantiles on the same scale out."""

import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn
from transformers import PreTrainedModel
from transformers import initialization as init

from ..hub.saving import HubModelMixin
from .batch_layout import RowBatch, read_batch
from .configuration import FalconXConfig
from .groups import Groups, group_rows
from .head import QuantileLoss
from .layers import Projection
from .network import FalconXNetwork
from .output import FalconXOutput, Trace
from .patching import latest_steps
from .rollout import roll_out
from .scaling import Scale, asinh, denormalize, fit_scale, floor_at_zero, standardize
from .side.network import build_side_network
from .variate_attention import PrototypeUse, UnifiedPrototypeDiffAttention


def _latest_patches(values: Tensor, context: int, size: int) -> Tensor:
    """The last `context` steps, padded on the left to two or more whole patches, which changes nothing."""
    length = values.shape[1]
    patches = torch.sym_min((length + size - 1) // size + 1, max(math.ceil(context / size), 2))
    ages = patches * size - torch.arange(patches * size)
    return latest_steps(values, patches * size).masked_fill(ages > context, torch.nan)


def _in_layout(traced: list[Tensor], batch: RowBatch) -> tuple[Tensor, ...]:
    return tuple(batch.restore(rows[: len(batch.history)]) for rows in traced)


def _refuse_tokens(attention_mask: Tensor | None, inputs_embeds: Tensor | None) -> None:
    if attention_mask is not None or inputs_embeds is not None:
        raise ValueError(
            "Falcon-X takes no attention_mask or inputs_embeds: give past_values, with NaN where missing."
        )


class FalconXForForecasting(HubModelMixin, PreTrainedModel):
    """Falcon-X with its quantile head."""

    config: FalconXConfig
    config_class = FalconXConfig
    base_model_prefix = "network"
    main_input_name = "past_values"
    input_modalities = "time"
    supports_gradient_checkpointing = True
    accepts_loss_kwargs = (
        False  # the loss is a mean already: Trainer must divide it by the accumulation steps
    )
    _supports_sdpa = True
    # Each of these adds up or indexes the results of its parts, so `device_map` must keep it on one device.
    _no_split_modules = [  # noqa: RUF012
        "EncoderLayer",
        "ResPatchEmbed",
        "RowAttention",
        "VariateAttention",
        "ContrastVariateAttention",
        "QuantileHead",
        "SideNetwork",
        "SideCommittee",
    ]

    def __init__(self, config: FalconXConfig) -> None:
        config.check()
        super().__init__(config)
        self.network = FalconXNetwork(config)
        self.side_network = build_side_network(config)
        self.quantile_loss = QuantileLoss(config.quantile_levels)
        self.post_init()

    @torch.no_grad()
    def _init_weights(self, module: nn.Module) -> None:
        if isinstance(module, Projection):
            init.normal_(module.weight, std=module.gain * module.in_features**-0.5)
            if module.bias is not None:
                init.zeros_(module.bias)
        elif isinstance(module, UnifiedPrototypeDiffAttention):
            init.normal_(module.positive_keys)
            if module.negative_keys is not None and module.negative_weight is not None:
                init.normal_(module.negative_keys)
                init.constant_(module.negative_weight, 0.5)
        else:
            super()._init_weights(module)

    def get_input_embeddings(self) -> nn.Module:
        return self.network.embedding

    def forward(
        self,
        past_values: Tensor | None = None,
        group_ids: Tensor | None = None,
        prediction_length: int | None = None,
        labels: Tensor | None = None,
        known_future: Tensor | None = None,
        covariate_effect: Tensor | None = None,
        horizons: Tensor | None = None,
        cross_learning: bool = False,
        non_negative: bool = True,
        loss_only: bool = False,
        training_windows: Callable[[int], dict[str, Any]] | None = None,
        target: Any = None,
        past_covariates: Any = None,
        future_covariates: Any = None,
        return_dict: bool | None = None,
        output_hidden_states: bool | None = None,
        output_attentions: bool | None = None,
        input_ids: Tensor | None = None,
        attention_mask: Tensor | None = None,
        inputs_embeds: Tensor | None = None,
    ) -> FalconXOutput | tuple[Tensor, ...]:
        """Forecast `prediction_length` steps after `past_values`.

        Args:
            past_values: Raw values [M, L], NaN where missing; or [entities, variates, L].
            group_ids: [M]. Rows with the same id are one entity's variates. By default each row stands alone.
            prediction_length: The horizon T. By default, the length of `labels` or `known_future`.
            labels: The true future [M, T], NaN where missing. Adds `loss`. With [entities, variates, T],
                which `Trainer` can gather without losing rows, `quantiles` takes that layout too.
            known_future: [M, T], the future of the rows for which it is known, and NaN elsewhere.
            covariate_effect: [M, L + T], a known part of each row. The network forecasts the rest.
            horizons: [M], each row's own horizon where `labels` are padded on the right.
            cross_learning: Let entities see each other.
            non_negative: Keep the quantiles of a row with no negative history at or above zero.
            loss_only: With `labels`, skip the work of returning `quantiles`.
            training_windows: From `FalconXDataCollator`. In training mode it replaces the batch, which
                holds the latest windows, with random ones.
            target, past_covariates, future_covariates: Never passed. Naming them keeps `Trainer`
                from dropping these dataset columns before the collator reads them.
            output_hidden_states: Add `hidden_states`, each [M, patches, hidden]: after the embedding, after
                each time layer, and after the variate stage. Past one pass, they are the first one's.
            output_attentions: Add `attentions`, [M, heads, patches, patches] for each time layer.
            input_ids, attention_mask, inputs_embeds: peft's wrappers for a `task_type` always pass these,
                with their first argument as `input_ids`. It stands for `past_values`.
        """
        _refuse_tokens(attention_mask, inputs_embeds)
        past_values = input_ids if past_values is None else past_values
        if past_values is None or any(
            column is not None for column in (target, past_covariates, future_covariates)
        ):
            raise ValueError(
                "The model takes past_values. To train on rows with a 'target', give Trainer "
                "data_collator=FalconXDataCollator(prediction_length=...)."
            )
        if training_windows is not None and self.training and labels is not None:
            # Drawn here because Trainer restores this generator on resume, as it must for dropout.
            seed = int(torch.randint(1 << 62, ()))
            batch = read_batch(**training_windows(seed), device=past_values.device)
        else:
            batch = read_batch(
                past_values, group_ids, prediction_length, labels, known_future, covariate_effect, horizons
            )
        groups = group_rows(batch.group_ids, batch.history.shape[0], self.device)
        horizons = None if batch.horizons is None else batch.horizons.to(self.device)
        with_states = self._asked("output_hidden_states", output_hidden_states)
        with_attentions = self._asked("output_attentions", output_attentions)
        trace = Trace(with_attentions) if with_states or with_attentions else None
        use = PrototypeUse() if self.training and self.config.balance_weight else None
        normalized, scale = self._one_pass(
            batch.history, batch.future, groups, horizons, cross_learning, trace, use
        )
        loss = quantiles = None
        if batch.labels is not None:
            loss = self._loss(normalized, batch.labels[:, : normalized.shape[1]], scale)
            if use is not None:
                loss = loss + self.config.balance_weight * use.balance_loss()
        if loss is None or not loss_only:
            quantiles = self._quantiles(normalized, scale, batch, groups, cross_learning)
            quantiles = self._with_side_network(quantiles, batch.history)
            quantiles = quantiles if batch.effect is None else quantiles + batch.effect[..., None]
            quantiles = batch.restore(
                floor_at_zero(quantiles, batch.raw_history) if non_negative else quantiles
            )
        states = _in_layout(trace.hidden_states, batch) if trace and with_states else None
        attentions = _in_layout(trace.attentions, batch) if trace and with_attentions else None
        output = FalconXOutput(loss=loss, quantiles=quantiles, hidden_states=states, attentions=attentions)
        return output if self._asked("return_dict", return_dict) else output.to_tuple()

    def _asked(self, option: str, given: bool | None) -> bool:
        return getattr(self.config, option) if given is None else given

    def _context(self, history: Tensor) -> Tensor:
        """The steps that the model reads."""
        if torch.compiler.is_exporting():  # a traced slice would hold only for the example's length
            return _latest_patches(history, self.config.context_length, self.config.patch_length)
        return history[:, -self.config.context_length :]

    def _standardized(self, values: Tensor, scale: Scale) -> Tensor:
        """Float64 is kept where it exists, so that rounding never decides a hint; training has no need."""
        exact = not self.training and self.device.type != "mps"
        return standardize(values, scale).to(torch.float64 if exact else torch.float32).to(self.device)

    def _one_pass(
        self,
        history: Tensor,
        future: Tensor,
        groups: Groups,
        horizons: Tensor | None,
        cross_learning: bool,
        trace: Trace | None = None,
        use: PrototypeUse | None = None,
    ) -> tuple[Tensor, Scale]:
        """Normalized quantiles for as much of `future` as one pass covers."""
        history, future = self._context(history), future[:, : self.config.max_prediction_length]
        scale = fit_scale(history)
        history, future = self._standardized(history, scale), self._standardized(future, scale)
        flip = self.config.flip_averaging and not self.training
        return self.network(history, future, groups, horizons, cross_learning, flip, trace, use), scale

    def _quantiles(
        self, first: Tensor, scale: Scale, batch: RowBatch, groups: Groups, cross_learning: bool
    ) -> Tensor:
        quantiles = denormalize(first.sort(-1).values, scale)
        if batch.future.shape[1] <= self.config.max_prediction_length:
            return quantiles

        def later_pass(history: Tensor, future: Tensor) -> Tensor:
            normalized, scale = self._one_pass(history, future, groups, None, cross_learning)
            return denormalize(normalized.sort(-1).values, scale)

        with torch.no_grad():
            return roll_out(later_pass, self._context(batch.history), batch.future, quantiles)

    def _with_side_network(self, quantiles: Tensor, history: Tensor) -> Tensor:
        """Training leaves the side network out: a blend gains most from parts that learned apart."""
        if self.side_network is None or self.training or not self.config.side_share:
            return quantiles
        return self.side_network.blend(quantiles, self._context(history), self.config.side_share)

    def _loss(self, normalized: Tensor, labels: Tensor, scale: Scale) -> Tensor:
        """L = L_pred + alpha * L_orth, over the first pass."""
        # A constant history is forecast as that constant whatever the network says: nothing to learn.
        labels = torch.where(scale.deviation > 0, labels, torch.nan)
        targets = asinh(self._standardized(labels, scale).float())
        orthogonality = self.network.variate_attention.prototype_attention.orthogonality_loss()
        prediction = self.quantile_loss(normalized, targets)
        return prediction + self.config.orthogonality_weight * orthogonality

    def embed(
        self, past_values: Tensor, group_ids: Tensor | None = None, cross_learning: bool = False
    ) -> Tensor:
        """Hidden states [M, P + 1, D] after the variate stage: the history's patches and a future one."""
        batch = read_batch(past_values, group_ids, self.config.patch_length)
        history = self._context(batch.history)
        scale = fit_scale(history)
        groups = group_rows(batch.group_ids, history.shape[0], self.device)
        history, future = self._standardized(history, scale), self._standardized(batch.future, scale)
        return batch.restore(self.network.embed(history, future, groups, cross_learning))
