"""Which of a key's equally large options look like a slip for another: SAM RAMON for SAN RAMON.

Only such a tie goes to the commoner value. If every tie did, rare values would always lose.
"""

import numpy as np
from sqlglot import exp

from rsrepair_sql.arrays import Bools, max_per_id, sum_by
from rsrepair_sql.engines.templates import columns, fill, same, select, union_all
from rsrepair_sql.steps.detecting.kinds.labelling import Conflicts
from rsrepair_sql.steps.evidence.nearness import may_be_near
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.partitioning.partition import Partition
from rsrepair_sql.steps.terms import term_columns, term_names

# Under so many pairs are first looked at in Python.
_FEW_PAIRS = 200


def tied_slips(job: Job, parts: Partition) -> Bools:
    """For each class, whether it has such a value."""
    is_slip = np.zeros(len(parts.rows), bool)
    tied = [one for one in parts.conflicts if _is_text(job, one) and _has_tie(parts, one)]
    if not tied:
        return is_slip
    each = [_pairs(job, parts, number, one) for number, one in enumerate(tied)]
    pairs = job.engine.store("tied", union_all(each))
    first = job.engine.fetch(select(pairs, *columns(["own_text", "winner_text"])).limit(_FEW_PAIRS))
    if len(first) < _FEW_PAIRS and not any(may_be_near(*pair) for pair in first):
        return is_slip
    slips = select(fill("near_spellings", pairs=pairs), *columns(["rule", "option_id"]))
    found = job.engine.arrays(slips.where(exp.column("is_misspelt")))
    for number, conflicts in enumerate(tied):
        is_slip |= np.isin(conflicts.options, found["option_id"][found["rule"] == number])
    return is_slip


def _is_text(job: Job, conflicts: Conflicts) -> bool:
    """Whether the rule's right side has a text column or an expression."""
    own = (job.rules.terms[term].column for term in conflicts.rule.right)
    return any(column is None or job.rules.columns[column].is_text for column in own)


def _has_tie(parts: Partition, conflicts: Conflicts) -> bool:
    """Whether some key has two values tied for the most rows."""
    keys = conflicts.option_keys
    rows = sum_by(conflicts.options + 1, parts.rows, len(keys) + 1)[1:]
    return bool((np.bincount(keys[rows == max_per_id(keys, rows)[keys]]) > 1).any())


def _pairs(job: Job, parts: Partition, number: int, conflicts: Conflicts) -> exp.Query:
    """Query a dependency's tied values, to find those that are slips of the pen."""
    right = conflicts.rule.right
    return fill(
        "tied_slips",
        number=number,
        options=conflicts.table,
        patterns=parts.findings.patterns,
        right_side=term_columns(right),
        same_right=same(term_names(right), "o", "v"),
        text=job.joined_text(right, "o"),
    )
