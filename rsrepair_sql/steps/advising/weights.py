"""Saying when the shares remove many sound rows, or the lightest, and trying --reweight for it."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain, count

from rsrepair_sql.algorithms.raking import effective_rows
from rsrepair_sql.arrays import Ints
from rsrepair_sql.errors import listed, plural
from rsrepair_sql.problem import Plan
from rsrepair_sql.report.parts.decisions import Concern
from rsrepair_sql.report.parts.wording import percent, worth
from rsrepair_sql.rules.columns import folded
from rsrepair_sql.spelling import Setting, as_typed, command
from rsrepair_sql.steps.advising.share_cost import Plain
from rsrepair_sql.steps.advising.tolerance import at_tolerance, tolerance_flag
from rsrepair_sql.steps.advising.trials import LEAST_GAIN, Kept, Trials
from rsrepair_sql.steps.detecting.groups import Demand
from rsrepair_sql.steps.reweighting.factors import factors_for
from rsrepair_sql.steps.reweighting.tolerance import lowest_percent

# Shares are costly if they take this part of what is kept.
COSTLY = 0.05
# The rows that go are the lightest if they are so large a part of the kept, and weigh on average
# at most so much of what those do.
_NOTICEABLE, _LIGHT = 0.01, 0.8
# Lighter rows than these move no estimate.
_WEIGHTLESS = 0.005
_NAMED_RULES = 3


@dataclass(frozen=True, kw_only=True)
class Offer:
    """Flags under which these rows are a valid repair, with weights that restore the shares."""

    flags: list[Setting]
    kept: Kept
    effective_rows: float
    # Such as "keeps 40 rows and restores the shares by a column of weights".
    outcome: str


def offer_weights(trials: Trials, start: Plan | None, to_beat: float) -> Offer | None:
    """The best offer that keeps all live rows or, failing that, some. It beats `to_beat`."""
    parts, demands = trials.parts, trials.planner.demands
    if trials.job.options.in_place or all(not demand.from_preserve for demand in demands):
        return None
    offers = [_offer(trials, parts.rows * alive) for alive in trials.starts]
    has_choices = trials.has_conflicts or trials.job.rules.given.shares
    for tolerance in (Fraction(1), Fraction(1, 2), Fraction(1, 5)) if has_choices else ():
        if any(one and one.effective_rows > to_beat for one in offers) or not trials.has_time:
            break
        plan = trials.planner.trial(at_tolerance(trials, tolerance), start, trials.deadline)
        offers.append(_offer(trials, plan.kept) if plan else None)
    better = [one for one in offers if one and one.effective_rows > to_beat]
    return max(better, key=lambda one: one.effective_rows, default=None)


def _offer(trials: Trials, rows: Ints) -> Offer | None:
    """The --reweight flags that would keep these rows of each class, if weights exist for them."""
    job, parts, least = trials.job, trials.parts, lowest_percent(trials.parts, rows)
    is_all = bool((rows == parts.rows * ~(parts.barred | parts.outvoted)).all())
    kept = Kept(int(rows @ parts.weights.whole), int(rows.sum()), optimal=is_all)
    if least is None or not trials.allows(kept) or not (factors := factors_for(parts, rows)):
        return None
    taken = {folded(name) for name in job.table.names}
    names = chain(["weight", "new_weight"], (f"weight_{n}" for n in count(2)))
    name = next(name for name in names if name not in taken)
    # The tolerance is spelt out, as the figures are for this one.
    flags = [tolerance_flag(Fraction(least, 100))]
    flags[:0] = [Setting("--reweight", name)] if job.rules.given.reweight is None else []
    about = "" if is_all else "about "
    keeps = (
        f"keeps every sound {job.noun}" if is_all and job.rules.given.weight else trials.keeps(kept)
    )
    aim = "matches the target" if job.target else "restores the shares"
    outcome = (
        f"{keeps} and {aim} by a column of weights"
        f" ({about}{factors.effective_rows:,.0f} effective {job.noun}s)"
    )
    flags = trials.under_auto(*flags)
    return Offer(flags=flags, kept=kept, effective_rows=factors.effective_rows, outcome=outcome)


def costly_shares(
    trials: Trials, plan: Plan, plain: Plain, short: Mapping[Demand, int], *, is_repair: bool
) -> Concern | None:
    """A concern if the shares cost much. `short` has the plain rows of each short group."""
    job, parts = trials.job, trials.parts
    gain, cost = int(parts.rows @ plain.alive - plan.kept.sum()), plain.value - plan.bound
    if gain < LEAST_GAIN or cost < COSTLY * plan.value:
        return None
    lost = worth(parts.weights.in_units(cost), job.rules.given.weight, job.noun)
    part = percent(cost, int(parts.rows @ parts.weights.whole))
    message = f"Holding the shares costs at least {lost}, {part} of the table."
    cause = next((demand for demand in short if demand.from_preserve), None)
    if given := _given_shares_to_blame(trials, plan, plain, is_sure=cause is None):
        return trials.concern("costly_shares", gain, f"{message} Most of that is for {given}.")
    if cause is None:
        return trials.concern("costly_shares", gain, message)
    (size,) = trials.groups.counts_for(trials.groups.rows, [cause])
    rows = f"{short[cause]:,} of its {plural(size, job.noun)}"
    if job.target:
        share = percent(float(cause.share), 1)
        message += f" {cause.name} is {share} of the target, and has only {rows} to give."
    else:
        message += f" Without them, {cause.name} would keep only {rows}."
    offer = offer_weights(trials, plan, effective_rows(parts.weights.given, plan.kept))
    return _with_offer(trials, "costly_shares", gain, message, offer, is_repair=is_repair)


def _given_shares_to_blame(
    trials: Trials, plan: Plan, plain: Plain, *, is_sure: bool = False
) -> str:
    """Name the --share rules that the plain repair breaks, if they alone cost half of it all."""
    given = [demand for demand in trials.planner.demands if not demand.from_preserve]
    rows = trials.parts.rows * plain.alive
    counts, total = (
        trials.groups.counts_for(trials.parts.by_combination(rows), given),
        int(rows.sum()),
    )
    broken = [d.rule for d, count in zip(given, counts, strict=True) if not d.holds(count, total)]
    if broken and (is_sure or 2 * trials.estimate(given).value <= plain.value + plan.value):
        return listed(list(dict.fromkeys(broken)), _NAMED_RULES)
    return ""


def lightest_rows(trials: Trials, plan: Plan, plain: Plain, *, is_repair: bool) -> Concern | None:
    """A concern if the rows that go for the shares weigh much less than those that stay."""
    parts, name = trials.parts, trials.job.rules.given.weight
    lost = parts.rows * plan.alive - plan.kept
    gone, kept = int(lost.sum()), int(plan.kept.sum())
    if name is None or not kept or gone < max(LEAST_GAIN, _NOTICEABLE * kept):
        return None
    theirs, others = lost @ parts.weights.given / gone, plan.kept @ parts.weights.given / kept
    if not _WEIGHTLESS * others < theirs < _LIGHT * others:
        return None
    part, noun = percent(float(theirs), float(others)), trials.job.noun
    message = (
        f"Holding the shares removes {gone:,} sound {noun}s, and takes the lightest: their mean"
        f" weight is {part} of the kept {noun}s'. If {name} has a survey's weights, those"
        " are the people who were oversampled, and weighted estimates move."
    )
    if given := _given_shares_to_blame(trials, plan, plain):
        return trials.concern("lightest_rows", gone, f"{message} Most of them go for {given}.")
    offer = offer_weights(trials, plan, to_beat=0)
    offer = offer if offer and offer.kept.rows >= kept + gone / 2 else None
    return _with_offer(trials, "lightest_rows", gone, message, offer, is_repair=is_repair)


def _with_offer(
    trials: Trials, kind: str, rows: int, message: str, offer: Offer | None, *, is_repair: bool
) -> Concern:
    """Build a concern, with the offer's flags and outcome as advice if there is one."""
    if offer is None:
        return trials.concern(kind, rows, message)
    advice = f"{as_typed(offer.flags)} {offer.outcome}."
    if not is_repair:  # no other command takes these flags
        return trials.concern(kind, rows, f"{message} In {command('repair')}, {advice}")
    return trials.concern(kind, rows, f"{message} {advice}", offer.flags, offer.kept.rows)
