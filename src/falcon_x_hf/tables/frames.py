"""`predict_df`: a table in, a dated table of forecasts out."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import TYPE_CHECKING, Any

from .notes import collecting_notes

if TYPE_CHECKING:
    from .pandas_import import pd
    from .steps import Aggregate


class TableForecasting:
    """Gives `predict_df` to a pipeline that can be called on a list of entities."""

    if TYPE_CHECKING:
        __call__: Callable[..., Any]

    def _defaults(self, **given: Any) -> dict[str, Any]:
        """The options that are set. A pipeline adds those that it was made with."""
        return {name: value for name, value in given.items() if value is not None}

    def predict_df(
        self,
        df: Any,
        future_df: Any = None,
        id_column: Hashable | Sequence[Hashable] | None = "item_id",
        timestamp_column: Hashable | Sequence[Hashable] | None = "timestamp",
        target: Hashable | Sequence[Hashable] | None = "target",
        prediction_length: int | None = None,
        quantile_levels: Sequence[float] | None = None,
        freq: Any = None,
        *,
        covariates: Sequence[Hashable] | None = None,
        aggregate: Aggregate = None,
        date_format: str | None = None,
        timezone: str | None = None,
        na_values: Any = None,
        empty_steps: str | None = None,
        partial_steps: str = "missing",
        own_ends: bool = False,
        mean: bool = False,
        explain: bool = False,
        aggregation: str | None = None,
        aggregation_indices: Sequence[int] | None = None,
        aggregation_freq: Any = None,
        validate_inputs: bool = True,
        **options: Any,
    ) -> pd.DataFrame:
        """Forecast every series of a table.

        Args:
            df: A pandas DataFrame or Series, or a Polars or Arrow table, with its rows in any order.
            future_df: Covariates known in advance, for each series and the stamps of the horizon.
                They may also stand in `df`, in last rows that have no target value.
            id_column: The column or columns that name a series; None for a table of one series.
            timestamp_column: The time column, or its parts (date and time; year, month and day).
            target: The column or columns to forecast, jointly; None for every numeric column. Each of
                these three is looked for if the table has no column of the default name.
            prediction_length: The number of steps to forecast; the pipeline's, or else 24, by default.
            quantile_levels: The levels to return; the deciles by default.
            freq: A pandas frequency, or the step of an integer time column. Inferred by default.
            covariates: The columns to use as covariates; all other columns by default.
            aggregate: How to merge the rows of one step: mean, sum, median, min, max, first or last. With
                "sum", covariates are averaged. A dict names a way for each target, and for any covariate.
            date_format: For dates held as text, "dmy", "mdy", "ymd", "fiscal" or a `strptime` pattern; for
                dates held as numbers, "excel" or "unix"; "steps" keeps integers as they are.
            timezone: The zone of the stamps, such as "Europe/Berlin", so that its clock changes are followed.
            na_values: More values of the targets and covariates that mean missing. Codes such as -999 do
                anyway, where they lie far from the other values; an empty list keeps them.
            empty_steps: What the targets are on a step without a row: "missing" or "zero". By default
                they are zero in summed transactions and in counts that omit their zeros.
            partial_steps: With `aggregate="sum"`, whether a first or last step that the rows cover only in
                part is "missing", or to "keep" its sum.
            own_ends: Forecast every series and target from its own last row, even if that is blank or long
                past. By default, forecasts start after the table's end, and what has ended is left out.
            mean: Add the column `mean`. Means add up over steps and over series; medians do not.
            explain: Add `baseline`, an `effect_<name>` for each known covariate, `effect_calendar` and
                `effect_holidays`, which sum to `predictions`.
            aggregation: Forecast the "sum", "max" or "min" over the horizon, in one row that is dated at
                its first step. Not to be confused with `aggregate`, which merges rows of the input.
            aggregation_indices: The steps that `aggregation` covers, counted from 0; all by default.
            aggregation_freq: A period such as "W" or "MS", or a number of steps: `aggregation` then gives a
                row for each one in the horizon, with its `steps` and whether it is `partial`.
            validate_inputs: Accepted for code written for Chronos-2. Tables are always checked.
            **options: Passed to the pipeline, such as `batch_size` or `cross_learning`. `holidays` adds
                public holidays: a code such as "US" or "DE-BY", a list of codes, or a dict from ids to
                codes. `in_context=False` gives the network alone, without the in-context stage.

        Returns:
            A pandas DataFrame with a row per series, target and step: the id and time columns,
            `target_name`, `predictions` (the median) and a column per level. Its `attrs["notes"]` says what
            was chosen in reading the table.
        """
        from .forecast_table import Question, forecast_series
        from .series import read_series

        defaults = self._defaults(prediction_length=prediction_length, quantile_levels=quantile_levels)
        horizon, levels = defaults.get("prediction_length", 24), defaults.get("quantile_levels")
        question = Question.of(
            horizon,
            levels,
            mean,
            explain,
            aggregation=aggregation,
            aggregation_indices=aggregation_indices,
            aggregation_freq=aggregation_freq,
        )
        with collecting_notes() as notes:
            series = read_series(
                df,
                future_df,
                id_column=id_column,
                timestamp_column=timestamp_column,
                target=target,
                covariates=covariates,
                freq=freq,
                aggregate=aggregate,
                date_format=date_format,
                timezone=timezone,
                na_values=na_values,
                empty_steps=empty_steps,
                partial_steps=partial_steps,
                own_ends=own_ends,
            )
            result = forecast_series(self, series, question, **options)
        result.attrs["notes"] = notes
        return result
