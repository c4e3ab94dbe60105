"""A report as one HTML page that needs nothing from the network."""

import base64
from collections.abc import Sequence
from importlib.resources import files

from rsrepair_sql.errors import printable, require
from rsrepair_sql.report.render.document import Block, Differences, FlowChart, Grid
from rsrepair_sql.spelling import Setting


def check_html_extra() -> None:
    """Raise an error unless the packages that --html needs are installed."""
    for package in ("jinja2", "matplotlib"):
        require(package, "html", Setting("--html"))


def render_page(document: Sequence[Block], warnings: Sequence[str]) -> str:
    """Render blocks and warnings as a whole HTML page with charts."""
    check_html_extra()
    import jinja2

    from rsrepair_sql.report.render.charts import draw

    headline, *blocks = document
    charts = {b.title: draw(b.chart) for b in blocks if isinstance(b, Grid) and b.chart}
    saved = {
        b.title: _as_file(charts[b.title])
        for b in blocks
        if isinstance(b, Grid) and isinstance(b.chart, FlowChart | Differences)
    }
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["printable"] = printable
    template = environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))
    return template.render(
        headline=headline, blocks=blocks, charts=charts, saved=saved, warnings=warnings
    )


def _as_file(svg: str) -> str:
    """A link's target that holds the chart as a file of its own, which needs its namespaces."""
    spaces = 'xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink"'
    content = svg.replace("<svg", f"<svg {spaces}", 1).encode(errors="replace")
    return f"data:image/svg+xml;base64,{base64.b64encode(content).decode()}"
