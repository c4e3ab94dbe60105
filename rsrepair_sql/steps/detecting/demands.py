"""Turning the shares, --preserve and its exemptions into demands on the groups that exist."""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction

from rsrepair_sql.arrays import Ints
from rsrepair_sql.errors import Mistakes, RepairError, shorten, suggest
from rsrepair_sql.report.parts.wording import Code
from rsrepair_sql.rules.binding import Terms
from rsrepair_sql.rules.shares import Share
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.detecting.group_values import joined, matching, named_by
from rsrepair_sql.steps.detecting.groups import Demand, Grouping, Groups, Values
from rsrepair_sql.steps.detecting.target_shares import target_shares
from rsrepair_sql.steps.job import Job

# For each demand that an operator makes, whether it is a ceiling.
_IS_CEILING = {">=": [False], "<=": [True], "=": [False, True]}


def with_demands(job: Job, groups: Groups) -> Groups:
    """The groups with the floors and ceilings of --share, and then the floors of --preserve."""
    if not len(groups.rows):
        return groups
    groupings = {grouping.terms: grouping for grouping in groups.groupings}
    demands, mistakes, targets = _given_demands(job, groupings), Mistakes(), {}
    preserved = [groupings[terms] for terms in job.rules.preserve_terms]
    exempt = _exempt_groups(job, preserved)
    for grouping in preserved:
        floors = preserving(job, grouping, groups.rows)
        floors = [floor for floor in floors if (grouping, floor.value) not in exempt]
        if not floors:
            job.warnings.append(
                f"Every group of {grouping.label} is exempt or under {Setting('--min-group')}, so"
                f" {Setting('--preserve')} holds nothing there."
            )
        if job.target:
            floorless = set(range(len(grouping.values))) - {floor.value for floor in floors}
            shares = target_shares(job, grouping, groups.rows, floorless, mistakes)
            floors = [replace(floor, share=shares[floor.value]) for floor in floors]
            targets[grouping.terms] = shares
        demands += floors
    mistakes.raise_any()
    population = job.target.total if job.target else None
    return replace(groups, demands=demands, target_shares=targets, population=population)


def _given_demands(job: Job, groupings: Mapping[Terms, Grouping]) -> list[Demand]:
    """The floors and ceilings of --share."""
    mistakes, demands = Mistakes(), []
    for share, terms in zip(job.rules.given.shares, job.rules.share_terms, strict=True):
        with mistakes.noted():
            if (value := _find_value(job, share, groupings[terms])) is not None:
                demands += [
                    Demand(
                        rule=str(share),
                        grouping=groupings[terms],
                        value=value,
                        share=share.fraction,
                        is_ceiling=is_ceiling,
                    )
                    for is_ceiling in _IS_CEILING[share.operator]
                ]
    mistakes.raise_any()
    return demands


def preserving(job: Job, grouping: Grouping, rows: Ints) -> list[Demand]:
    """The floors of --preserve for the groups that are large enough. `rows` go by combination."""
    given, total = job.rules.given, int(rows.sum())
    return [
        Demand(
            rule=str(Setting("--preserve", grouping.label)),
            grouping=grouping,
            value=value,
            share=Fraction(count, total),
            tolerance=given.tolerance,
            rounds_down=True,
            from_preserve=True,
        )
        for value, count in enumerate(grouping.totals(rows).tolist())
        if count >= given.min_group
    ]


def _exempt_groups(job: Job, preserved: list[Grouping]) -> set[tuple[Grouping, int]]:
    """A value of one column exempts every group of an intersection that has it."""
    exempt = set()
    for group, terms in zip(job.rules.given.exempt, job.rules.exempt_terms, strict=True):
        within = [grouping for grouping in preserved if set(terms) <= set(grouping.terms)]
        found = {
            (grouping, value)
            for grouping in within
            for value in matching(job, terms, group.values, grouping.values_of(terms))
        }
        in_target = job.target and any(
            named_by(job, grouping.terms, list(job.target.amounts[grouping.terms]))
            for grouping in within
        )
        if not (found or in_target):
            # A job that runs every week must not fail in the week that the typo is gone.
            hint = _nearest(group.values, within[0].values_of(terms))
            job.warnings.append(f"No row has the value in {Setting('--exempt', group)}. {hint}")
        exempt |= found
    return exempt


def _find_value(job: Job, share: Share, grouping: Grouping) -> int | None:
    """Find the group that a share names; if none, warn where the rule holds, else raise."""
    alike = matching(job, grouping.terms, share.values, grouping.values)
    if len(alike) == 1:
        return alike[0]
    hint = _nearest(share.values, grouping.values)
    if not alike and (share.operator == "<=" or (share.operator == "=" and not share.fraction)):
        # This is what a repair under the same rule can look like.
        job.warnings.append(f"No row has the value in {share}, so it holds. {hint}")
        return None
    raise RepairError(f"{grouping.label} has no value {shorten(joined(share.values))!r}. {hint}")


def _nearest(wanted: Values, existing: list[Values]) -> str:
    """Word a hint for a value not found: the code for a label, or similar values."""
    codes = (value for values in existing for value in values if isinstance(value, Code))
    if code := next((one for one in codes if one.label in wanted), None):
        return f"Rules see codes and not labels, so write {code} for {code.label}."
    return suggest(joined(wanted), list(dict.fromkeys(map(joined, existing))), "values")
