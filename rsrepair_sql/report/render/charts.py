"""The charts of the HTML page, drawn by Matplotlib as inline SVG."""

import io
import math
import re
import warnings
from itertools import accumulate
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter, StrMethodFormatter

from rsrepair_sql.errors import printable, shorten
from rsrepair_sql.report.render.document import (
    BLUE,
    GREY,
    ORANGE,
    Bars,
    Chart,
    Curve,
    Differences,
    FlowChart,
)
from rsrepair_sql.report.render.flow_diagram import draw_flow, lines_of

_WIDTH = 8.4
# In pixels, for the labels of the differences.
_LABEL_ROOM = 440
_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "text.parse_math": False,
    "font.size": 9.5,
    "font.family": "sans-serif",
    "axes.edgecolor": "#c9ced6",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "#e8ebef",
    "ytick.left": False,
}


def draw(chart: Chart) -> str:
    """Draw any kind of chart as SVG text."""
    if isinstance(chart, FlowChart):
        return draw_flow(chart)
    # The browser picks the fonts, so glyphs that Matplotlib's own font lacks do no harm.
    with (
        matplotlib.rc_context(_STYLE),
        warnings.catch_warnings(action="ignore", category=UserWarning),
    ):
        if isinstance(chart, Differences):
            return _svg(_differences(chart))
        return _svg(_bars(chart) if isinstance(chart, Bars) else _curve(chart))


def _svg(figure: Figure) -> str:
    """Turn a figure into SVG to put inside HTML, without header or metadata."""
    out = io.StringIO()
    figure.savefig(out, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    svg = out.getvalue()
    return re.sub(r' xmlns(:\w+)?="[^"]*"', "", svg[svg.index("<svg") :], count=2)


def _percent(part: float) -> str:
    """Format a fraction as a percentage, with "<0.1%" for a tiny one."""
    return "<0.1%" if 0 < part < 0.0005 else f"{part:.1%}"


def _bars(chart: Bars) -> Figure:
    """Draw labelled horizontal bars, one for each series at each label."""
    labels, series, as_percent = chart.labels, chart.series, chart.as_percent
    count = len(series)
    figure = Figure((_WIDTH, 0.75 + len(labels) * (0.12 + 0.16 * count)), layout="constrained")
    axes, height = figure.subplots(), 0.78 / count
    for position, (name, (colour, values)) in enumerate(series.items()):
        places = [index + (position - (count - 1) / 2) * height for index in range(len(labels))]
        drawn = axes.barh(places, values, height * 0.92, color=colour, label=name)
        axes.bar_label(drawn, fmt=_percent if as_percent else "{:,.0f}", padding=3, fontsize=8)
    axes.set_yticks(range(len(labels)), [shorten(printable(label), 44) for label in labels])
    axes.set_ylim(len(labels) - 0.5, -0.5)
    axes.margins(x=0.1)
    axes.set_xlim(left=0)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=not as_percent, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(
        PercentFormatter(1) if as_percent else StrMethodFormatter("{x:,.0f}")
    )
    axes.grid(axis="x")
    if count > 1:
        figure.legend(loc="outside upper center", ncols=count, frameon=False)
    return figure


def _differences(chart: Differences) -> Figure:
    """Plot standardised mean differences as dots, with dashed thresholds."""
    labels = [list(lines_of(printable(label), _LABEL_ROOM)) for label in chart.labels]
    heights = [0.25 + 0.75 * len(lines) for lines in labels]
    places = [end - own / 2 for end, own in zip(accumulate(heights), heights, strict=True)]
    figure = Figure((_WIDTH, 1.1 + 0.21 * sum(heights)), layout="constrained")
    axes, reach = figure.subplots(), 1.5 * chart.line
    # The marks differ in shape too, for print in black and white.
    for (name, values), colour, mark in zip(
        chart.series.items(), (BLUE, ORANGE), "oD", strict=False
    ):
        dots = [math.nan if value is None else value for value in values]
        axes.plot(dots, places, mark, color=colour, markersize=5, label=name, zorder=3)
        reach = max([reach, *(1.08 * abs(value or 0) for value in values)])
    axes.axvline(0, color="#1d2530", linewidth=0.8)
    for side in (-1, 1):
        axes.axvline(side * chart.line, color="#566070", linewidth=0.8, linestyle="--")
    axes.set_yticks(places, ["\n".join(lines) for lines in labels])
    axes.set(xlim=(-reach, reach), ylim=(sum(heights), 0))
    axes.set_xlabel(f"Standardised mean difference (dashed at \u00b1{chart.line:g})")
    axes.grid(axis="y")
    if len(chart.series) > 1:
        figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure


def _curve(chart: Curve) -> Figure:
    """Plot what is kept against the tolerance, with bound and effective rows."""
    tolerances, kept, bounds = chart.tolerances, chart.kept, chart.bounds
    figure = Figure((_WIDTH, 3), layout="constrained")
    axes = figure.subplots()
    axes.plot(
        tolerances, kept, color=BLUE, marker="o", markersize=4, clip_on=False, label="Best found"
    )
    if list(bounds) != list(kept):
        axes.plot(tolerances, bounds, color=GREY, linestyle="--", label="Proved bound")
    if any(chart.effective_rows):
        # Weight and rows have no common scale.
        own = axes if chart.unit == "Rows" else axes.twinx()
        rows = [math.nan if value is None else value for value in chart.effective_rows]
        own.plot(
            tolerances,
            rows,
            color=ORANGE,
            marker="o",
            markersize=4,
            clip_on=False,
            label="Effective rows",
        )
        own.set_ylabel("Effective rows")
    if len(axes.lines) > 1 or len(figure.axes) > 1:
        figure.legend(loc="outside upper center", ncols=3, frameon=False)
    axes.set(xlabel="Tolerance", ylabel=f"{chart.unit} kept", xlim=(0, 1))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.grid()
    return figure
