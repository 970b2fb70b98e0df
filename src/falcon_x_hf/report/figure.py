"""A Matplotlib figure of history, forecast, bands and actual values, with a panel for each variate."""

import os
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates, font_manager, rcParams, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..files.atomic import atomic_path
from .charts import Chart, Charts

_INK, _BLUE, _ORANGE, _GREY, _RED = "#30343b", "#1f6fc4", "#d9701a", "#868d98", "#c62828"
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


def draw_figure(panels: Charts, path: str | os.PathLike[str] | None, history_length: int | None) -> Figure:
    count, effects = len(panels.shown), _largest_effects(panels)
    heights = [2.9 if count == 1 else 1.75, *[1.1] * bool(effects)] * count
    size: dict[str, Any] = {"figsize": (10, 1.1 + sum(heights)), "layout": "constrained"}
    if path is None:
        from matplotlib import pyplot

        figure = pyplot.figure(**size)
    else:
        figure = Figure(**size)
    axes = figure.subplots(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    for own, panel in zip(axes.reshape(count, -1), panels.shown, strict=True):
        _draw_panel(own[0], panel, panels, history_length or panels.usual_history(panel))
        if effects:
            own[1].sharex(own[0])
            _draw_effects(own[1], panel, effects)
    same_span = len({ax.get_xlim() for ax in axes}) == 1
    for number, ax in enumerate(axes[:-1]):
        labelled = not same_span and not (effects and number % 2 == 0)
        ax.tick_params(labelbottom=labelled)
        ax.xaxis.get_offset_text().set_visible(labelled)
    index = panels.shown[-1].windows[0].index
    if not isinstance(index, pd.DatetimeIndex) or index.tz is not None:
        zone = f" ({index.tz})" if isinstance(index, pd.DatetimeIndex) else ""
        axes[-1].set_xlabel(_printable(panels.time_name) + zone, parse_math=False)
    entries = {
        label: handle for ax in axes for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    columns = len(entries) if len(entries) < 8 else 5
    legend = figure.legend(
        list(entries.values()), list(entries), loc="outside upper right", ncols=columns, frameon=False
    )
    for text in legend.get_texts():
        text.set(parse_math=False, fontfamily=_title_fonts())
    if panels.count > count:
        figure.supxlabel(f"The first {count} of {panels.count:,} variates", fontsize="small", color="gray")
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


def _draw_panel(ax: Axes, panel: Chart, panels: Charts, history_length: int) -> None:
    judged, index = panels.has("anomaly"), panel.windows[0].index
    known = {"marker": "."} if panels.totals else {}
    # Totals stand apart: a line would make a partial period look like a fall.
    apart = {"marker": "o", "markersize": 4, "linestyle": ""} if panels.totals else {}
    _draw_line(ax, panel.history.iloc[-history_length:], _INK, "history", 1.1, **known)
    _draw_line(
        ax, panel.actual, _INK if judged else _ORANGE, "actual", 1.1, zorder=2.1 if judged else 2, **apart
    )
    for window in panel.windows:
        if judged:
            flagged = window["actual"][window["anomaly"].astype(bool)]
            _draw_line(ax, window["predictions"], _BLUE, "expected", 0.8)
            ax.plot(flagged.index, flagged.to_numpy(), "o", color=_RED, fillstyle="none", label="anomaly")
        else:
            if not panels.totals:
                ax.axvline(window.index[0], color="gray", linewidth=0.7, linestyle=":")
            _draw_line(ax, window["predictions"], _BLUE, "median", 1.7, **apart)
        for column, (label, color, dashes) in _SIDE_LINES.items():
            if column in window:
                look = apart | {"marker": "x"} if apart else {"linestyle": dashes}
                _draw_line(ax, window[column], color, label, 1.3, **look)
        _draw_bands(ax, window, panels)
    if isinstance(index, pd.DatetimeIndex):
        _label_dates(ax, index.tz)
    else:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
        ax.ticklabel_format(axis="x", style="plain", useOffset=False)
    title = _printable(" · ".join(filter(None, [*panel.names, panels.totals.lower()])))
    ax.set_title(title, loc="left", fontsize="medium", fontfamily=_title_fonts(), parse_math=False)
    if judged and (view := panel.view()):
        ax.set_ylim(view)
    ax.margins(x=0.04 if panels.totals else 0.01)
    _tidy(ax)


def _tidy(ax: Axes) -> None:
    ax.ticklabel_format(axis="y", scilimits=(-5, 9), useOffset=False)
    ax.grid(axis="y", alpha=0.25)
    ax.spines[["top", "right"]].set_visible(False)


def _draw_bands(ax: Axes, window: pd.DataFrame, panels: Charts) -> None:
    for rank, (label, low, high) in enumerate(panels.bands):
        style: dict[str, Any] = {"color": _BLUE, "alpha": 0.16 + 0.1 * rank, "label": label}
        if len(window) == 1 or panels.totals:
            ax.vlines(window.index, window[low], window[high], linewidth=7, **style)
        else:
            ax.fill_between(window.index, window[low], window[high], linewidth=0, **style)
    if "partial" in window:
        tops = window[panels.bands[0].high if panels.bands else "predictions"]
        for stamp, top in tops[window["partial"].astype(bool)].items():
            ax.annotate("partial", (stamp, top), (0, 3), textcoords="offset points", ha="center", size=8)


def _largest_effects(panels: Charts) -> dict[str, list[Any]]:
    """The columns under each label. Effects of zero get none, and the smallest of too many share one."""
    values = pd.concat([window[list(panels.effects)] for panel in panels.shown for window in panel.windows])
    sizes = values.abs().sum().sort_values(ascending=False, kind="stable")
    names = sizes.index[sizes > 0].tolist()
    alone = len(names) if len(names) <= len(_EFFECT_COLOURS) else len(_EFFECT_COLOURS) - 1
    labelled = {f"effect of {_printable(panels.effects[name])}": [name] for name in names[:alone]}
    return labelled | ({"other effects": names[alone:]} if names[alone:] else {})


def _draw_effects(ax: Axes, panel: Chart, effects: dict[str, list[Any]]) -> None:
    for window in panel.windows:
        places = np.asarray(ax.convert_xunits(window.index), dtype=np.float64)
        width = 0.8 * np.diff(places).min() if len(places) > 1 else np.ptp(ax.get_xlim()) / 100
        above = below = np.zeros(len(window))
        for color, (label, columns) in zip(_EFFECT_COLOURS, effects.items(), strict=False):
            effect = window[columns].sum(axis=1).to_numpy()
            ax.bar(places, effect, width, np.where(effect < 0, below, above), color=color, label=label)
            above, below = above + effect.clip(min=0), below + effect.clip(max=0)
    ax.axhline(0, color=_GREY, linewidth=0.7)
    ax.set_ylabel("effects")
    _tidy(ax)


def _printable(text: str) -> str:
    """Short enough to fit, and with control characters spelled out: an SVG file cannot hold them."""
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
