"""Wording why no weights restore the shares of a plan."""

from dataclasses import replace

import numpy as np

from rsrepair_sql.arrays import factorize, float_sum_by
from rsrepair_sql.errors import NoRepairError, plural
from rsrepair_sql.problem import Plan
from rsrepair_sql.report.parts.wording import named_value
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.partitioning.partition import Partition
from rsrepair_sql.steps.reweighting.factors import (
    factors_for,
    margins_of,
    smallest_max_weight,
    wanted_total,
    weight_totals,
)
from rsrepair_sql.steps.reweighting.tolerance import lowest_percent
from rsrepair_sql.steps.selecting.reasons import reasons_for
from rsrepair_sql.steps.solving.exempting import exempting

# Raking gives up before a factor is as large as one over this.
_NEXT_TO_NOTHING = 1e-7
_GROUPS_TRIED = 5


def no_weights(job: Job, parts: Partition, plan: Plan) -> NoRepairError:
    """The error for a plan that has no factors."""
    causes = (_low_cap, _low_tolerance, _weightless_group, _lost_combination)
    return NoRepairError(next(filter(None, (cause(job, parts, plan) for cause in causes))))


def _low_cap(job: Job, parts: Partition, plan: Plan) -> str:
    """Name the smallest --max-weight that works, if the cap is the obstacle."""
    if not (cap := job.rules.given.max_weight) or not (plain := factors_for(parts, plan.kept)):
        return ""
    least = Setting("--max-weight", f"{smallest_max_weight(parts, plan.kept, plain, cap):.12g}")
    return (
        f"No weights within {cap:.12g} times their mean give every group its total. The smallest"
        f" cap that does is {least}. Use that, or preserve fewer or wider groups."
    )


def _low_tolerance(job: Job, parts: Partition, plan: Plan) -> str:
    """Name a --tolerance that keeps the rows the weights need, if there is one."""
    live = parts.rows * plan.alive
    if not factors_for(parts, live) or (percent := lowest_percent(parts, live)) is None:
        return ""
    given = Setting("--tolerance", job.rules.given.settings()["tolerance"])
    return (
        f"No weights restore the shares, since at {given} they remove sound rows that the weights"
        f" need. {Setting('--tolerance', f'{percent}%')} keeps those."
    )


def _weightless_group(job: Job, parts: Partition, plan: Plan) -> str:
    """The message on a preserved group whose kept rows weigh nothing, if there is one."""
    before, after = weight_totals(parts, parts.rows), weight_totals(parts, plan.kept)
    for grouping, margin in margins_of(parts.findings.groups, before).items():
        left = float_sum_by(margin.groups, after, len(margin.targets))
        # A target's counts are on another scale than the input's weights.
        due = margin.targets * before.sum() / (wanted_total(parts.findings.groups, before) or 1)
        for value in np.flatnonzero((margin.targets > 0) & (left <= _NEXT_TO_NOTHING * due)):
            name = named_value(grouping.label, grouping.text(int(value)))
            give_up = f"give up the group with {Setting('--exempt')}"
            if left[value] > 0:
                return (
                    f"No weights can restore {name}, since its rows that stay weigh next to"
                    f" nothing: {left[value]:.3g} of {due[value]:.3g}. Check"
                    f" {Setting('--weight', job.rules.given.weight)}, or {give_up}."
                )
            what = "row with a weight above 0" if parts.problem.weighted else "row"
            return (
                f"No weights can restore {name}, since the repair keeps no such {what}. Keep one"
                f" with {Setting('--protect')}, or {give_up}."
            )
    return ""


def _lost_combination(job: Job, parts: Partition, plan: Plan) -> str:
    """Name the largest combination that is gone, and what removed it."""
    groups, before = parts.findings.groups, weight_totals(parts, parts.rows)
    margins = margins_of(groups, before)
    labels = " and ".join(grouping.label for grouping in margins)
    if len(margins) == 1:
        return (
            f"No weights restore {labels}, since one group would need over ten million times the"
            f" factor of another. Check {Setting('--weight')}, or give up that group with"
            f" {Setting('--exempt')}."
        )
    cells = factorize(*(grouping.of_combination for grouping in margins))
    had, left = (np.bincount(cells, n) for n in (before, weight_totals(parts, plan.kept)))
    if not (lost := had * (left <= _NEXT_TO_NOTHING * had)).any():
        cause = ": the table lacks combinations of them that the target needs" if job.target else ""
        return (
            f"No weights were found that restore {labels} together{cause}. Preserve fewer columns."
        )
    is_member = cells == lost.argmax()
    example = int(is_member.argmax())
    name = " and ".join(named_value(g.label, g.text(g.of_combination[example])) for g in margins)
    reasons = reasons_for(job, parts, plan.kept)
    removed = (parts.rows - plan.kept) * is_member[parts.combinations]
    reason = reasons.labels[int(np.bincount(reasons.of_class, removed).argmax())]
    remedy = "loosen the shares" if reason == "share" else f"spare those rows from {reason}"
    if flags := _exemption_with_weights(job, parts, plan):
        remedy = f"give up a group with {job.pasted(flags)}, which has such weights"
    what = "nothing" if not left[lost.argmax()] else "next to no weight"
    rows, more = plural(int(groups.rows[is_member].sum()), job.noun), np.count_nonzero(lost) - 1
    others = f", nor of {plural(int(more), 'more combination')}" if more else ""
    return (
        f"No weights restore {labels} together, since the repair keeps {what} of {name}"
        f" ({rows}){others}. Preserve fewer columns, or {remedy}."
    )


def _exemption_with_weights(job: Job, parts: Partition, plan: Plan) -> list[Setting]:
    """Try to give up one of the groups that keep the least of their rows."""
    groups = parts.findings.groups
    preserved = [demand for demand in groups.demands if demand.from_preserve]
    kept = groups.counts_for(parts.by_combination(plan.kept), preserved)
    rates = {demand: count / demand.share for demand, count in zip(preserved, kept, strict=True)}
    for demand in sorted(preserved, key=lambda demand: rates[demand])[:_GROUPS_TRIED]:
        fewer = replace(groups, demands=[other for other in groups.demands if other != demand])
        freed = replace(parts, findings=replace(parts.findings, groups=fewer))
        if factors_for(freed, plan.kept) and (exemption := exempting(job, groups, [demand], 1)):
            return exemption.flags
    return []
