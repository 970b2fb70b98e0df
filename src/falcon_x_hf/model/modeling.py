"""Falcon-X as a Transformers model: raw values in, quantiles on the same scale out."""

import math
from typing import Any

import torch
from torch import Tensor, nn
from transformers import PreTrainedModel
from transformers import initialization as init

from .batch_layout import RowBatch, read_batch
from .configuration import NetworkConfig
from .groups import Groups, group_rows
from .head import QuantileLoss
from .layers import Projection
from .network import FalconXNetwork
from .output import FalconXOutput, Trace, VariateAttentions
from .patching import latest_steps
from .rollout import roll_out
from .scaling import Scale, asinh, denormalize, fit_scale, floor_at_zero, standardize
from .variate_attention import PrototypeUse, UnifiedPrototypeDiffAttention


def _latest_patches(values: Tensor, context: int, size: int) -> Tensor:
    """Take the last `context` steps, padded to two or more whole patches, which changes no forecast."""
    length = values.shape[1]
    patches = torch.sym_min((length + size - 1) // size + 1, max(math.ceil(context / size), 2))
    ages = patches * size - torch.arange(patches * size)
    return latest_steps(values, patches * size).masked_fill(ages > context, torch.nan)


def _in_layout(traced: list[Tensor], batch: RowBatch) -> tuple[Tensor, ...]:
    return tuple(batch.restore(rows[: len(batch.history)]) for rows in traced)


def _maps_in_layout(maps: VariateAttentions, batch: RowBatch) -> VariateAttentions:
    return VariateAttentions(**{name: batch.restore(rows) for name, rows in maps.items()})


def _read_past_values(past_values: Tensor | None, kwargs: dict[str, Any]) -> Tensor:
    """Find the history among the arguments, and refuse those that `forward` does not take."""
    if past_values is None:
        past_values = kwargs.pop("input_ids", None)
    if past_values is None:
        raise ValueError(
            "The model takes past_values. To train on rows with a 'target', give Trainer "
            "data_collator=FalconXDataCollator(prediction_length=...)."
        )
    for name, value in kwargs.items():
        if value is None:
            continue
        if name in ("attention_mask", "inputs_embeds"):
            raise ValueError(f"Falcon-X takes no {name}: give past_values, with NaN where missing.")
        hint = " Outside Trainer, use the collator's draw or latest." * (name == "training_windows")
        raise TypeError(f"forward() takes no argument {name!r}.{hint}")
    return past_values


def _build_side_network(config: NetworkConfig) -> Any:
    """Build the side network if the configuration has one. Only then is its code needed."""
    if not config.side_lags:
        return None
    from .side.network import build_side_network

    return build_side_network(config)


class FalconXBaseModel(PreTrainedModel):
    """This is the forecasting function of Eq. 1: scaling, the network, its loss, and long horizons."""

    config: NetworkConfig
    config_class = NetworkConfig
    base_model_prefix = "network"
    main_input_name = "past_values"
    input_modalities = "time"
    supports_gradient_checkpointing = True
    # The loss is a mean already, so Trainer must divide it by the accumulation steps.
    accepts_loss_kwargs = False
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

    def __init__(self, config: NetworkConfig) -> None:
        config.check()
        super().__init__(config)
        self.network = FalconXNetwork(config)
        self.side_network = _build_side_network(config)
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
        return_dict: bool | None = None,
        output_hidden_states: bool | None = None,
        output_attentions: bool | None = None,
        **kwargs: Tensor | None,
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
            return_dict: With False, give a tuple.
            output_hidden_states: Add `hidden_states`, each [M, patches, hidden]: after the embedding, after
                each time layer, and after the variate stage. Past one pass, they are the first one's.
            output_attentions: Add `attentions`, [M, heads, patches, patches] for each time layer, and
                `variate_attentions`: `positive`, `negative` and `routing` [M, patches, prototypes], and
                `gate` [M, patches].
            **kwargs: For peft's wrappers with a `task_type`, which pass `past_values` as `input_ids`, and
                other arguments of text models as None. Anything else is refused.
        """
        if getattr(self, "_is_replica", False):
            raise ValueError("DataParallel would split entities between GPUs: start the run with torchrun.")
        past_values = _read_past_values(past_values, kwargs)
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
        states = attentions = maps = None
        if trace is not None and with_states:
            states = _in_layout(trace.hidden_states, batch)
        if trace is not None and trace.variate_attentions is not None:
            attentions = _in_layout(trace.attentions, batch)
            maps = _maps_in_layout(trace.variate_attentions, batch)
        output = FalconXOutput(
            loss=loss,
            quantiles=quantiles,
            hidden_states=states,
            attentions=attentions,
            variate_attentions=maps,
        )
        return output if self._asked("return_dict", return_dict) else output.to_tuple()

    def _asked(self, option: str, given: bool | None) -> bool:
        return getattr(self.config, option) if given is None else given

    def _context(self, history: Tensor) -> Tensor:
        """Take the steps that the model reads."""
        if torch.compiler.is_exporting():  # a traced slice would hold only for the example's length
            return _latest_patches(history, self.config.context_length, self.config.patch_length)
        return history[:, -self.config.context_length :]

    def _standardized(self, values: Tensor, scale: Scale) -> Tensor:
        """Standardize `values`. Inference keeps float64 where it can, so that rounding decides no hint."""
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
        """Compute normalized quantiles for as much of `future` as one pass covers."""
        history = self._context(history)
        scale = fit_scale(history)
        history = self._standardized(history, scale)
        future = self._standardized(future[:, : self.config.max_prediction_length], scale)
        flip = self.config.flip_averaging and not self.training
        return self.network(history, future, groups, horizons, cross_learning, flip, trace, use), scale

    def _quantiles(
        self, first: Tensor, scale: Scale, batch: RowBatch, groups: Groups, cross_learning: bool
    ) -> Tensor:
        """Sort the `first` pass and undo its scaling, and add the later passes of a long horizon."""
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
        """Compute L = L_pred + alpha * L_orth over the first pass."""
        # A constant history is forecast as that constant whatever the network says: nothing to learn.
        labels = torch.where(scale.deviation > 0, labels, torch.nan)
        targets = asinh(self._standardized(labels, scale).float())
        orthogonality = self.network.variate_attention.prototype_attention.orthogonality_loss()
        prediction = self.quantile_loss(normalized, targets)
        return prediction + self.config.orthogonality_weight * orthogonality

    def embed(
        self, past_values: Tensor, group_ids: Tensor | None = None, cross_learning: bool = False
    ) -> Tensor:
        """Compute the states [M, P + 1, D] after the variate stage, for the history and a future patch."""
        batch = read_batch(past_values, group_ids, self.config.patch_length)
        history = self._context(batch.history)
        scale = fit_scale(history)
        groups = group_rows(batch.group_ids, history.shape[0], self.device)
        history = self._standardized(history, scale)
        future = self._standardized(batch.future, scale)
        return batch.restore(self.network.embed(history, future, groups, cross_learning))
