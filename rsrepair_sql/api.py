"""The public functions. Each checks its keywords, and runs its module of commands/.

All but `repair` import that module when called, so that no command waits for the others to load.
"""

from typing import Any, Unpack

from rsrepair_sql.commands.delivering import deliver
from rsrepair_sql.commands.repair import refuse_over_limit, run_repair
from rsrepair_sql.commands.result import MendResult, RepairResult
from rsrepair_sql.keywords import (
    AuditKeywords,
    CheckKeywords,
    CheckSqlKeywords,
    CompareKeywords,
    ConflictsKeywords,
    CostKeywords,
    MendKeywords,
    RepairKeywords,
    SuggestKeywords,
)
from rsrepair_sql.report.audit import AuditReport
from rsrepair_sql.report.check import CheckReport
from rsrepair_sql.report.compare import CompareReport
from rsrepair_sql.report.conflicts import ConflictsReport
from rsrepair_sql.report.cost import CostReport
from rsrepair_sql.report.mend import MendReport as MendReport
from rsrepair_sql.report.repair import RepairReport as RepairReport
from rsrepair_sql.report.suggest import SuggestReport
from rsrepair_sql.signatures import options_from, public


@public
def repair(source: Any, **keywords: Unpack[RepairKeywords]) -> RepairResult:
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
    """
    options = options_from(keywords, RepairKeywords)
    result = run_repair(source, options)
    refuse_over_limit(deliver(result.report, options))
    return result


@public
def check(source: Any, **keywords: Unpack[CheckKeywords]) -> CheckReport:
    """Tell which rules are broken, where and how badly. Nothing is changed.

    >>> import duckdb, rsrepair_sql as rs
    >>> rows = duckdb.sql("FROM (VALUES (1, 'A'), (1, 'A'), (1, 'B')) AS t(zip, city)")
    >>> report = rs.check(rows, fds=["zip -> city"])
    >>> report.ok, report.dependencies[0].min_removals
    (False, 1)
    """
    from rsrepair_sql.commands.check import run_check

    options = options_from(keywords, CheckKeywords)
    return deliver(run_check(source, options), options)


@public
def audit(source: Any, **keywords: Unpack[AuditKeywords]) -> AuditReport:
    """Tell whom a cleaning dropped, by comparing a table with later stages of it.

    >>> import pandas as pd, rsrepair_sql as rs
    >>> people = pd.DataFrame({"sex": ["F", "M"] * 50, "income": [None, 1] * 20 + [1] * 60})
    >>> report = rs.audit(people, after=people.dropna(), preserve="sex", tolerance="5%")
    >>> report.ok, [step.rows for step in report.flow]
    (False, [100, 80])
    >>> [(group.value, group.removed) for group in report.hardest_hit if group.column == "sex"]
    [('F', 20)]
    """
    from rsrepair_sql.commands.audit import run_audit

    options = options_from(keywords, AuditKeywords)
    return deliver(run_audit(source, options), options)


@public
def suggest(source: Any, **keywords: Unpack[SuggestKeywords]) -> SuggestReport:
    """Find the dependencies that a table nearly satisfies. `output` gets them as a rules file.

    >>> import pandas as pd, rsrepair_sql as rs
    >>> zips = [n % 20 for n in range(200)]
    >>> people = pd.DataFrame({"zip": zips, "city": [n // 4 for n in zips], "age": range(200)})
    >>> rs.suggest(people).rules.fds
    ('zip -> city',)
    """
    from rsrepair_sql.commands.suggest import run_suggest

    options = options_from(keywords, SuggestKeywords)
    return deliver(run_suggest(source, options), options)


@public
def mend(source: Any, **keywords: Unpack[MendKeywords]) -> MendResult:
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

    `apply` also takes a frame, such as `result.proposals`.
    """
    from rsrepair_sql.commands.mend import run_mend

    options = options_from(keywords, MendKeywords)
    result = run_mend(source, options)
    deliver(result.report, options)
    return result


@public
def check_sql(source: Any, **keywords: Unpack[CheckSqlKeywords]) -> str:
    """One standalone query that returns the rows which break a rule.

    A source that is no file and has no `connection` is taken as the name of a table elsewhere.

    >>> import duckdb, rsrepair_sql as rs
    >>> query = rs.check_sql("people", fds=["zip -> city"])
    >>> con = duckdb.connect().execute("CREATE TABLE people AS SELECT 1 AS zip, 'A' AS city")
    >>> con.sql(query).fetchall()
    []
    """
    from rsrepair_sql.commands.check_sql import run_check_sql

    return run_check_sql(source, options_from(keywords, CheckSqlKeywords))


@public
def cost(source: Any, **keywords: Unpack[CostKeywords]) -> CostReport:
    """The cost of representation: the best repair with and without the shares.

    `sweep` adds the rows kept as the shares are relaxed step by step; `html` implies it.

    >>> import pandas as pd, rsrepair_sql as rs
    >>> people = pd.DataFrame({"zip": [1, 1, 1, 2], "city": list("AABC"), "sex": list("MMFM")})
    >>> rs.cost(people, fds=["zip -> city"], shares=["sex:F>=50%"]).deletion_overhead
    2.0
    """
    from rsrepair_sql.commands.cost import run_cost

    options = options_from(keywords, CostKeywords)
    return deliver(run_cost(source, options), options)


@public
def compare(source: Any, **keywords: Unpack[CompareKeywords]) -> CompareReport:
    """Run every algorithm and baseline, each with the whole time limit.

    >>> import pandas as pd, rsrepair_sql as rs
    >>> people = pd.DataFrame({"zip": [1, 1, 1, 2], "city": list("AABC"), "sex": list("MMFM")})
    >>> report = rs.compare(people, fds=["zip -> city"], shares=["sex:F>=50%"])
    >>> kept = {result.algorithm: result.rows_kept for result in report.results}
    >>> kept["auto"], kept["dp-baseline"]
    (2, 0)
    """
    from rsrepair_sql.commands.compare import run_compare

    options = options_from(keywords, CompareKeywords)
    return deliver(run_compare(source, options), options)


@public
def conflicts(source: Any, **keywords: Unpack[ConflictsKeywords]) -> ConflictsReport:
    """Count the conflicting pairs of rows and list up to `limit`; `output` gets all of them.

    >>> import pandas as pd, rsrepair_sql as rs
    >>> people = pd.DataFrame({"zip": [1, 1, 1], "city": list("AAB")})
    >>> report = rs.conflicts(people, fds="zip -> city")
    >>> [(pair.first_row, pair.second_row) for pair in report.pairs]
    [(1, 3), (2, 3)]
    """
    from rsrepair_sql.commands.conflicts import run_conflicts

    options = options_from(keywords, ConflictsKeywords)
    return deliver(run_conflicts(source, options), options)
