"""The functions behind the commands. docs/python.md lists their keyword arguments."""

import time
from dataclasses import replace
from typing import Any, TypeVar, Unpack

from rsrepair_sql import limits
from rsrepair_sql.commands.check_sql import standalone_query
from rsrepair_sql.commands.conflicts import conflicts_report
from rsrepair_sql.commands.cost import compare_report, cost_report
from rsrepair_sql.commands.result import RepairResult, Snapshot
from rsrepair_sql.errors import RepairError
from rsrepair_sql.options import Options, PathLike, RepairOptions, SearchOptions, validate
from rsrepair_sql.report.model import (
    CheckReport,
    CompareReport,
    ConflictsReport,
    CostReport,
    Report,
    Written,
)
from rsrepair_sql.steps.applying import apply_plan, reasons_for
from rsrepair_sql.steps.detection import check_report, detect
from rsrepair_sql.steps.explaining.drift import drift_warnings
from rsrepair_sql.steps.explaining.repair_report import explain
from rsrepair_sql.steps.opening import open_job
from rsrepair_sql.steps.partition import partition
from rsrepair_sql.steps.solving import Planner, check_applicable, naming, open_solver
from rsrepair_sql.steps.verifying import verify
from rsrepair_sql.tables.destinations import Destinations
from rsrepair_sql.tables.duck.source import uses_spark
from rsrepair_sql.tables.staging import write_text

AnyReport = TypeVar("AnyReport", bound=Report)


def repair(
    source: Any,
    *,
    algorithm: str = "auto",
    allow_empty: bool = False,
    drift: bool = True,
    keep_rows: bool = True,
    html: PathLike | None = None,
    **options: Unpack[RepairOptions],
) -> RepairResult:
    """Keep the most rows that satisfy every rule.

    >>> import pandas as pd, rsrepair_sql as rs
    >>> people = pd.DataFrame({"zip": [1, 1, 1, 2], "city": list("AABC"), "sex": list("MMFM")})
    >>> result = rs.repair(people, fds=["zip -> city"], shares=["sex:F>=50%"])
    >>> result.kept.fetchall()
    [(1, 'B', 'F'), (2, 'C', 'M')]
    >>> result.report.optimal
    True

    Raises `NoRepairError` if only the empty repair is found and `allow_empty` is not set.
    `keep_rows=False` spares the memory of `.kept` and `.removed` when writing is enough.
    """
    validate(options, RepairOptions, algorithm=algorithm)
    started, wanted = time.monotonic(), Destinations.of(options, html)
    with open_solver(options) as solver, open_job(source, options, wanted) as job:
        with naming(algorithm):
            check_applicable(job, algorithm)
            findings = detect(job)
            parts = partition(job, findings, for_marriages=algorithm == "dp-baseline")
            planner = Planner(job, parts, options, solver)
            plan = planner.plan(algorithm, planner.demands, planner.time_limit)
        if not allow_empty:
            planner.refuse_empty(algorithm, plan)
        solver.close()
        report = explain(job, parts, planner.demands, plan, algorithm, 0)
        applied = apply_plan(
            job, parts, plan.kept, reasons_for(job, parts, plan.kept), options.get("seed") or 0
        )
        verify(job, findings, applied.verdicts, report)
        drifts = (
            drift_warnings(job, applied.verdicts, findings.rows)
            if drift and report.rows_removed
            else []
        )
        snapshot = Snapshot.take(job, applied) if keep_rows else None
        job.progress("Writing")
        job.writer.write(applied.kept, applied.removed, job.progress)
    report = replace(
        report,
        seconds=round(time.monotonic() - started, 3),
        warnings=(*job.warnings, *report.warnings, *drifts, *job.writer.warnings),
        dependencies=findings.checks,
        written=tuple(Written(*item) for item in job.writer.written),
    )
    return RepairResult(_with_page(report, wanted), applied.verdicts.mask, snapshot)


def check(
    source: Any,
    *,
    html: PathLike | None = None,
    overwrite: bool = False,
    **options: Unpack[Options],
) -> CheckReport:
    """Tell which rules are broken, where and how badly. Nothing is changed.

    >>> import duckdb, rsrepair_sql as rs
    >>> rows = duckdb.sql("FROM (VALUES (1, 'A'), (1, 'A'), (1, 'B')) AS t(zip, city)")
    >>> report = rs.check(rows, fds=["zip -> city"])
    >>> report.ok, report.dependencies[0].min_removals
    (False, 1)
    """
    validate(options, Options)
    wanted = Destinations.of({"overwrite": overwrite}, html)
    with open_job(source, options, wanted) as job:
        return _with_page(check_report(job, detect(job)), wanted)


def check_sql(source: Any, *, dialect: str = "duckdb", **options: Unpack[Options]) -> str:
    """One standalone query that returns the rows which break a rule.

    A source that is no file and has no `connection` is taken as the name of a table elsewhere.

    >>> import duckdb, rsrepair_sql as rs
    >>> query = rs.check_sql("people", fds=["zip -> city"])
    >>> con = duckdb.connect().execute("CREATE TABLE people AS SELECT 1 AS zip, 'A' AS city")
    >>> con.sql(query).fetchall()
    []
    """
    validate(options, Options)
    return standalone_query(source, dialect, options)


def cost(
    source: Any,
    *,
    sweep: bool = False,
    html: PathLike | None = None,
    overwrite: bool = False,
    **options: Unpack[SearchOptions],
) -> CostReport:
    """The cost of representation: the best repair with and without the shares.

    `sweep` adds the rows kept as the shares are relaxed step by step; `html` implies it.

    >>> import pandas as pd, rsrepair_sql as rs
    >>> people = pd.DataFrame({"zip": [1, 1, 1, 2], "city": list("AABC"), "sex": list("MMFM")})
    >>> rs.cost(people, fds=["zip -> city"], shares=["sex:F>=50%"]).deletion_overhead
    2.0
    """
    validate(options, SearchOptions)
    wanted = Destinations.of({"overwrite": overwrite}, html)
    with open_solver(options) as solver, open_job(source, options, wanted) as job:
        if not job.rules.groupings:
            raise RepairError("There are no shares to price. Add --preserve COLUMN or --share.")
        parts = partition(job, detect(job))
        planner = Planner(job, parts, options, solver)
        return _with_page(cost_report(job, parts, planner, sweep or html is not None), wanted)


def compare(
    source: Any,
    *,
    html: PathLike | None = None,
    overwrite: bool = False,
    **options: Unpack[SearchOptions],
) -> CompareReport:
    """Run every algorithm and baseline, each with the whole time limit.

    >>> import pandas as pd, rsrepair_sql as rs
    >>> people = pd.DataFrame({"zip": [1, 1, 1, 2], "city": list("AABC"), "sex": list("MMFM")})
    >>> report = rs.compare(people, fds=["zip -> city"], shares=["sex:F>=50%"])
    >>> kept = {result.algorithm: result.rows_kept for result in report.results}
    >>> kept["auto"], kept["dp-baseline"]
    (2, 0)
    """
    validate(options, SearchOptions)
    wanted = Destinations.of({"overwrite": overwrite}, html)
    with open_solver(options) as solver, open_job(source, options, wanted) as job:
        parts = partition(job, detect(job), for_marriages=True)
        return _with_page(compare_report(job, parts, Planner(job, parts, options, solver)), wanted)


def conflicts(
    source: Any,
    *,
    limit: int = 20,
    output: PathLike | None = None,
    overwrite: bool = False,
    **options: Unpack[Options],
) -> ConflictsReport:
    """Count the conflicting pairs of rows and list up to `limit`; `output` gets all of them.

    >>> import pandas as pd, rsrepair_sql as rs
    >>> people = pd.DataFrame({"zip": [1, 1, 1], "city": list("AAB")})
    >>> report = rs.conflicts(people, fds="zip -> city")
    >>> [(pair.first_row, pair.second_row) for pair in report.pairs]
    [(1, 3), (2, 3)]
    """
    validate(options, Options, limit=limit)
    if limit > limits.LISTED_PAIRS:
        raise RepairError(
            f"A listing holds up to {limits.LISTED_PAIRS:,} pairs. Write all with -o FILE."
        )
    if uses_spark(source, options):
        raise RepairError(
            "Rows have no numbers on Spark, so pairs cannot be listed. Use `check --sql`."
        )
    with open_job(
        source, options, Destinations.of({"output": output, "overwrite": overwrite})
    ) as job:
        if not job.rules.dependencies:
            raise RepairError(
                'Only dependencies make rows conflict. Add one, such as --fd "zip -> city".'
            )
        return conflicts_report(job, detect(job), limit, write=output is not None)


def _with_page(report: AnyReport, wanted: Destinations) -> AnyReport:
    if wanted.page is not None:
        write_text(wanted.page, report.to_html(), wanted.overwrite)
    return report
