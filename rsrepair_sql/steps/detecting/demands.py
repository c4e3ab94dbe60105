"""Turning the shares, --preserve and its exemptions into demands on the groups that exist."""

import unicodedata
from dataclasses import replace
from decimal import Decimal, InvalidOperation
from fractions import Fraction

from rsrepair_sql.arrays import Ints
from rsrepair_sql.errors import Mistakes, RepairError, shorten, suggest
from rsrepair_sql.rules.binding import Terms
from rsrepair_sql.rules.normalizing import normal_form
from rsrepair_sql.rules.shares import Share
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.detecting.groups import Demand, Grouping, Groups, Values
from rsrepair_sql.steps.job import Job

# For each demand that an operator makes, whether it is a ceiling.
_IS_CEILING = {">=": [False], "<=": [True], "=": [False, True]}


def with_demands(job: Job, groups: Groups) -> Groups:
    return replace(groups, demands=_demands(job, groups) if len(groups.rows) else [])


def _demands(job: Job, groups: Groups) -> list[Demand]:
    """The floors and ceilings of --share, and then the floors of --preserve."""
    groupings, rows = {grouping.terms: grouping for grouping in groups.groupings}, groups.rows
    given, mistakes, demands = job.rules.given, Mistakes(), []
    for share, terms in zip(given.shares, job.rules.share_terms, strict=True):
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
    preserved = [groupings[terms] for terms in job.rules.preserve_terms]
    exempt = _exempt_groups(job, preserved)
    for grouping in preserved:
        floors = [d for d in preserving(job, grouping, rows) if (grouping, d.value) not in exempt]
        if not floors:
            job.warnings.append(
                f"Every group of {grouping.label} is exempt or under {Setting('--min-group')}, so"
                f" {Setting('--preserve')} holds nothing there."
            )
        demands += floors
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
            for value in _matching(job, terms, group.values, grouping.values_of(terms))
        }
        if not found:
            # A job that runs every week must not fail in the week that the typo is gone.
            hint = _nearest(group.values, within[0].values_of(terms))
            job.warnings.append(f"No row has the value in {Setting('--exempt', group)}. {hint}")
        exempt |= found
    return exempt


def _find_value(job: Job, share: Share, grouping: Grouping) -> int | None:
    alike = _matching(job, grouping.terms, share.values, grouping.values)
    if len(alike) == 1:
        return alike[0]
    hint = _nearest(share.values, grouping.values)
    if not alike and (share.operator == "<=" or (share.operator == "=" and not share.fraction)):
        # This is what a repair under the same rule can look like.
        job.warnings.append(f"No row has the value in {share}, so it holds. {hint}")
        return None
    raise RepairError(f"{grouping.label} has no value {shorten(_joined(share.values))!r}. {hint}")


def _matching(job: Job, terms: Terms, wanted: Values, existing: list[Values]) -> list[int]:
    """The places of the values that are spelt as wanted, or else that mean the same."""
    table = job.table
    # Numbers and booleans of JSON and Excel are held as text, but spelt by us.
    spelt_here = frozenset() if table.origin.all_text else table.untyped
    sources = [job.rules.terms[term].column for term in terms]
    is_text = [
        i is not None and table.types[i] == "VARCHAR" and i not in spelt_here for i in sources
    ]

    is_normalized = [i is not None and job.rules.columns[i].is_normalized for i in sources]

    def meaning(values: Values) -> tuple[object, ...]:
        pairs = zip(values, is_normalized, strict=True)
        texts = [normal_form(text) if text and is_own else text for text, is_own in pairs]
        return tuple(map(_meaning, texts, is_text))

    exact = [index for index, values in enumerate(existing) if values == wanted]
    return exact or [n for n, values in enumerate(existing) if meaning(values) == meaning(wanted)]


def _joined(values: Values) -> str:
    return ", ".join("NULL" if value is None else value for value in values)


def _nearest(wanted: Values, existing: list[Values]) -> str:
    return suggest(_joined(wanted), list(dict.fromkeys(map(_joined, existing))), "values")


def _meaning(value: str | None, is_text: bool) -> object:
    """Values of other types have several spellings: 1 and 1.0, true and TRUE."""
    if value is None or is_text:
        return value and unicodedata.normalize("NFC", value)
    try:
        return Decimal(value) if Decimal(value).is_finite() else value.lower()
    except InvalidOperation:
        return value.lower()
