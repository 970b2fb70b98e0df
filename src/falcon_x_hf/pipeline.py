"""The "time-series-forecasting" pipeline."""

from __future__ import annotations

import operator
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeVar, overload

import numpy as np
import torch
from transformers import Pipeline

from .common.arrays import to_array, to_numbers
from .common.limits import check_input_size, check_output_size
from .common.notes import collecting_notes
from .common.options import check_flag, lists_options, sort_options
from .forecasting.forecast import Forecast
from .forecasting.forecaster import Forecaster
from .forecasting.inputs import read_entity, split_inputs
from .forecasting.network import Network, NetworkRows, plan_batches, stack_rows
from .forecasting.request import Request, TableRequest
from .hub.pipeline_mixin import HubPipelineMixin
from .model.output import QUANTILES_ALONE
from .tables.formats.hf_datasets import as_table, with_label_numbers
from .tables.panel import Panel, is_table, only_split
from .tables.spec import FROM_THE_PLAN, Aggregate, TableSpec

if TYPE_CHECKING:
    from .common.annotations import (
        Array,
        ColumnNames,
        Entity,
        Frequency,
        HasColumnNames,
        HasHead,
        Levels,
        Steps,
        Table,
        pa,
        pl,
    )
    from .hub.modeling import FalconXForForecasting
    from .tables.pandas_import import pd

AnyRequest = TypeVar("AnyRequest", bound=Request)


def _is_plain_series(table: Any) -> bool:
    """A pandas Series whose index only numbers its rows, such as a column, is just its values."""
    if getattr(table, "ndim", None) != 1:
        return False
    return table.index.name is None and table.index.dtype.kind == "i" and table.index.is_monotonic_increasing


def _within_limits(panels: Iterable[Panel], request: Request, together: bool) -> Iterator[Panel]:
    """Yield entities until they pass a limit, `together` or else one alone."""
    sizes: Counter[str] = Counter()
    for panel in panels:
        if not together:
            sizes.clear()
        columns = len(panel.targets) + len(panel.covariates)
        sizes.update(targets=len(panel.targets), variates=columns, values=columns * int(panel.lengths.sum()))
        check_input_size(sizes["variates"], columns, sizes["values"])
        check_output_size(sizes["targets"], request.prediction_length, len(request.quantile_levels))
        yield panel


class FalconXPipeline(HubPipelineMixin, Pipeline):
    """Probabilistic forecasts for arrays and tables. One instance may be called from several threads.

    Options given to `pipeline(...)` are the defaults of each call.
    """

    model: FalconXForForecasting
    _load_tokenizer: Any = False
    _load_processor: Any = False
    _load_image_processor: Any = False
    _load_video_processor: Any = False
    _load_feature_extractor: Any = False

    def _sanitize_parameters(self, **options: Any) -> tuple[dict[str, Any], dict[str, Any], dict[str, Any]]:
        Request(**sort_options({"options": options}, Request)[0])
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

    def request(self, kind: type[AnyRequest], **given: Any) -> AnyRequest:
        """The options that are `given` and not None, over those that the pipeline was made with."""
        layers = {"batch_size": self._batch_size}, self._forward_params, given
        options = {name: value for layer in layers for name, value in layer.items() if value is not None}
        return kind(**sort_options({"options": options}, kind)[0])

    def forecaster(self, request: Request) -> Forecaster:
        """What makes every forecast of this pipeline. It is no part of the public interface."""
        return Forecaster(Network(self.model.config, self._forward), request)

    @overload  # type: ignore[override]
    def __call__(self, inputs: Entity, *args: Any, **options: Any) -> Forecast: ...

    @overload
    def __call__(
        self, inputs: Sequence[Entity | Sequence[Array]], *args: Any, **options: Any
    ) -> list[Forecast]: ...

    @overload
    def __call__(self, inputs: Iterator[Entity], *args: Any, **options: Any) -> Iterator[Forecast]: ...

    @overload  # a table or a dataset, whose columns decide the result. `predict_df` has a known one
    def __call__(self, inputs: HasHead | HasColumnNames, *args: Any, **options: Any) -> Any: ...

    @lists_options(Request)  # type: ignore[misc]  # for *args
    def __call__(
        self,
        inputs: Any,
        prediction_length: int | None = None,
        quantile_levels: Levels | None = None,
        **options: Any,
    ) -> Any:
        """Forecast one entity, a collection, a stream or a table.

        Args:
            inputs: One entity (`[time]`, a `[variates, time]` array, or a dict with `target`,
                `past_covariates`, `future_covariates`, and either `start` and `freq` or a `timestamp` list)
                gives a `Forecast`. A list of entities, a 3-D array or a `datasets.Dataset` of such dicts
                gives a list; a generator gives a lazy iterator; a table gives what `predict_df` does.
            {options}
            num_workers: Every pipeline takes it. It is unused, since no input needs decoding.
        """
        options.pop("num_workers", None)
        options |= {"prediction_length": prediction_length, "quantile_levels": quantile_levels}
        inputs = only_split(inputs)
        if is_table(inputs) and not _is_plain_series(inputs):
            return self.predict_df(inputs, **options)
        request = self.request(Request, **options)
        form, items = split_inputs(inputs)
        panels: Iterable[Panel] = (read_entity(x, n, request.prediction_length) for n, x in enumerate(items))
        if form == "many":  # each has a variate or more, so too many are refused unread
            check_input_size(len(inputs), 1, 0)
            check_output_size(len(inputs), request.prediction_length, len(request.quantile_levels))
        panels = _within_limits(panels, request, together=form != "stream")
        if form != "stream" and hasattr(items, "__len__"):
            panels = list(panels)  # already in memory, so a bad one is reported before any work
        total = operator.length_hint(items if form == "stream" else inputs) or None
        forecasts = (single[0] for single in self.forecaster(request).predict_panels(panels, total))
        return forecasts if form == "stream" else list(forecasts)[0 if form == "one" else slice(None)]

    @overload
    def predict_df(
        self,
        df: Table,
        future_df: Table | None = None,
        id_column: ColumnNames = "item_id",
        timestamp_column: ColumnNames = "timestamp",
        target: ColumnNames = "target",
        prediction_length: int | None = None,
        quantile_levels: Levels | None = None,
        freq: Frequency | None = None,
        *,
        covariates: Sequence[Hashable] | None = None,
        aggregate: Aggregate = None,
        date_format: str | None = None,
        timezone: str | None = None,
        na_values: object = None,
        empty_steps: str | None = None,
        partial_steps: str = "missing",
        own_ends: bool = False,
        history_end: object = None,
        hierarchy: Sequence[ColumnNames] | None = None,
        static_columns: Sequence[Hashable] | None = None,
        mean: bool = False,
        explain: bool = False,
        aggregation: str | Mapping[Hashable, str] | None = None,
        aggregation_indices: Steps | None = None,
        aggregation_freq: Frequency | None = None,
        with_actuals: bool = False,
        until: object = None,
        threshold: float | Mapping[Hashable, float] | None = None,
        num_samples: int | None = None,
        validate_inputs: bool = True,
        output_type: Literal["pandas"] = "pandas",
        **options: Any,
    ) -> pd.DataFrame: ...

    @overload
    def predict_df(
        self, df: Table, *args: Any, output_type: Literal["polars"], **options: Any
    ) -> pl.DataFrame: ...

    @overload
    def predict_df(
        self, df: Table, *args: Any, output_type: Literal["arrow"], **options: Any
    ) -> pa.Table: ...

    @lists_options(TableSpec, TableRequest, without=FROM_THE_PLAN)  # type: ignore[misc]  # for *args
    def predict_df(
        self,
        df: Table,
        future_df: Table | None = None,
        id_column: ColumnNames = "item_id",
        timestamp_column: ColumnNames = "timestamp",
        target: ColumnNames = "target",
        prediction_length: int | None = None,
        quantile_levels: Levels | None = None,
        freq: Frequency | None = None,
        *,
        covariates: Sequence[Hashable] | None = None,
        aggregate: Aggregate = None,
        date_format: str | None = None,
        timezone: str | None = None,
        na_values: object = None,
        empty_steps: str | None = None,
        partial_steps: str = "missing",
        own_ends: bool = False,
        history_end: object = None,
        hierarchy: Sequence[ColumnNames] | None = None,
        static_columns: Sequence[Hashable] | None = None,
        mean: bool = False,
        explain: bool = False,
        aggregation: str | Mapping[Hashable, str] | None = None,
        aggregation_indices: Steps | None = None,
        aggregation_freq: Frequency | None = None,
        with_actuals: bool = False,
        until: object = None,
        threshold: float | Mapping[Hashable, float] | None = None,
        num_samples: int | None = None,
        validate_inputs: bool = True,
        output_type: Literal["pandas", "polars", "arrow"] = "pandas",
        **options: Any,
    ) -> pd.DataFrame | pl.DataFrame | pa.Table:
        """Forecast every series of a table.

        Args:
            df: A pandas DataFrame or Series, a Polars or Arrow table, or a `datasets.Dataset`, with its
                rows in any order.
            future_df: Covariates known in advance, for each series and the stamps of the horizon.
                They may also stand in `df`, in last rows that have no target value.
            {options}
            validate_inputs: Accepted for code written for Chronos-2. Tables are always checked.
            output_type: "pandas", "polars" or "arrow". In the last two, the id, time and level columns have
                the types that they have in `df`, so that the result joins onto it.

        Returns:
            A table with a row per series, target and step: the id and time columns, `target_name`,
            `predictions` (the median) and a column per quantile level. Its `attrs["notes"]` says what was
            chosen in reading the table. Arrow has them as JSON in `schema.metadata[b"notes"]`.
        """
        options.pop("num_workers", None)
        reading, asking = sort_options(locals(), TableSpec, TableRequest, without=FROM_THE_PLAN)
        if until is not None and prediction_length is not None:
            raise ValueError("Set either prediction_length= or until=, not both.")
        from .results.table import forecast_table
        from .tables.formats.output_types import output_converter
        from .tables.read_table import read_panel

        check_flag("validate_inputs", validate_inputs)
        request = self.request(TableRequest, **asking)
        convert = output_converter(output_type)
        table = as_table(df)
        future = as_table(future_df)
        with collecting_notes() as notes:
            spec = TableSpec(**reading).for_request(request.prediction_length, request.aggregation)
            result = forecast_table(self.forecaster, read_panel(table, spec, future), request)
        result.attrs["notes"] = notes
        result = convert(result, table)
        return with_label_numbers(result, only_split(df)) if output_type == "arrow" else result

    def quantile_predict(
        self,
        context: Array | Sequence[Array],
        prediction_length: int = 24,
        model_name: str | None = None,
        group_ids: Array | None = None,
        input_mask: Array | Sequence[Array] | None = None,
        is_multivariate: bool = False,
    ) -> dict[str, np.ndarray]:
        """The call of the `falcon-tst` client: `context` [B, L] to `{"prob_prediction": [B, 21, H]}`.

        `input_mask` is 1 where a value is observed. With `is_multivariate`, rows that share a group id are
        forecast jointly, or all rows if there are no ids; without it, each row stands alone. `model_name`
        is accepted and unused.
        """
        check_flag("is_multivariate", is_multivariate)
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

    @overload
    def embed(
        self, inputs: Entity, batch_size: int | None = None, context_length: int | None = None
    ) -> np.ndarray: ...

    @overload
    def embed(
        self, inputs: Iterable[Entity], batch_size: int | None = None, context_length: int | None = None
    ) -> list[np.ndarray]: ...

    def embed(self, inputs: Any, batch_size: int | None = None, context_length: int | None = None) -> Any:
        """Hidden states after the variate stage: `[patches, hidden]` or `[variates, patches, hidden]`.

        The patches are those of the history, then one future patch, which sums the history up. Several
        entities give a list.
        """
        request = self.request(Request, batch_size=batch_size, context_length=context_length)
        config = self.model.config
        form, items = split_inputs(inputs)
        panels = [read_entity(item, position, None) for position, item in enumerate(items)]
        units = [
            NetworkRows(panel.targets[:, -request.context(config) :], len(panel.targets)) for panel in panels
        ]
        states: dict[int, np.ndarray] = {}
        self.model.eval()
        shapes = [rows.history.shape for rows in units]
        for batch in plan_batches(shapes, request.batch_size, keep_order=False):
            with self.device_placement(), torch.inference_mode():
                hidden = self.model.embed(**stack_rows([units[index] for index in batch], 1)).float().cpu()
            widths = [units[index].targets for index in batch]
            for index, padded in zip(batch, hidden.split(widths), strict=True):
                patches = padded[:, -units[index].history.shape[1] // config.patch_length - 1 :]
                states[index] = (patches[0] if panels[index].is_flat else patches).numpy().copy()
        return states[0] if form == "one" else [states[index] for index in range(len(units))]
