"""The columns that --reweight and --flag add: refusing a bad request, and adding the flag."""

from dataclasses import replace

import numpy as np
from sqlglot import exp

from rsrepair_sql.engines.templates import Relation, columns, named, select, union_all
from rsrepair_sql.errors import RepairError
from rsrepair_sql.options import Options
from rsrepair_sql.rules.columns import folded
from rsrepair_sql.rules.ruleset import Rules
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.verifying import refuse_faults
from rsrepair_sql.tables.table import Rows

# The flag's name inside queries.
_FLAG = "new_flag"


def _wanted(rules: Rules) -> dict[str, str]:
    """By flag, the name of the column that it adds."""
    names = {"--reweight": rules.reweight, "--flag": rules.flag}
    return {flag: name for flag, name in names.items() if name is not None}


def checked_for_columns(rules: Rules, options: Options) -> Rules:
    """Refuse what needs no table to tell. `refuse_taken_names` comes once that is open."""
    for flag in _wanted(rules) if options.in_place else ():
        raise RepairError(
            f"{Setting(flag)} adds a column, which {Setting('--in-place')} cannot. Use"
            f" {Setting('--output-table')} or {Setting('-o')}."
        )
    if rules.max_weight and rules.reweight is None:
        raise RepairError(
            f"{Setting('--max-weight')} caps the weights of {Setting('--reweight')}. Add"
            f" {Setting('--reweight', 'NAME')}, or drop it."
        )
    if rules.reweight and rules.flag and folded(rules.reweight) == folded(rules.flag):
        raise RepairError(
            f"{Setting('--reweight')} and {Setting('--flag')} have one name. Give each its own."
        )
    return rules


def refuse_taken_names(job: Job) -> None:
    """Refuse an added column whose name exists, and --reweight without --preserve."""
    if job.rules.given.reweight is not None and not job.rules.given.preserve:
        raise RepairError(
            f"{Setting('--reweight')} restores the groups of {Setting('--preserve')}. Add"
            f" {Setting('--preserve', 'COLUMN')}, or drop it."
        )
    for flag, name in _wanted(job.rules.given).items():
        for own in (own for own in job.table.names if folded(own) == folded(name)):
            building = f" To build on that column's weights, add {Setting('--weight', own)}."
            raise RepairError(
                f"The table has a column {own!r} already. Give {Setting(flag)} another"
                f" name.{building if flag == '--reweight' else ''}"
            )


def with_flag(job: Job, kept: Rows, removed: Rows) -> Rows:
    """With --flag, all rows in place of the kept ones. A removed row weighs 0."""
    if (name := job.rules.given.flag) is None:
        return kept
    table, count = kept.table, kept.count + removed.count
    rows: Relation
    if kept.mask is not None and not kept.added:  # these need no sort
        marked = job.engine.verdicts_of(kept.mask, table.rows).marked
        rows = select(
            marked, *table.cells(), exp.column("row_id"), *named({_FLAG: exp.column("is_kept")})
        )
    else:
        cells = [*table.cells(), *columns(["row_id"] if job.engine.ordered else [])]
        zeros = dict.fromkeys(kept.added, exp.cast(exp.convert(0), "DOUBLE"))
        both = [
            select(kept.relation, *cells, *columns(kept.added), *named({_FLAG: exp.true()})),
            select(removed.relation, *cells, *named({**zeros, _FLAG: exp.false()})),
        ]
        rows = select(union_all(both), exp.Star())
        rows = rows.order_by("row_id", copy=False) if job.engine.ordered else rows
    if job.engine.count(select(rows, exp.Star()).where(_FLAG)) != kept.count:
        refuse_faults(["the flag does not mark the kept rows"])
    return replace(
        kept,
        relation=rows,
        count=count,
        mask=None if kept.mask is None else np.ones(count, bool),
        added=(*kept.added, _FLAG),
        titles={**kept.titles, _FLAG: name},
    )
