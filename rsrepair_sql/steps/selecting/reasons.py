"""Why a class loses rows, as `removed_by` and the column `_rsrepair_reason` say it."""

from dataclasses import dataclass

import numpy as np

from rsrepair_sql.arrays import Ints
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.partitioning.partition import Partition


@dataclass(frozen=True, kw_only=True)
class Reasons:
    """Why each class loses rows: an index into `labels`, which start with the rules' own."""

    labels: list[str]
    of_class: Ints


def reasons_for(job: Job, parts: Partition, kept: Ints) -> Reasons:
    """The first rule that a class breaks, alone or with a kept row, else --majority or shares."""
    labels = [rule.label for rule in parts.findings.removing_rules]
    of_class = np.full(len(parts.rows), len(labels))
    if job.rules.given.majority:
        labels.append("majority")
        of_class[~parts.outvoted] += 1
    for choices in reversed(parts.choices):
        of_class[choices.beaten_by(kept > 0)] = labels.index(choices.label)
    of_class[parts.barred] = parts.barred_by[parts.barred]
    if parts.lost_for is not None:
        of_class = np.where(parts.lost_for >= 0, parts.lost_for, of_class)
    # With no shares, only a heuristic removes a row that it could have kept.
    last = "share" if job.rules.groupings or job.rules.unit is not None else "heuristic"
    return Reasons(labels=[*labels, last], of_class=of_class)
