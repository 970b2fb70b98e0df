"""The "time-series-forecasting" pipeline."""

import dataclasses
import operator
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import torch
from tqdm.auto import tqdm
from transformers import Pipeline

from .forecasting.arrays import to_array, to_numbers
from .forecasting.engine import forecast_entities, read_ahead
from .forecasting.forecast import Forecast
from .forecasting.inputs import Entity, read_entity, split_inputs
from .forecasting.options import Options
from .forecasting.rows import Rows, plan_batches, stack_rows
from .hub.saving import HubPipelineMixin
from .limits import check_output_size
from .model.output import QUANTILES_ALONE
from .tables.frames import TableForecasting
from .tables.recognition import is_table

_QUIET_SECONDS = 3  # before a progress bar appears
_OPTION_NAMES = tuple(field.name for field in dataclasses.fields(Options))


def _is_plain_series(table: Any) -> bool:
    """A pandas Series whose index only numbers its rows, such as a column, is just its values."""
    if getattr(table, "ndim", None) != 1:
        return False
    return table.index.name is None and table.index.dtype.kind == "i" and table.index.is_monotonic_increasing


class FalconXPipeline(HubPipelineMixin, TableForecasting, Pipeline):
    """Probabilistic forecasts for arrays and tables. One instance may be called from several threads.

    Options given to `pipeline(...)` are the defaults of each call.
    """

    model: Any
    _load_tokenizer: Any = False
    _load_processor: Any = False
    _load_image_processor: Any = False
    _load_video_processor: Any = False
    _load_feature_extractor: Any = False

    def _sanitize_parameters(self, **options: Any) -> tuple[dict[str, Any], dict[str, Any], dict[str, Any]]:
        if unknown := [name for name in options if name not in _OPTION_NAMES]:
            raise TypeError(f"Unknown option {unknown[0]!r}: choose from {', '.join(_OPTION_NAMES)}.")
        Options(**options)
        return {}, options, {}

    def preprocess(self, input_: Any, **_: Any) -> Any:
        return input_

    def _forward(self, input_tensors: dict[str, Any], **_: Any) -> Any:
        """Raw values stay on the CPU in float64: the model scales them there, and moves only the result."""
        if self.model.training:
            self.model.eval()
        with self.device_placement(), torch.inference_mode():
            return self.model(**input_tensors, **QUANTILES_ALONE).quantiles

    def postprocess(self, model_outputs: Any, **_: Any) -> Any:
        return model_outputs

    def _defaults(self, **given: Any) -> dict[str, Any]:
        stored = {"batch_size": self._batch_size, **self._forward_params}
        return super()._defaults(**stored) | super()._defaults(**given)

    def _options(self, **given: Any) -> Options:
        return Options(**self._sanitize_parameters(**self._defaults(**given))[1])

    def __call__(  # type: ignore[override]
        self, inputs: Any, prediction_length: int | None = None, quantile_levels: Any = None, **options: Any
    ) -> Any:
        """Forecast one entity, a collection, a stream or a table.

        Args:
            inputs: One entity (`[time]`, a `[variates, time]` array, or a dict with `target`,
                `past_covariates`, `future_covariates`, `start` and `freq`) gives a `Forecast`. A list of
                entities, a 3-D array or a `datasets.Dataset` gives a list; a generator gives a lazy iterator;
                a table gives what `predict_df` does.
            prediction_length: The number of steps to forecast; 24 by default.
            quantile_levels: Any levels in (0, 1); the deciles by default.
            **options: `cross_learning`, `separate_variates`, `non_negative`, `batch_size` (variates in
                a batch), `context_length`, `progress`, `holidays` and `in_context`. `num_workers`, which
                every pipeline takes, is unused: no input needs decoding.
        """
        options.pop("num_workers", None)
        given = {"prediction_length": prediction_length, "quantile_levels": quantile_levels}
        if is_table(inputs) and not _is_plain_series(inputs):
            return self.predict_df(inputs, **given, **options)
        checked = self._options(**given, **options)
        form, items = split_inputs(inputs)
        entities: Iterable[Entity] = (
            read_entity(x, n, checked.prediction_length) for n, x in enumerate(items)
        )
        if form == "stream":
            return self._stream(
                read_ahead(entities, checked.batch_size), checked, operator.length_hint(items) or None
            )
        if hasattr(items, "__len__"):
            entities = list(entities)  # already in memory, so a bad one is reported before any work
            variates = sum(len(entity.target) for entity in entities)
            check_output_size(variates, checked.prediction_length, len(checked.quantile_levels))
        chunks = read_ahead(entities, checked.batch_size)
        forecasts = list(self._stream(chunks, checked, 1 if form == "one" else len(inputs)))
        return forecasts[0] if form == "one" else forecasts

    def _stream(
        self, chunks: Iterable[list[Entity]], options: Options, total: int | None
    ) -> Iterator[Forecast]:
        hidden = options.progress is False or (options.progress is None and total == 1)
        delay = 0 if options.progress else _QUIET_SECONDS
        with tqdm(total=total, desc="Forecasting", unit=" series", disable=hidden, delay=delay) as bar:
            for chunk in chunks:
                yield from forecast_entities(self._forward, self.model.config, chunk, options, bar.update)

    def quantile_predict(
        self,
        context: Any,
        prediction_length: int = 24,
        model_name: str | None = None,
        group_ids: Any = None,
        input_mask: Any = None,
        is_multivariate: bool = False,
    ) -> dict[str, np.ndarray]:
        """The call of the `falcon-tst` client: `context` [B, L] to `{"prob_prediction": [B, 21, H]}`.

        `input_mask` is 1 where a value is observed. With `is_multivariate`, rows that share a group id are
        forecast jointly, or all rows if there are no ids; without it, each row stands alone. `model_name`
        is accepted and unused.
        """
        values = to_numbers(context, "context")
        if values.ndim != 2 or values.size == 0:
            raise ValueError(f"context must be [rows, time] and not empty, found shape {list(values.shape)}.")
        if input_mask is not None:
            mask = to_numbers(input_mask, "input_mask")
            if mask.shape != values.shape or not np.isin(mask, (0, 1)).all():
                raise ValueError(
                    f"input_mask must hold 0 and 1 in the shape of context, {list(values.shape)}."
                )
            values = np.where(mask == 1, values, np.nan)
        ids = np.zeros(len(values)) if group_ids is None else to_array(group_ids, "group_ids")
        if ids.shape != values.shape[:1]:
            raise ValueError(
                f"group_ids must have one id for each of {len(values)} rows, found shape {list(ids.shape)}."
            )
        ids = np.unique(ids, return_inverse=True)[1] if is_multivariate else np.arange(len(values))
        order = np.argsort(ids, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(ids[order])) + 1)
        entities = [
            {"target": values[rows], "variate_names": [f"row {row}" for row in rows]} for rows in groups
        ]
        forecasts = self(entities, prediction_length, self.model.config.quantile_levels)
        stacked = np.concatenate([forecast.quantiles for forecast in forecasts])
        return {"prob_prediction": stacked[np.argsort(order)].transpose(0, 2, 1).copy()}

    def embed(self, inputs: Any, batch_size: int | None = None, context_length: int | None = None) -> Any:
        """Hidden states after the variate stage: `[patches, hidden]` or `[variates, patches, hidden]`.

        The patches are those of the history, then one future patch, which sums the history up. Several
        entities give a list.
        """
        options = self._options(batch_size=batch_size, context_length=context_length)
        config = self.model.config
        form, items = split_inputs(inputs)
        entities = [read_entity(item, position, None) for position, item in enumerate(items)]
        units = [
            Rows(entity.target[:, -options.context(config) :], len(entity.target)) for entity in entities
        ]
        states: dict[int, np.ndarray] = {}
        self.model.eval()
        shapes = [rows.history.shape for rows in units]
        for batch in plan_batches(shapes, options.batch_size, keep_order=False):
            with self.device_placement(), torch.inference_mode():
                hidden = self.model.embed(**stack_rows([units[index] for index in batch], 1)).float().cpu()
            widths = [units[index].targets for index in batch]
            for index, own in zip(batch, hidden.split(widths), strict=True):
                own = own[:, -units[index].history.shape[1] // config.patch_length - 1 :]
                states[index] = (own[0] if entities[index].flat else own).numpy().copy()
        return states[0] if form == "one" else [states[index] for index in range(len(units))]
