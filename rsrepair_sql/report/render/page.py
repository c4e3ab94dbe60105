"""A report as one HTML page that needs nothing from the network."""

from collections.abc import Sequence
from importlib.resources import files

from rsrepair_sql.errors import printable, require
from rsrepair_sql.report import model
from rsrepair_sql.report.wording import Block, Grid, describe, group_name, worst_keys

_MOST_GROUPS = 60
_MOST_KEYS = 15


def check_html_extra() -> None:
    for package in ("jinja2", "matplotlib"):
        require(package, "html", "--html")


def render_page(report: model.Report) -> str:
    check_html_extra()
    import jinja2

    from rsrepair_sql.report.render import charts

    headline, *blocks = describe(report, _MOST_GROUPS)
    with charts.drawing():
        drawn = _charts(report)
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["printable"] = printable
    template = environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))
    return template.render(
        headline=headline,
        blocks=[*blocks, *_further_blocks(report)],
        charts=drawn,
        warnings=report.warnings,
    )


def _main_repair(report: model.Report) -> model.RepairReport | None:
    if isinstance(report, model.CompareReport):
        ran = (one for one in report.results if isinstance(one, model.RatedReport))
        return max(ran, key=lambda one: one.objective)
    if isinstance(report, model.CostReport):
        return report.with_shares
    return report if isinstance(report, model.RepairReport) else None


def _further_blocks(report: model.Report) -> list[Block]:
    """What the page has room for and the terminal does not."""
    repair = _main_repair(report)
    if repair is None:
        return []
    shown = {block.title for block in describe(report, 1) if isinstance(block, Grid)}
    grids = [block for block in describe(repair, _MOST_GROUPS) if isinstance(block, Grid)]
    most_hit = sorted(repair.groups, key=lambda group: group.after - group.before)[:_MOST_GROUPS]
    losses = [
        [
            group_name(group),
            f"{group.before - group.after:,}",
            f"{1 - group.after / group.before:.1%}",
        ]
        for group in most_hit
    ]
    grids.append(Grid("Removals by group", ["Group", "Rows", "Of the group"], losses, range(1, 3)))
    dependencies = (
        report.dependencies if isinstance(report, model.CompareReport) else repair.dependencies
    )
    grids.append(worst_keys(dependencies, _MOST_KEYS))
    return [grid for grid in grids if grid.rows and grid.title not in shown]


def _parts(counts: Sequence[int], whole: int) -> list[float]:
    return [count / max(whole, 1) for count in counts]


def _charts(report: model.Report) -> dict[str, str]:
    """Each chart under the title of the table that it goes with."""
    from rsrepair_sql.report.render.charts import BLUE, GREY, ORANGE, bars, curve

    drawn = {}

    def counts(title: str, values: dict[str, int]) -> None:
        if any(values.values()):
            drawn[title] = bars(list(values), {"": (BLUE, list(values.values()))}, as_percent=False)

    if isinstance(report, model.CheckReport):
        counts("Dependencies", {rule.rule: rule.min_removals for rule in report.dependencies})
        if groups := sorted(report.groups, key=lambda group: -group.rows)[:_MOST_GROUPS]:
            parts = _parts([group.rows for group in groups], report.rows)
            drawn["Shares"] = bars(
                [group_name(g) for g in groups], {"": (GREY, parts)}, as_percent=True
            )
    if repair := _main_repair(report):
        counts("Removals", {removal.rule: removal.rows for removal in repair.removed_by})
        order = sorted(range(len(repair.groups)), key=lambda n: -repair.groups[n].before)[
            :_MOST_GROUPS
        ]
        series = {"Input": (GREY, _parts([repair.groups[n].before for n in order], repair.rows_in))}
        plain = report.without_shares if isinstance(report, model.CostReport) else None
        for name, colour, one in (
            ("Plain repair", ORANGE, plain),
            ("Repair with shares", BLUE, repair),
        ):
            if one:
                series[name] = colour, _parts([one.groups[n].after for n in order], one.rows_kept)
        if order:
            drawn["Shares"] = bars(
                [group_name(repair.groups[n]) for n in order], series, as_percent=True
            )
    if isinstance(report, model.CostReport) and report.sweep:
        tolerances, kept, bounds = zip(
            *((p.tolerance, p.objective, p.upper_bound) for p in report.sweep), strict=True
        )
        drawn["Trade-off"] = curve(
            tolerances, kept, bounds, "Weight" if report.with_shares.weight else "Rows"
        )
    if isinstance(report, model.CompareReport):
        counts(
            "Algorithms",
            {r.algorithm: r.rows_kept for r in report.results if isinstance(r, model.RatedReport)},
        )
    return drawn
