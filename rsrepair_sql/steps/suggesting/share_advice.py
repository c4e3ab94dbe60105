"""Which groups a suggested rule would hurt, and which groups should get no floor."""

from collections.abc import Sequence

import numpy as np
from sqlglot import exp

from rsrepair_sql.arrays import Ints
from rsrepair_sql.engines.templates import all_of, fill, same
from rsrepair_sql.report.parts.figures import GroupLoss
from rsrepair_sql.rules.shares import Group
from rsrepair_sql.steps.detecting.groups import Groups
from rsrepair_sql.steps.evidence.scoring import Votes
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.terms import term_columns, term_names

# A group is tiny below both of these. One row more or less then moves its share by a tenth.
_TINY_ROWS, _TINY_PART = 10, 0.01
# A value in fewer rows than this part is taken for a mistake if one rule removes most of them.
_SMALL_PART = 0.02


def rows_lost(job: Job, groups: Groups, votes: Votes) -> Ints:
    """For each combination of the share columns' values."""
    same_value = exp.column("y", "o").eq(term_columns([votes.right], "p")[0])
    query = fill(
        "losing_groups",
        options=votes.options,
        rows=job.counted_rows((*votes.left, votes.right, *groups.terms)),
        groups=groups.table,
        key=term_columns(votes.left),
        same_option=all_of([same(term_names(votes.left), "p", "o"), same_value]),
        same_group=groups.match(),
    )
    return groups.totals(job.engine.arrays(query))


def group_losses(groups: Groups, lost: Ints) -> tuple[GroupLoss, ...]:
    """The groups that lose rows, the hardest hit first."""
    pairs = zip(groups.counts(), groups.by_value(lost), strict=True)
    losses = [GroupLoss(**vars(group), removed=removed) for group, removed in pairs if removed]
    return tuple(sorted(losses, key=lambda loss: -loss.removed / loss.rows))


def floors_to_drop(job: Job, groups: Groups, losses: Sequence[Ints]) -> tuple[int, tuple[str, ...]]:
    """The `min_group` and `exempt` that keep gaps and typos from getting a share to defend."""
    total, least, exempt = int(groups.rows.sum()), 0, []
    for grouping in groups.groupings:
        sizes = grouping.totals(groups.rows)
        tiny = sizes[sizes < min(_TINY_ROWS, _TINY_PART * total)]
        least = max(least, int(tiny.max(initial=-1)) + 1)
    for grouping in groups.groupings:
        sizes = grouping.totals(groups.rows)
        names = tuple(job.rules.terms[term].rule_text for term in grouping.terms)
        lost = np.max([np.zeros_like(sizes), *map(grouping.totals, losses)], axis=0)
        is_mistake = (sizes >= least) & (sizes < _SMALL_PART * total) & (2 * lost > sizes)
        for values, mistake in zip(grouping.values, is_mistake, strict=True):
            if None in values:
                exempt.append(str(Group((names[values.index(None)],), (None,))))
            elif mistake:
                exempt.append(str(Group(names, values)))
    return least, tuple(dict.fromkeys(exempt))
