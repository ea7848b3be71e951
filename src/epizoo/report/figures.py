"""Draws charts with Matplotlib, in one style, which neither reads nor changes the user's own."""

from __future__ import annotations

import io
import math
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib import rc_context, style
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, PowerNorm
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from epizoo.aliases import Floats
from epizoo.files.cells import storable
from epizoo.report.charts import PALETTE, SHADES, Bars, Chart, Cloud, Dots, HeatMap, Lines, Scale, Tiles
from epizoo.report.tables import number

_INCHES, _WIDE_INCHES = (5.0, 2.9), (10.3, 3.4)
_FEW_POINTS = 15
_INK, _RULE = "#3e4c59", "#c3cad2"
_SHADES = LinearSegmentedColormap.from_list("epizoo", SHADES)
_STYLE: dict[Any, Any] = {
    "axes.axisbelow": True,
    "axes.edgecolor": _RULE,
    "axes.formatter.limits": (-4, 6),
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "axes.labelcolor": _INK,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "axes.xmargin": 0,
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "font.size": 9.5,
    "grid.color": "#e8ebee",
    "legend.frameon": False,
    "savefig.bbox": "standard",
    "svg.fonttype": "none",  # the browser sets the text, and has letters that Matplotlib's font lacks
    "svg.hashsalt": "epizoo",
    "text.color": _INK,
    "text.parse_math": False,  # a level called $x$ is a name
    "text.usetex": False,
    "timezone": "UTC",  # not part of a style, yet it would shift dates
    "xtick.color": _RULE,
    "xtick.labelcolor": _INK,
    "ytick.color": _RULE,
    "ytick.labelcolor": _INK,
}


def as_svg(chart: Chart, *, wide: bool = False) -> str:
    """One chart without its title and legend, which a page sets as text that can wrap."""
    width, height = _WIDE_INCHES if wide else _INCHES
    # Fixed margins, in inches, line the charts up and need no layout engine, which is slow.
    left = 1.25 if isinstance(chart, Bars) else 0.75
    right = 0.65 if isinstance(chart, HeatMap | Tiles | Dots) else 0.2
    with _style():
        figure = Figure(figsize=(width, height))
        figure.subplots_adjust(left / width, 0.5 / height, 1 - right / width, 1 - 0.18 / height)
        _draw(chart, figure.add_subplot())
        text = io.StringIO()
        figure.savefig(text, format="svg", dpi=130, metadata={"Date": None, "Creator": None})
    return text.getvalue()


def as_figure(charts: Sequence[Chart]) -> Figure:
    """The charts side by side, in a figure that pyplot knows, so that notebooks and `plt.show()` show it."""
    from matplotlib import pyplot

    columns = min(2, len(charts))
    rows = math.ceil(len(charts) / columns)
    with _style():
        figure = pyplot.figure(figsize=(_INCHES[0] * columns, 1.1 * _INCHES[1] * rows), layout="constrained")
        for index, chart in enumerate(charts, start=1):
            axes = figure.add_subplot(rows, columns, index)
            _draw(chart, axes)
            axes.set_title(storable(chart.title))
            if isinstance(chart, Lines):
                # Labels are set afterwards, or Matplotlib would hide those that start with an underscore.
                legend = axes.legend(
                    axes.get_lines()[: len(chart.curves)], ["-"] * len(chart.curves), fontsize="small"
                )
                for text, name in zip(legend.get_texts(), chart.curves, strict=True):
                    text.set_text(storable(name))
    return figure


@contextmanager
def _style() -> Iterator[None]:
    with style.context("default"), rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        yield


def _draw(chart: Chart, axes: Axes) -> None:
    match chart:
        case Lines():
            _draw_lines(chart, axes)
        case Bars():
            _draw_bars(chart, axes)
        case HeatMap():
            _draw_heat_map(chart, axes)
        case Tiles():
            _draw_tiles(chart, axes)
        case Dots():
            _draw_dots(chart, axes)
        case Cloud():
            _draw_cloud(chart, axes)
    for text in (axes.xaxis.label, axes.yaxis.label, *axes.texts):
        text.set_text(storable(text.get_text()))


def _draw_lines(chart: Lines, axes: Axes) -> None:
    x = _place(chart.x, axes)
    for name, colour in chart.legend.items():
        values = np.where(np.isfinite(chart.curves[name]), chart.curves[name], np.nan)
        if chart.steps:
            heights = np.append(values, values[-1:])
            axes.plot(x, heights, color=colour, linewidth=1.1, drawstyle="steps-post")
            axes.fill_between(x, heights, step="post", color=colour, alpha=0.22, linewidth=0)
        elif name in chart.dots:
            axes.plot(x, values, "o", color=colour, markersize=3.5, clip_on=False)
        else:
            marker = "o" if len(x) < _FEW_POINTS and not chart.dots else ""
            line = "--" if name in chart.dashed else "-"
            axes.plot(
                x, values, line, color=colour, linewidth=1.7, marker=marker, markersize=4, clip_on=False
            )
    if chart.band:
        axes.fill_between(x, *chart.band, color=PALETTE[0], alpha=0.16, linewidth=0)
    for name, (low, high) in chart.bands.items():
        if len(x) == 1:
            axes.vlines(x, low, high, color=chart.legend[name], alpha=0.3, linewidth=8)
        else:
            axes.fill_between(x, low, high, color=chart.legend[name], alpha=0.16, linewidth=0)
    for values in chart.traces:
        axes.plot(x, values, color=_INK, alpha=0.5, linewidth=0.6, zorder=1.5)
    for label, position in chart.marks:
        axes.axvline(position, color=_INK, linewidth=0.8, linestyle=":")
        axes.annotate(
            label, (position, 1), (2, -2), xycoords=("data", "axes fraction"), textcoords="offset points",
            rotation=90, va="top", fontsize="small",
        )  # fmt: skip
    drawn = [*chart.curves.values(), *chart.traces, *(low for low, _ in chart.bands.values())]
    if not any((values < 0).any() for values in drawn):
        axes.update_datalim([(x[0], 0)])
        axes.autoscale_view()
        axes.set_ylim(0, chart.top)
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.set_ylabel(chart.y_label)
    axes.grid(axis="y")


def _draw_bars(chart: Bars, axes: Axes) -> None:
    places, values = range(len(chart.values)), list(chart.values.values())
    bars = axes.barh(places, values, color=PALETTE[0], height=0.68)
    ends = [end for interval in chart.intervals.values() for end in interval if math.isfinite(end)]
    if ends:
        axes.hlines(places, *zip(*chart.intervals.values(), strict=True), color="black", linewidth=1.2)
    else:
        axes.bar_label(bars, [number(value, 3) for value in values], padding=3, fontsize="small")
    axes.set_yticks(
        places, [textwrap.fill(storable(name), 14, max_lines=2, placeholder="…") for name in chart.values]
    )
    shown = [0, *filter(math.isfinite, values), *ends]
    low, high = min(shown), max(shown)
    axes.set_xlim(low - 0.2 * (high - low) * (low < 0), high + 0.2 * (high - low) or 1)
    axes.set_xlabel(chart.x_label)
    axes.invert_yaxis()


def _draw_heat_map(chart: HeatMap, axes: Axes) -> None:
    x = _place(chart.x, axes)
    edges = np.concatenate([x[:1], (x[:-1] + x[1:]) / 2, x[-1:]])
    # On a square-root scale, the tail of an epidemic stays visible beside its peak.
    norm = PowerNorm(0.5, vmin=0, vmax=chart.values.max() or 1)
    image = axes.pcolorfast(edges, chart.y.values, chart.values.T, cmap=_SHADES, norm=norm)
    axes.set_ylabel(chart.y.label)
    bar = axes.figure.colorbar(image, ax=axes, fraction=0.04, pad=0.02, ticks=MaxNLocator(4))
    bar.set_label(storable(chart.label))
    bar.ax.spines[:].set_visible(False)


def _draw_tiles(chart: Tiles, axes: Axes) -> None:
    x, values = _place(chart.x, axes), np.ma.masked_invalid(chart.values.T)
    if chart.legend:
        shades = ListedColormap(list(chart.legend.values()))
        axes.pcolormesh(
            x, chart.y.values, values, cmap=shades, vmin=-0.5, vmax=shades.N - 0.5, rasterized=True
        )
    else:
        image = axes.pcolormesh(x, chart.y.values, values, cmap="viridis", rasterized=True)
        axes.figure.colorbar(image, ax=axes, fraction=0.04, pad=0.02).ax.spines[:].set_visible(False)
    axes.set_ylabel(chart.y.label)


def _draw_dots(chart: Dots, axes: Axes) -> None:
    order = np.argsort(chart.values)  # the darkest on top
    size = float(np.clip(4000 / len(order), 1, 40))
    dots = axes.scatter(
        chart.positions[order, 0], chart.positions[order, 1], s=size, c=chart.values[order],
        cmap=_SHADES, vmin=0, vmax=chart.top or 1,
        edgecolors=_RULE, linewidths=size / 60 + 0.15, rasterized=True,
    )  # fmt: skip
    axes.set_aspect("equal", "datalim")
    axes.margins(0.04)
    axes.locator_params(nbins=4)
    bar = axes.figure.colorbar(dots, ax=axes, fraction=0.04, pad=0.02, ticks=MaxNLocator(4))
    bar.set_label(storable(chart.label))
    bar.ax.spines[:].set_visible(False)


def _draw_cloud(chart: Cloud, axes: Axes) -> None:
    colours = np.array(PALETTE)[chart.groups % len(PALETTE)]
    axes.scatter(
        _place(chart.x, axes), chart.y.values, s=5, c=colours, alpha=0.4, linewidths=0, rasterized=True
    )
    axes.margins(0.03)
    axes.locator_params(nbins=5)
    axes.set_ylabel(chart.y.label)


def _place(scale: Scale, axes: Axes) -> Floats:
    """Label the horizontal side of `axes` for `scale`, and return its positions as numbers."""
    axes.set_xlabel(scale.label)
    if scale.values.dtype.kind != "M":
        axes.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
        return np.asarray(scale.values, float)
    locator = AutoDateLocator(minticks=3, maxticks=7)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    return date2num(scale.values)
