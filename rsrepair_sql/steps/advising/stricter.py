"""Trying flags that ask for more: --preserve on a further column, and --majority.

These can leave no repair, or one past --max-removed, and are then not advised.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from rsrepair_sql import limits
from rsrepair_sql.arrays import Bools, Ints, factorize, firsts, size_of, sum_by
from rsrepair_sql.engines.templates import columns, fill, select
from rsrepair_sql.errors import NoRepairError
from rsrepair_sql.report.parts.decisions import Concern
from rsrepair_sql.rules.columns import Term
from rsrepair_sql.rules.shares import format_fraction
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.advising.trials import LEAST_GAIN, Kept, Trials
from rsrepair_sql.steps.advising.weights import COSTLY, offer_weights
from rsrepair_sql.steps.detecting.demands import preserving
from rsrepair_sql.steps.detecting.groups import Grouping, Values
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.partitioning.partition import Partition
from rsrepair_sql.steps.reweighting.factors import factors_for
from rsrepair_sql.steps.selecting.class_rows import classified, spread_to_patterns
from rsrepair_sql.steps.solving.no_repair import wiped_floors, wiping
from rsrepair_sql.steps.solving.planner import Planner


@dataclass(frozen=True)
class Tried:
    """A sentence of advice, with its flags and the rows that they keep, or on why there is none."""

    sentence: str = ""
    flags: Sequence[Setting] = ()
    rows: int = 0

    def after(self, message: str) -> str:
        """Append the trial's advice to a message."""
        return f"{message} {self.sentence}".rstrip()

    def concern(self, trials: Trials, kind: str, rows: int, message: str) -> Concern:
        """Make a concern of the message plus this trial's advice and flags."""
        return trials.concern(kind, rows, self.after(message), self.flags, self.rows)


def try_majority(trials: Trials, majority: Fraction) -> Tried:
    """Try a repair under this --majority, and word the advice if it is allowed."""
    job = trials.job
    job = job.with_settings(majority=majority)
    parts = trials.parts.under_majority_of(job)
    own = _trials_of(trials, job, parts, [alive & ~parts.outvoted for alive in trials.starts])
    if own is None or not _is_allowed(own, kept := own.search(own.planner.demands, None)):
        return Tried()
    flags = trials.under_auto(Setting("--majority", format_fraction(majority)))
    if job.rules.given.reweight is not None:  # it would choose another tolerance
        return Tried(f"{job.pasted(flags)} would forbid it at that key.", flags)
    sentence = f"{job.pasted(flags)} would forbid it at that key, and {own.keeps(kept)}."
    return Tried(sentence, flags, kept.rows)


def try_preserving(trials: Trials, term: Term, rows_kept: int) -> Tried:
    """What to say of --preserve on this column, for a repair that now keeps `rows_kept`."""
    job = trials.job
    if job.target:  # it has no shares for this column
        return Tried()
    if not (split := _split_by(job, trials.parts, term)):
        return Tried()
    parts, classes = split
    if wiped := wiped_floors(parts):
        return Tried(f"Its shares cannot be held, since {wiping(job, parts, wiped)}.")
    if (own := _trials_of(trials, job, parts, [alive[classes] for alive in trials.starts])) is None:
        return Tried()
    flag = Setting("--preserve", term.rule_text)
    # Starting the solver takes longer than most jobs, so it needs a reason.
    flags, kept = trials.under_auto(flag), own.estimate(own.planner.demands, by_solver=False)
    if own.has_conflicts and _is_costly(kept, rows_kept):
        kept = max(kept, own.search(own.planner.demands, None))
    if not _is_allowed(own, kept):
        return Tried()
    if job.rules.given.reweight is not None:
        return Tried(f"To hold the shares, add {job.pasted(flags)}.", flags)
    is_ruinous = 2 * kept.rows < rows_kept
    # Weights that restore this column could undo what a --share asks for.
    if _is_costly(kept, rows_kept) and not job.rules.given.shares:
        offer = offer_weights(own, None, to_beat=kept.rows if job.rules.weight is None else 0)
        if offer:
            weighted = [flag, *offer.flags]
            sentence = (
                f"{job.pasted(weighted)} {offer.outcome}. {job.pasted(flags)} alone holds them by"
                f" removing rows, and {own.keeps(kept)}."
            )
            return Tried(
                sentence, *((weighted, offer.kept.rows) if is_ruinous else (flags, kept.rows))
            )
    if is_ruinous:
        return Tried("Holding its shares too may cost over half of the rows that are left.")
    sentence = f"To hold the shares, add {job.pasted(flags)}, which {own.keeps(kept)}."
    return Tried(sentence, flags, kept.rows)


def _is_costly(kept: Kept, rows_now: int) -> bool:
    """Whether the trial keeps markedly fewer rows than the present repair."""
    return rows_now - kept.rows >= max(LEAST_GAIN, COSTLY * kept.rows)


def _trials_of(trials: Trials, job: Job, parts: Partition, starts: list[Bools]) -> Trials | None:
    """Trials of a changed job within the same deadline, unless it is refused."""
    try:
        planner = Planner(job, parts, trials.planner.solver)
    except NoRepairError:
        return None
    return Trials(job, parts, planner, starts, algorithm=trials.algorithm, deadline=trials.deadline)


def _is_allowed(trials: Trials, kept: Kept) -> bool:
    """Whether such a repair would be written, with its weights if the job asks for those."""
    parts, has_weights = trials.parts, trials.job.rules.given.reweight is not None
    return trials.allows(kept) and (
        not has_weights or bool(factors_for(parts, parts.rows * trials.starts[0]))
    )


def _split_by(job: Job, parts: Partition, term: Term) -> tuple[Partition, Ints] | None:
    """The partition with this column preserved too, and the former class of each new one."""
    patterns = spread_to_patterns(job, parts, np.ones(len(parts.rows), bool))
    rows = classified(job, parts, parts.labelling.rows, patterns, ["class_id"])
    value = job.text_to_show(term.sql, term.column or 0)
    stored = job.engine.store("by_value", fill("classes_by_value", classified=rows, value=value))
    named = select(stored, *columns(["value_id", "value"])).distinct().order_by("value_id")
    values: list[Values] = [row[1:] for row in job.engine.fetch(named.limit(limits.GROUPS + 1))]
    names = ["class_id", "value_id", "n"]
    found = job.engine.arrays(select(stored, *columns(names)))
    order = np.lexsort((found["value_id"], found["class_id"]))
    classes, value_ids, counts = (found[name][order].astype(np.int64) for name in names)
    combinations, groups = factorize(parts.combinations[classes], value_ids), parts.findings.groups
    if len(values) > limits.GROUPS or size_of(combinations) > limits.GROUP_COMBINATIONS:
        return None
    first = firsts(combinations)
    added = Grouping(term.label, (), values, value_ids[first])
    sizes = sum_by(combinations, counts, len(first))
    groups = groups.refined(parts.combinations[classes[first]], sizes)
    floors = preserving(job, added, sizes)
    groups = replace(
        groups, groupings=[*groups.groupings, added], demands=[*groups.demands, *floors]
    )
    return (parts.split(classes, counts, combinations, groups), classes) if floors else None
