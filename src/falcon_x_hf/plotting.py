"""Plots of history, median, bands and actual values, one panel per variate."""

import os
import re
import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .files.atomic import atomic_path
from .limits import check_count
from .tables.column_values import as_labels, as_variates, listing, to_frame
from .tables.columns import find_time_columns
from .tables.recognition import is_table
from .tables.series import TableSeries, read_series
from .tables.time.stamps import finest_periods, read_stamps

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_INK, _BLUE, _ORANGE = "#30343b", "#1f6fc4", "#d9701a"
# For ticks a year, month, day, hour, minute or second apart. A bare day number would not say its month.
_DATE_FORMATS: dict[str, Any] = {
    "formats": ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%S.%f"],
    "zero_formats": ["", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"],
    "offset_formats": ["", "%Y", "%Y", "%d %b %Y", "%d %b %Y", "%d %b %Y %H:%M"],
}


@dataclass(frozen=True)
class _Panel:
    title: str
    history: pd.Series  # indexed by stamp, like the others
    actual: pd.Series
    windows: list[pd.DataFrame]  # columns: "median" and the levels, as floats


def plot_forecast(
    forecast: Any,
    history: Any = None,
    actual: Any = None,
    *,
    path: str | os.PathLike[str] | None = None,
    history_length: int | None = None,
    max_panels: int = 8,
    **table_options: Any,
) -> "Figure":
    """Draw a forecast, and return the Matplotlib figure.

    Args:
        forecast: A table from `predict_df`, or the pipeline's forecast of one array.
        history: The table or array that was forecast. Rows past the forecast's start count as actual values.
        actual: What happened, in the same form.
        path: A file to save to. Without one, the figure is pyplot's, for `plt.show()` or a notebook.
        history_length: The steps of history to show; by default four horizons, and at least 60.
        max_panels: The most variates to show. Filter a forecast table's rows to choose which.
        **table_options: Those that `predict_df` needed to read the table, such as `freq` or `na_values`.
    """
    if is_table(forecast):
        table = to_frame(forecast)
        series, later = (
            None if data is None else _read_like(table, data, table_options) for data in (history, actual)
        )
        return plot_table(table, series, path, later, history_length=history_length, max_panels=max_panels)
    if not hasattr(forecast, "quantiles"):
        raise TypeError(f"Expected a table from predict_df or one forecast, found {type(forecast).__name__}.")
    median = np.atleast_2d(forecast.median)
    quantiles = np.reshape(forecast.quantiles, (*median.shape, -1))
    past, future = (
        np.empty((len(median), 0)) if data is None else as_variates(data, name)
        for name, data in (("history", history), ("actual", actual))
    )
    if not len(past) == len(future) == len(median):
        raise ValueError(
            f"The forecast has {len(median)} variates, but history has {len(past)} and actual {len(future)}. "
            "Give arrays as [variates, time]."
        )
    start, panels = past.shape[1], []
    for variate in range(min(len(median), check_count("max_panels", max_panels))):
        window = pd.DataFrame(
            quantiles[variate], start + np.arange(median.shape[1]), forecast.quantile_levels
        )
        window["median"] = median[variate]
        happened = pd.Series(future[variate], start + np.arange(future.shape[1]))
        title = f"variate {variate}" if len(median) > 1 else ""
        panels.append(_Panel(title, pd.Series(past[variate]), happened, [window]))
    return _draw(panels, len(median), "step", history_length, path)


def plot_table(
    table: pd.DataFrame,
    series: TableSeries | None,
    path: str | os.PathLike[str] | None,
    later: TableSeries | None = None,
    *,
    history_length: int | None = None,
    max_panels: int = 8,
) -> "Figure":
    """Draw a table of forecasts or of backtest windows over the series that it came from."""
    *ids, time = _key_columns(table)
    levels = {name: float(name) for name in table.columns[len(ids) + 2 :] if _is_level(name)}
    groups = table.groupby([*ids, "target_name"], sort=False, observed=True).ngroup().to_numpy()
    panels = []
    for group in range(min(groups.max() + 1, check_count("max_panels", max_panels))):
        rows = table[groups == group]
        key, target = [as_labels(rows[name])[0] for name in ids], rows["target_name"].iloc[0]
        values = rows[["predictions", *levels]].rename(columns={"predictions": "median", **levels})
        values = values.set_axis(_axis(read_stamps(rows, [time], None)[0]))
        cutoffs = (
            pd.factorize(rows["cutoff"])[0]
            if "cutoff" in rows.columns[len(ids) + 2 :]
            else np.zeros(len(rows))
        )
        windows = [window.sort_index() for _, window in values.groupby(cutoffs)]
        start = values.index.min()
        known = [_line(source, key, target) for source in (series, later) if source is not None]
        line = pd.concat(known).groupby(level=0).last() if known else values["median"].iloc[:0]
        before, during = (
            line[line.index < start],
            line[(line.index >= start) & (line.index <= values.index.max())],
        )
        panels.append(_Panel(" · ".join([*key, str(target)]), before, during, windows))
    return _draw(panels, groups.max() + 1, str(time), history_length, path)


def _key_columns(table: pd.DataFrame) -> list[Hashable]:
    names = list(table.columns)
    if "target_name" not in names[1:] or "predictions" not in names or table.empty:
        raise ValueError(
            f"Expected rows from predict_df as the first argument, found {len(table)} rows with the columns "
            f"{listing(names)}."
        )
    return names[: names.index("target_name")]


def _is_level(name: Hashable) -> bool:
    return bool(0 < pd.to_numeric(str(name), errors="coerce") < 1)


def _read_like(table: pd.DataFrame, data: Any, options: dict[str, Any]) -> TableSeries:
    """Read the user's table with the columns of its forecast."""
    *ids, time = _key_columns(table)
    df = to_frame(data)
    time = time if time in df.columns else "timestamp"
    parts = find_time_columns(df, time, ids)
    stamps = read_stamps(finest_periods(df, parts), parts, options.get("date_format"))[0].unique()
    if isinstance(stamps, pd.DatetimeIndex) and 0 < len(stamps) < 3:  # any step will do for so few points
        options = {"freq": stamps.max() - stamps.min() or "D", **options}
    targets = table["target_name"].unique().tolist()
    return read_series(data, id_column=ids, timestamp_column=time, target=targets, covariates=(), **options)


def _line(series: TableSeries, key: Sequence[str], target: Hashable) -> pd.Series:
    match = np.ones(len(series), dtype=bool)
    for name, label in zip(series.columns.ids, key, strict=True):
        match &= as_labels(series.ids[name]) == label
    if not match.any():
        raise ValueError(
            f"The forecast has the series {listing(key)}, but the table to draw with it has not."
        )
    number = match.argmax()
    values = series.entity(int(number))["target"][series.columns.targets.index(target)]
    return pd.Series(values, _axis(series.grid.stamps(np.array(number), np.arange(len(values)))))


def _axis(stamps: pd.Index) -> pd.Index:
    return stamps.to_timestamp() if isinstance(stamps, pd.PeriodIndex) else stamps


def _draw(
    panels: list[_Panel],
    total: int,
    time_name: str,
    history_length: int | None,
    path: str | os.PathLike[str] | None,
) -> "Figure":
    from matplotlib.figure import Figure

    size = {"figsize": (10, 1.1 + (2.9 if len(panels) == 1 else 1.75) * len(panels)), "layout": "constrained"}
    if path is None:
        from matplotlib import pyplot

        figure = pyplot.figure(**size)  # type: ignore[arg-type]
    else:
        figure = Figure(**size)  # type: ignore[arg-type]
    axes = figure.subplots(len(panels), squeeze=False)[:, 0]
    for ax, panel in zip(axes, panels, strict=True):
        horizon = len(panel.windows[0])
        usual = max((4 if len(panel.windows) == 1 else 2) * horizon, 60)
        _draw_panel(
            ax, panel, usual if history_length is None else check_count("history_length", history_length)
        )
    same_span = len({ax.get_xlim() for ax in axes}) == 1
    for ax in axes[:-1]:
        ax.tick_params(labelbottom=not same_span)
        ax.xaxis.get_offset_text().set_visible(not same_span)
    index = panels[-1].windows[0].index
    if not isinstance(index, pd.DatetimeIndex) or index.tz is not None:
        zone = f" ({index.tz})" if isinstance(index, pd.DatetimeIndex) else ""
        axes[-1].set_xlabel(_printable(time_name) + zone, parse_math=False)
    entries = {
        label: handle for ax in axes for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    figure.legend(
        list(entries.values()), list(entries), loc="outside upper right", ncols=len(entries), frameon=False
    )
    if total > len(panels):
        figure.supxlabel(f"The first {len(panels)} of {total:,} variates", fontsize="small", color="gray")
    if path is not None:
        _save(figure, path)
    return figure


def _save(figure: "Figure", path: str | os.PathLike[str]) -> None:
    with atomic_path(path) as temporary, warnings.catch_warnings(record=True) as caught:
        figure.savefig(temporary, dpi=130, format=Path(path).suffix[1:].lower() or "png")
    # Matplotlib warns once for every character.
    lacking = "No installed font has all the characters of the plot's titles, so some show as boxes."
    for message in dict.fromkeys(lacking if "Glyph" in str(w.message) else str(w.message) for w in caught):
        warnings.warn(message, stacklevel=2)


def _title_fonts() -> list[str]:
    """The usual font, then any installed ones for the East Asian scripts that it lacks."""
    from matplotlib import font_manager, rcParams

    wide = re.compile("CJK|YaHei|PingFang|Hiragino|Malgun|Yu Gothic|WenQuanYi|Arial Unicode")
    return [
        *rcParams["font.family"],
        *sorted({f.name for f in font_manager.fontManager.ttflist if wide.search(f.name)}),
    ]


def _draw_panel(ax: "Axes", panel: _Panel, history_length: int) -> None:
    from matplotlib import ticker

    history = panel.history.iloc[-history_length:]
    _draw_line(ax, history, _INK, "history", 1.1)
    _draw_line(ax, panel.actual, _ORANGE, "actual", 1.1)
    for window in panel.windows:
        ax.axvline(window.index[0], color="gray", linewidth=0.7, linestyle=":")
        _draw_line(ax, window["median"], _BLUE, "median", 1.7)
        for rank, (low, high) in enumerate(_bands([name for name in window.columns if name != "median"])):
            alpha = 0.16 + 0.1 * rank
            label = f"{100 * (high - low):.3g}% band" if np.isclose(low + high, 1) else f"{low:g} to {high:g}"
            style: dict[str, Any] = {"color": _BLUE, "alpha": alpha, "label": label}
            if len(window) == 1:
                ax.vlines(window.index, window[low], window[high], linewidth=7, **style)
            else:
                ax.fill_between(window.index, window[low], window[high], linewidth=0, **style)
    index = panel.windows[0].index
    if isinstance(index, pd.DatetimeIndex):
        _label_dates(ax, index.tz)
    else:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
        ax.ticklabel_format(axis="x", style="plain", useOffset=False)
    title = _printable(panel.title)
    ax.set_title(title, loc="left", fontsize="medium", fontfamily=_title_fonts(), parse_math=False)
    ax.ticklabel_format(axis="y", scilimits=(-5, 9), useOffset=False)
    ax.margins(x=0.01)
    ax.grid(axis="y", alpha=0.25)
    ax.spines[["top", "right"]].set_visible(False)


def _printable(text: str) -> str:
    """Short enough to fit, and with control characters spelled out: an SVG file cannot hold them."""
    text = text if len(text) <= 100 else f"{text[:60]}…{text[-39:]}"
    return re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", lambda found: ascii(found[0])[1:-1], text)


def _label_dates(ax: "Axes", zone: Any) -> None:
    from matplotlib import dates

    class SpanFormatter(dates.ConciseDateFormatter):
        """The corner names the year or day of the last tick only, which may not be that of the others."""

        first = ""

        def format_ticks(self, values: Any) -> list[str]:
            super().format_ticks(values[::-1])
            self.first = super().get_offset()
            return super().format_ticks(values)

        def get_offset(self) -> str:
            last = super().get_offset()
            return last if self.first == last else f"{self.first} to {last}"

    locator = dates.AutoDateLocator(tz=zone, minticks=4, maxticks=12)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(SpanFormatter(locator, tz=zone, **_DATE_FORMATS))


def _draw_line(ax: "Axes", line: pd.Series, color: str, label: str, width: float) -> None:
    seen = np.isfinite(line.to_numpy())
    if seen.any():
        # A value with no neighbour has no line to show it.
        alone = seen & ~np.r_[False, seen[:-1]] & ~np.r_[seen[1:], False]
        dots: dict[str, Any] = {"marker": ".", "markevery": alone.tolist()} if alone.any() else {}
        ax.plot(line.index, line.to_numpy(), color=color, linewidth=width, label=label, **dots)


def _bands(levels: list[float]) -> list[tuple[float, float]]:
    """The outermost pair of levels, and one pair halfway in."""
    levels = sorted(levels)
    pairs = [(levels[at], levels[-1 - at]) for at in range(len(levels) // 2)]
    return pairs[:1] + pairs[len(pairs) // 2 :][:1] if len(pairs) > 1 else pairs
