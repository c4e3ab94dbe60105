"""A report as one HTML page that needs nothing from the network."""

from collections.abc import Sequence
from importlib.resources import files

from rsrepair_sql.errors import printable, require
from rsrepair_sql.report.render.document import Block, Grid
from rsrepair_sql.spelling import Setting


def check_html_extra() -> None:
    for package in ("jinja2", "matplotlib"):
        require(package, "html", Setting("--html"))


def render_page(document: Sequence[Block], warnings: Sequence[str]) -> str:
    check_html_extra()
    import jinja2

    from rsrepair_sql.report.render.charts import draw

    headline, *blocks = document
    charts = {b.title: draw(b.chart) for b in blocks if isinstance(b, Grid) and b.chart}
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["printable"] = printable
    template = environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))
    return template.render(headline=headline, blocks=blocks, charts=charts, warnings=warnings)
