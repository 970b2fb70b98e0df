"""A Matplotlib figure of history, forecast, bands and actual values, with a panel for each variate."""

import os
import re
import warnings
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates, font_manager, rcParams, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..files.atomic import atomic_path
from .charts import BOOKED, Chart, Charts

_INK = "#30343b"
_BLUE = "#1f6fc4"
_ORANGE = "#d9701a"
_GREY = "#868d98"
_RED = "#c62828"
_EFFECT_COLOURS = ("#2a9d8f", "#9467bd", "#e3b505", "#e377c2", "#8c564b", "#17becf", "#7f9c2b", "#7f7f7f")
_SIDE_LINES = {
    "seasonal_naive": ("Seasonal Naive", "#2e8b57", "--"),
    "baseline": ("baseline", _GREY, "--"),
    "mean": ("mean", "#0b3a6b", ":"),
}
# For ticks a year, month, day, hour, minute or second apart. A bare day number would not say its month.
_DATE_FORMATS: dict[str, Any] = {
    "formats": ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%S.%f"],
    "zero_formats": ["", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"],
    "offset_formats": ["", "%Y", "%Y", "%d %b %Y", "%d %b %Y", "%d %b %Y %H:%M"],
}


def draw_figure(charts: Charts, path: str | os.PathLike[str] | None, history_length: int | None) -> Figure:
    """Draw the charts one below the other. Without a `path` to save it to, the figure is pyplot's."""
    count = len(charts.shown)
    effects = _largest_effects(charts)
    chart_height = 2.9 if count == 1 else 1.75
    heights = ([chart_height, 1.1] if effects else [chart_height]) * count
    size: dict[str, Any] = {"figsize": (10, 1.1 + sum(heights)), "layout": "constrained"}
    if path is None:
        from matplotlib import pyplot

        figure = pyplot.figure(**size)
    else:
        figure = Figure(**size)
    axes = figure.subplots(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    for chart_axes, chart in zip(axes.reshape(count, -1), charts.shown, strict=True):
        _draw_chart(chart_axes[0], chart, charts, history_length or charts.usual_history(chart))
        if effects:
            chart_axes[1].sharex(chart_axes[0])
            _draw_effects(chart_axes[1], chart, effects)
    same_span = len({ax.get_xlim() for ax in axes}) == 1
    for number, ax in enumerate(axes[:-1]):
        labelled = not same_span and not (effects and number % 2 == 0)
        ax.tick_params(labelbottom=labelled)
        ax.xaxis.get_offset_text().set_visible(labelled)
    index = charts.shown[-1].windows[0].index
    if not isinstance(index, pd.DatetimeIndex) or index.tz is not None:
        zone = f" ({index.tz})" if isinstance(index, pd.DatetimeIndex) else ""
        axes[-1].set_xlabel(_printable(charts.time_name) + zone, parse_math=False)
    entries = {
        label: handle for ax in axes for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    columns = len(entries) if len(entries) < 8 else 5
    legend = figure.legend(
        list(entries.values()), list(entries), loc="outside upper right", ncols=columns, frameon=False
    )
    for text in legend.get_texts():
        text.set(parse_math=False, fontfamily=_title_fonts())
    if charts.count > count:
        figure.supxlabel(f"The first {count} of {charts.count:,} variates", fontsize="small", color="gray")
    if path is not None:
        _save(figure, path)
    return figure


def _save(figure: Figure, path: str | os.PathLike[str]) -> None:
    with atomic_path(path) as temporary, warnings.catch_warnings(record=True) as caught:
        figure.savefig(temporary, dpi=130, format=Path(path).suffix[1:].lower() or "png")
    # Matplotlib warns once for every character.
    lacking = "No installed font has all the characters of the plot's titles, so some show as boxes."
    for message in dict.fromkeys(lacking if "Glyph" in str(w.message) else str(w.message) for w in caught):
        warnings.warn(message, stacklevel=2)


def _title_fonts() -> list[str]:
    """The usual font, then any installed ones for the East Asian scripts that it lacks."""
    wide = re.compile("CJK|YaHei|PingFang|Hiragino|Malgun|Yu Gothic|WenQuanYi|Arial Unicode")
    return [
        *rcParams["font.family"],
        *sorted({f.name for f in font_manager.fontManager.ttflist if wide.search(f.name)}),
    ]


def _draw_chart(ax: Axes, chart: Chart, charts: Charts, history_length: int) -> None:
    judged = charts.has("anomaly")
    index = chart.windows[0].index
    known = {"marker": "."} if charts.totals else {}
    # Totals stand apart: a line would make a partial period look like a fall.
    apart = {"marker": "o", "markersize": 4, "linestyle": ""} if charts.totals else {}
    _draw_line(ax, chart.history.iloc[-history_length:], _INK, "history", 1.1, **known)
    actual = chart.actual
    if charts.has(BOOKED):
        booked = pd.concat([window[BOOKED] for window in chart.windows]).dropna().groupby(level=0).last()
        actual = actual + booked.reindex(actual.index, fill_value=0)
        if len(booked):
            ax.vlines(booked.index, 0, booked, color=_GREY, alpha=0.5, linewidth=7, label=BOOKED)
    _draw_line(ax, actual, _INK if judged else _ORANGE, "actual", 1.1, zorder=2.1 if judged else 2, **apart)
    for unstacked in chart.windows:
        window = _on_top_of_booked(unstacked, charts)
        if judged:
            flagged = window["actual"][window["anomaly"].astype(bool)]
            _draw_line(ax, window["predictions"], _BLUE, "expected", 0.8)
            ax.plot(flagged.index, flagged.to_numpy(), "o", color=_RED, fillstyle="none", label="anomaly")
        else:
            if not charts.totals:
                ax.axvline(window.index[0], color="gray", linewidth=0.7, linestyle=":")
            _draw_line(ax, window["predictions"], _BLUE, "median", 1.7, **apart)
        for column, (label, color, dashes) in _side_lines(charts).items():
            if column in window:
                look = apart | {"marker": "x"} if apart else {"linestyle": dashes}
                _draw_line(ax, window[column], color, label, 1.3, **look)
        _draw_bands(ax, window, charts)
    if isinstance(index, pd.DatetimeIndex):
        _label_dates(ax, index.tz)
    else:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
        ax.ticklabel_format(axis="x", style="plain", useOffset=False)
    title = _printable(" · ".join(filter(None, [*chart.names, charts.totals_label.lower()])))
    ax.set_title(title, loc="left", fontsize="medium", fontfamily=_title_fonts(), parse_math=False)
    if judged and chart.anomaly_heights():
        ax.set_ylim(chart.anomaly_heights())
    ax.margins(x=0.04 if charts.totals else 0.01)
    _tidy(ax)


def _side_lines(charts: Charts) -> dict[str, tuple[str, str, str]]:
    """The label, the colour and the dashes of each column that is drawn beside the median."""
    rivals = zip(charts.rivals.items(), cycle(_EFFECT_COLOURS[1:]))
    # Matplotlib would read text between dollar signs as a formula.
    return _SIDE_LINES | {column: (name.replace("$", r"\$"), color, "-") for (column, name), color in rivals}


def _on_top_of_booked(window: pd.DataFrame, charts: Charts) -> pd.DataFrame:
    """The window with the heights at which it is drawn: a period that has begun includes its start."""
    if BOOKED not in window:
        return window
    edges = [column for band in charts.bands for column in (band.low, band.high)]
    columns = [column for column in ("predictions", *_side_lines(charts), *edges) if column in window]
    stacked = window.copy()
    stacked[columns] = window[columns].add(window[BOOKED].fillna(0), axis=0)
    return stacked


def _tidy(ax: Axes) -> None:
    ax.ticklabel_format(axis="y", scilimits=(-5, 9), useOffset=False)
    ax.grid(axis="y", alpha=0.25)
    ax.spines[["top", "right"]].set_visible(False)


def _draw_bands(ax: Axes, window: pd.DataFrame, charts: Charts) -> None:
    for rank, (label, low, high) in enumerate(charts.bands):
        style: dict[str, Any] = {"color": _BLUE, "alpha": 0.16 + 0.1 * rank, "label": label}
        if len(window) == 1 or charts.totals:
            ax.vlines(window.index, window[low], window[high], linewidth=7, **style)
        else:
            ax.fill_between(window.index, window[low], window[high], linewidth=0, **style)
    if "partial" in window:
        tops = window[charts.bands[0].high if charts.bands else "predictions"]
        for stamp, top in tops[window["partial"].astype(bool)].items():
            ax.annotate("partial", (stamp, top), (0, 3), textcoords="offset points", ha="center", size=8)


def _largest_effects(charts: Charts) -> dict[str, list[Any]]:
    """The columns of effects under each label of the legend. The smallest of too many share one."""
    values = pd.concat([window[list(charts.effects)] for chart in charts.shown for window in chart.windows])
    sizes = values.abs().sum().sort_values(ascending=False, kind="stable")
    names = sizes.index[sizes > 0].tolist()
    alone = len(names) if len(names) <= len(_EFFECT_COLOURS) else len(_EFFECT_COLOURS) - 1
    labelled = {f"effect of {_printable(charts.effects[name])}": [name] for name in names[:alone]}
    return labelled | ({"other effects": names[alone:]} if names[alone:] else {})


def _draw_effects(ax: Axes, chart: Chart, effects: dict[str, list[Any]]) -> None:
    lanes = chart.lanes()
    for lane, window in zip(lanes, chart.windows, strict=True):
        places = np.asarray(ax.convert_xunits(window.index), dtype=np.float64)
        width = 0.8 * np.diff(places).min() if len(places) > 1 else np.ptp(ax.get_xlim()) / 100
        width /= max(lanes) + 1
        places = places + width * (lane - max(lanes) / 2)
        above = np.zeros(len(window))
        below = np.zeros(len(window))
        for color, (label, columns) in zip(_EFFECT_COLOURS, effects.items(), strict=False):
            effect = window[columns].sum(axis=1).to_numpy()
            ax.bar(places, effect, width, np.where(effect < 0, below, above), color=color, label=label)
            above = above + effect.clip(min=0)
            below = below + effect.clip(max=0)
    ax.axhline(0, color=_GREY, linewidth=0.7)
    ax.set_ylabel("effects")
    _tidy(ax)


def _printable(text: str) -> str:
    """The text cut to fit, with its control characters spelled out, since SVG cannot hold them."""
    text = text if len(text) <= 100 else f"{text[:60]}…{text[-39:]}"
    return re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", lambda found: ascii(found[0])[1:-1], text)


def _label_dates(ax: Axes, zone: Any) -> None:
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


def _draw_line(ax: Axes, line: pd.Series, color: str, label: str, width: float, **look: Any) -> None:
    seen = np.isfinite(line.to_numpy())
    if seen.any():
        # A value with no neighbour has no line to show it.
        alone = seen & ~np.r_[False, seen[:-1]] & ~np.r_[seen[1:], False]
        dots: dict[str, Any] = {"marker": ".", "markevery": alone.tolist()} if alone.any() else {}
        ax.plot(
            line.index,
            line.to_numpy(),
            color=color,
            linewidth=width,
            label=label,
            **look if "marker" in look else look | dots,
        )
