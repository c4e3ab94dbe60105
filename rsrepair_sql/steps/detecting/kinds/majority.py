"""--majority: the options that differ from a value which most of their key's rows have."""

import numpy as np
from sqlglot import exp

from rsrepair_sql.arrays import Ints
from rsrepair_sql.engines.templates import fill, same, union_all
from rsrepair_sql.problem import Inequality
from rsrepair_sql.rules.binding import BoundDependency
from rsrepair_sql.steps.detecting.kinds.rule import Counts
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.terms import applies, term_columns, term_names


def majority_slots(job: Job, rows: int) -> dict[str, int]:
    """The share as a fraction that means the same for up to `rows`, and that SQL can multiply."""
    assert job.rules.given.majority
    floor = Inequality.of([], "floor", job.rules.given.majority, rows)
    return {"numerator": floor.numerator, "denominator": floor.denominator}


def outvoted_options(job: Job, rule: BoundDependency, options: exp.Table, rows: int) -> Ints:
    """Find the ids of the competing values that lose to a majority at their key."""
    queries = [
        fill("outvoted", options=options, value=value, **majority_slots(job, rows))
        for value in term_columns(rule.right)
    ]
    return job.engine.arrays(union_all(queries))["option_id"].astype(np.int64)


def overrules_majority(job: Job, rule: BoundDependency, given: Counts, kept: Counts) -> bool:
    """For the verifier: whether a kept row differs from a majority of the input."""
    queries = [
        fill(
            "verify_majority",
            given=given.patterns,
            kept=kept.patterns,
            applies=applies(rule),
            sides=term_columns((*rule.left, term)),
            key=term_columns(rule.left),
            value=term_columns([term])[0],
            same_key=same(term_names(rule.left), "p", "w"),
            same_value=same(term_names([term]), "p", "w"),
            **majority_slots(job, given.rows),
        )
        for term in rule.right
    ]
    return any(count for (count,) in job.engine.fetch(union_all(queries)))
