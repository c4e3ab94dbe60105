"""The public functions. Each checks its keywords, and runs its module of commands/.

All but `repair` import that module when called, so that no command waits for the others to load.
"""

from typing import Any, Unpack

from rsrepair_sql.commands.delivering import deliver
from rsrepair_sql.commands.repair import refuse_over_limit, run_repair
from rsrepair_sql.commands.result import MendResult, RepairResult
from rsrepair_sql.keywords import (
    Keywords,
    MendKeywords,
    RepairKeywords,
    SearchKeywords,
    SuggestKeywords,
    options_from,
)
from rsrepair_sql.options import Options, PathLike, Texts
from rsrepair_sql.report.check import CheckReport
from rsrepair_sql.report.compare import CompareReport
from rsrepair_sql.report.conflicts import ConflictsReport
from rsrepair_sql.report.cost import CostReport
from rsrepair_sql.report.mend import MendReport as MendReport
from rsrepair_sql.report.repair import RepairReport as RepairReport
from rsrepair_sql.report.suggest import SuggestReport


def repair(
    source: Any,
    *,
    algorithm: str = Options.algorithm,
    allow_empty: bool = Options.allow_empty,
    drift: bool = Options.drift,
    keep_rows: bool = Options.keep_rows,
    html: PathLike | None = None,
    **options: Unpack[RepairKeywords],
) -> RepairResult:
    """Keep the most rows that satisfy every rule.

    >>> import pandas as pd, rsrepair_sql as rs
    >>> people = pd.DataFrame({"zip": [1, 1, 1, 2], "city": list("AABC"), "sex": list("MMFM")})
    >>> result = rs.repair(people, fds=["zip -> city"], shares=["sex:F>=50%"])
    >>> result.kept.fetchall()
    [(1, 'B', 'F'), (2, 'C', 'M')]
    >>> result.report.optimal
    True

    Raises `NoRepairError` if only the empty repair is found and `allow_empty` is not set, or if the
    repair is past `max_removed`; the error's `report` then describes it.
    `keep_rows=False` spares the memory of `.kept` and `.removed` when writing is enough.
    """
    checked = options_from(
        options,
        RepairKeywords,
        algorithm=algorithm,
        allow_empty=allow_empty,
        drift=drift,
        keep_rows=keep_rows,
        html=html,
    )
    result = run_repair(source, checked)
    refuse_over_limit(deliver(result.report, checked))
    return result


def check(
    source: Any,
    *,
    html: PathLike | None = None,
    overwrite: bool = Options.overwrite,
    **options: Unpack[Keywords],
) -> CheckReport:
    """Tell which rules are broken, where and how badly. Nothing is changed.

    >>> import duckdb, rsrepair_sql as rs
    >>> rows = duckdb.sql("FROM (VALUES (1, 'A'), (1, 'A'), (1, 'B')) AS t(zip, city)")
    >>> report = rs.check(rows, fds=["zip -> city"])
    >>> report.ok, report.dependencies[0].min_removals
    (False, 1)
    """
    from rsrepair_sql.commands.check import run_check

    checked = options_from(options, Keywords, html=html, overwrite=overwrite)
    return deliver(run_check(source, checked), checked)


def suggest(
    source: Any,
    *,
    columns: Texts = Options.columns,
    max_left: int = Options.max_left,
    output: PathLike | None = None,
    html: PathLike | None = None,
    overwrite: bool = Options.overwrite,
    **options: Unpack[SuggestKeywords],
) -> SuggestReport:
    """Find the dependencies that a table nearly satisfies. `output` gets them as a rules file.

    >>> import pandas as pd, rsrepair_sql as rs
    >>> zips = [n % 20 for n in range(200)]
    >>> people = pd.DataFrame({"zip": zips, "city": [n // 4 for n in zips], "age": range(200)})
    >>> rs.suggest(people).rules.fds
    ('zip -> city',)
    """
    from rsrepair_sql.commands.suggest import run_suggest

    checked = options_from(
        options,
        SuggestKeywords,
        columns=columns,
        max_left=max_left,
        output=output,
        html=html,
        overwrite=overwrite,
    )
    return deliver(run_suggest(source, checked), checked)


def mend(
    source: Any,
    *,
    columns: Texts = Options.columns,
    keep_rows: bool = Options.keep_rows,
    html: PathLike | None = None,
    **options: Unpack[MendKeywords],
) -> MendResult:
    """Edit the cells that evidence shows to be errors, and propose others. No row is removed.

    >>> import pandas as pd, rsrepair_sql as rs
    >>> cities = ["Leeds", "Leeds", "Leds", "Rye", "Rye", "Ely"]
    >>> people = pd.DataFrame({"zip": [1, 1, 1, 2, 2, 2], "city": cities})
    >>> result = rs.mend(people, fds=["zip -> city"])
    >>> result.changes.fetchall()
    [(3, 'city', 'Leds', 'Leeds', 'zip -> city', 2, 3)]
    >>> result.proposals.select("row, old, new").fetchall()
    [(6, 'Ely', 'Rye')]
    >>> rs.mend(result, apply=result.proposals).report.edits
    1

    `columns` limits the edits. `apply` makes exactly the edits of a file or a frame.
    """
    from rsrepair_sql.commands.mend import run_mend

    checked = options_from(options, MendKeywords, columns=columns, keep_rows=keep_rows, html=html)
    result = run_mend(source, checked)
    deliver(result.report, checked)
    return result


def check_sql(source: Any, *, dialect: str = Options.dialect, **options: Unpack[Keywords]) -> str:
    """One standalone query that returns the rows which break a rule.

    A source that is no file and has no `connection` is taken as the name of a table elsewhere.

    >>> import duckdb, rsrepair_sql as rs
    >>> query = rs.check_sql("people", fds=["zip -> city"])
    >>> con = duckdb.connect().execute("CREATE TABLE people AS SELECT 1 AS zip, 'A' AS city")
    >>> con.sql(query).fetchall()
    []
    """
    from rsrepair_sql.commands.check_sql import run_check_sql

    return run_check_sql(source, options_from(options, Keywords, dialect=dialect))


def cost(
    source: Any,
    *,
    sweep: bool = Options.sweep,
    html: PathLike | None = None,
    overwrite: bool = Options.overwrite,
    **options: Unpack[SearchKeywords],
) -> CostReport:
    """The cost of representation: the best repair with and without the shares.

    `sweep` adds the rows kept as the shares are relaxed step by step; `html` implies it.

    >>> import pandas as pd, rsrepair_sql as rs
    >>> people = pd.DataFrame({"zip": [1, 1, 1, 2], "city": list("AABC"), "sex": list("MMFM")})
    >>> rs.cost(people, fds=["zip -> city"], shares=["sex:F>=50%"]).deletion_overhead
    2.0
    """
    from rsrepair_sql.commands.cost import run_cost

    checked = options_from(options, SearchKeywords, sweep=sweep, html=html, overwrite=overwrite)
    return deliver(run_cost(source, checked), checked)


def compare(
    source: Any,
    *,
    html: PathLike | None = None,
    overwrite: bool = Options.overwrite,
    **options: Unpack[SearchKeywords],
) -> CompareReport:
    """Run every algorithm and baseline, each with the whole time limit.

    >>> import pandas as pd, rsrepair_sql as rs
    >>> people = pd.DataFrame({"zip": [1, 1, 1, 2], "city": list("AABC"), "sex": list("MMFM")})
    >>> report = rs.compare(people, fds=["zip -> city"], shares=["sex:F>=50%"])
    >>> kept = {result.algorithm: result.rows_kept for result in report.results}
    >>> kept["auto"], kept["dp-baseline"]
    (2, 0)
    """
    from rsrepair_sql.commands.compare import run_compare

    checked = options_from(options, SearchKeywords, html=html, overwrite=overwrite)
    return deliver(run_compare(source, checked), checked)


def conflicts(
    source: Any,
    *,
    limit: int = Options.limit,
    output: PathLike | None = None,
    overwrite: bool = Options.overwrite,
    **options: Unpack[Keywords],
) -> ConflictsReport:
    """Count the conflicting pairs of rows and list up to `limit`; `output` gets all of them.

    >>> import pandas as pd, rsrepair_sql as rs
    >>> people = pd.DataFrame({"zip": [1, 1, 1], "city": list("AAB")})
    >>> report = rs.conflicts(people, fds="zip -> city")
    >>> [(pair.first_row, pair.second_row) for pair in report.pairs]
    [(1, 3), (2, 3)]
    """
    from rsrepair_sql.commands.conflicts import run_conflicts

    checked = options_from(options, Keywords, limit=limit, output=output, overwrite=overwrite)
    return deliver(run_conflicts(source, checked), checked)
