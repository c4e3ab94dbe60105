"""Whether `mend` would save most of a repair's removals: an estimate, without the votes."""

from collections.abc import Sequence

import numpy as np
from sqlglot import exp

from rsrepair_sql.algorithms.common.post_clean import largest_total
from rsrepair_sql.engines.templates import any_of, fill, is_missing, same, union_all
from rsrepair_sql.problem import Plan
from rsrepair_sql.steps.detecting.kinds.labelling import Conflicts
from rsrepair_sql.steps.explaining.keys.outcomes import KeyOutcomes
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.partitioning.partition import Partition
from rsrepair_sql.steps.terms import applies, term_columns, term_names

# Fewer removals than this are not worth another command.
_FEWEST_REMOVALS = 5
# The estimate takes a pass over the patterns for each rule, which must cost little.
_MOST_CLASSES = 50_000


def mendable_rows(
    job: Job, parts: Partition, plan: Plan, all_outcomes: Sequence[KeyOutcomes]
) -> int:
    """About how many removed rows lose only for stray values, or 0 unless that is most of them."""
    removed, spared = parts.rows - plan.kept, job.rules.spared_columns
    if removed.sum() < _FEWEST_REMOVALS or not all_outcomes or len(removed) > _MOST_CLASSES:
        return 0
    conflicting = np.any(
        [outcomes.options.conflicts.beaten_by(plan.kept > 0) for outcomes in all_outcomes], axis=0
    )
    conflicting &= ~parts.barred
    if 2 * removed[conflicting].sum() <= removed.sum():
        return 0
    found = job.engine.arrays(
        union_all([_strays(job, parts, n, f.options.conflicts) for n, f in enumerate(all_outcomes)])
    )
    for number, outcomes in enumerate(all_outcomes):
        conflicts, fixable = outcomes.options.conflicts, np.zeros(len(outcomes.facts) + 1, bool)
        columns = [job.rules.terms[term].column for term in conflicts.rule.right]
        if not any(column is None or column in spared for column in columns):
            fixable[found["option_id"][found["dependency"] == number].astype(np.int64)] = True
        fixable[:-1] &= ~outcomes.facts
        conflicting &= fixable[conflicts.options] | ~conflicts.beaten_by(plan.kept > 0)
    rows, problem = int(removed[conflicting].sum()), parts.problem
    if problem.shares.inequalities and problem.shares.separate:
        # A group that stays short would let the shares take the saved rows again.
        most = largest_total(
            problem.shares, problem.fixed_rows, problem.supply(plan.alive | conflicting)
        )
        rows = min(rows, (most or 0) - int(plan.kept.sum()))
    return rows if 2 * rows > removed.sum() else 0


def outvoted_rows(job: Job, all_outcomes: Sequence[KeyOutcomes]) -> int:
    """Under the rule that has most: the removed rows for which `mend` makes or proposes an edit."""
    counts = [0]
    for outcomes in all_outcomes:
        options, spared = outcomes.options, job.rules.spared_columns
        columns = [job.rules.terms[term].column for term in options.conflicts.rule.right]
        if not any(column is None or column in spared for column in columns):
            is_clear = options.rows[outcomes.winner] >= 2 * options.rows[outcomes.rival]
            is_clear &= ~(outcomes.kinds["systematic"] | outcomes.kinds["missing_won"])
            counts.append(
                int(outcomes.lost[is_clear & (outcomes.after[outcomes.winner] > 0)].sum())
            )
    return max(counts)


def _strays(job: Job, parts: Partition, number: int, conflicts: Conflicts) -> exp.Query:
    """Query a dependency's stray values, which mend might correct."""
    right = term_columns(conflicts.rule.right)
    return fill(
        "stray_options",
        number=number,
        options=conflicts.table,
        patterns=parts.findings.patterns,
        applies=applies(conflicts.rule),
        right_side=right,
        lacks_value=any_of(map(is_missing, right)),
        same_right=same(term_names(conflicts.rule.right), "o", "s"),
    )
