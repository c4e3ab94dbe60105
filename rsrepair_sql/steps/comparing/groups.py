"""Counting the groups of --by and of the shares at each step of a flow."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from sqlglot import exp

from rsrepair_sql import limits
from rsrepair_sql.engines.templates import Relation, as_text, columns, named, select, union_all
from rsrepair_sql.rules.columns import Term
from rsrepair_sql.steps.detecting.groups import group_text, too_many_groups
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.spellings import as_spelt


@dataclass(frozen=True, kw_only=True)
class GroupBySteps:
    column: str
    value: str | None
    # By the number of a step: so many rows of the group.
    rows: Counter[int]


def count_by_step(
    job: Job, parts: Sequence[tuple[Relation, exp.Expr]]
) -> tuple[Counter[int], list[GroupBySteps]]:
    """Count rows by step, in all and for each group. Each part has rows, and SQL for their step."""
    groupings = job.rules.shown_groupings
    terms = list(dict.fromkeys(term for grouping in groupings for term in grouping))
    values = {f"g{number}": term.sql for number, term in enumerate(terms)}
    every = union_all([select(rows, *named({"step": step, **values})) for rows, step in parts])
    counted = select(every, *columns(["step", *values])).select("count(*) AS n", copy=False)
    stored = job.engine.store("steps", counted.group_by("step", *values, copy=False))
    totals = job.engine.fetch(select(stored).select("step", "sum(n)").group_by("step"))
    groups = [
        group
        for grouping in groupings
        for group in _groups(job, stored, grouping, [f"g{terms.index(t)}" for t in grouping])
    ]
    return Counter({step: int(rows) for step, rows in totals}), groups


def _groups(
    job: Job, counted: exp.Table, terms: Sequence[Term], names: list[str]
) -> list[GroupBySteps]:
    """The groups of one column or intersection, whose values `counted` has under these names."""
    label = ", ".join(term.label for term in terms)
    if job.engine.count(select(counted, *columns(names)).distinct()) > limits.GROUPS:
        raise too_many_groups(label)
    query = select(counted, *map(as_text, columns(names))).select("step", "sum(n)")
    in_order = [exp.Ordered(this=value, nulls_first=False) for value in columns(names, "r")]
    by_value: dict[tuple[str | None, ...], Counter[int]] = {}
    for *value, step, rows in job.engine.fetch(query.group_by("step", *names).order_by(*in_order)):
        by_value.setdefault(tuple(value), Counter())[step] += int(rows)
    return [
        GroupBySteps(column=label, value=group_text(value), rows=rows)
        for value, rows in zip(as_spelt(job, terms, list(by_value)), by_value.values(), strict=True)
    ]
