"""Which groups of units lose most. Rows of one unit go together, so a test on rows would cry
wolf."""

from dataclasses import replace
from itertools import islice

from sqlglot import exp

from rsrepair_sql.engines.templates import Relation, columns, named, select
from rsrepair_sql.report.parts.decisions import Concern
from rsrepair_sql.report.parts.figures import GroupLoss
from rsrepair_sql.report.repair import RepairReport
from rsrepair_sql.rules.columns import columns_in
from rsrepair_sql.steps.comparing.comparison import Comparison, compare_exactly
from rsrepair_sql.steps.comparing.differences import TwoTables
from rsrepair_sql.steps.comparing.hardest_hit import find_hits, hardest_hit
from rsrepair_sql.steps.explaining.diagnostics.findings import hit_concerns, mean_concerns
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.units.table import commonest_values, unit_term

# A repair looks at whole units with about so many rows.
_SAMPLE_ROWS = 200_000
_HIT_COLUMNS = 2


def compare_units(job: Job, marked: Relation, stride: int = 1) -> Comparison:
    """Compare all units with those that have a row with `is_kept`, by their commonest values.

    It looks at one unit in `stride`.
    """
    engine, unit = job.engine, unit_term(job)
    wanted = job.table.plain_columns(i for i in range(len(job.table.names)) if i != unit.column)
    cells = {f"c{i}": job.rules.columns[i].value for i in wanted}
    rows = select(
        marked, *named({"unit": unit.sql, "n": exp.convert(1), **cells}), exp.column("is_kept")
    )
    if stride > 1:
        rows = rows.where((engine.row_hash([unit.sql]) % stride).eq(0))
    stays = exp.Max(this=exp.Case().when("is_kept", "1").else_("0")).eq(1)
    values = dict(zip(cells, columns(cells), strict=True))
    found = commonest_values(engine.store("of_units", rows), values, {"stays": stays})
    numbered = select(found, *columns([*cells, "stays"])).select(
        "row_number() OVER (ORDER BY unit) AS row_id"
    )
    units = engine.store("compared_units", numbered)
    tables = TwoTables(units, select(units, exp.Star()).where("stays"))
    if not wanted:
        return Comparison()
    comparison = compare_exactly(job.on_rows(units), tables, wanted, rows=engine.count(units))
    if stride == 1:
        return comparison
    sampled = {i: replace(own, is_sampled=True) for i, own in comparison.columns.items()}
    return replace(
        comparison, rows=stride * comparison.rows, sampled_rows=comparison.rows, columns=sampled
    )


def findings_on_units(
    job: Job, comparison: Comparison, skipped: set[int]
) -> tuple[tuple[GroupLoss, ...], tuple[Concern, ...]]:
    """The hardest-hit groups, and concerns about columns other than the `skipped`."""
    job, hits = replace(job, noun="unit"), find_hits(comparison)
    concerns = (
        *islice(hit_concerns(job, comparison, hits, skipped), _HIT_COLUMNS),
        *islice(mean_concerns(job, comparison, skipped), 1),
    )
    return hardest_hit(job, hits), concerns


def with_hardest_hit_units(job: Job, marked: Relation, report: RepairReport) -> RepairReport:
    """Add to the report the groups that lost units most heavily, and any drift concerns."""
    if report.units_kept == report.units_eligible:
        return replace(report, hardest_hit=())
    comparison = compare_units(job, marked, max(report.rows_eligible // _SAMPLE_ROWS, 1))
    # That a rule takes more of some values of its own columns is its point.
    meant = job.rules.columns_used | columns_in(
        [*job.rules.row_rules.terms, *filter(None, [job.rules.id])]
    )
    groups, concerns = findings_on_units(job, comparison, set(meant))
    return replace(
        report,
        hardest_hit=groups,
        concerns=(*report.concerns, *(concerns if job.options.drift else ())),
    )
