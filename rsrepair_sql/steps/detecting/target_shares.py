"""Matching the values of a target to the groups that the table has."""

import re
from collections import defaultdict
from collections.abc import Callable, Container, Hashable
from fractions import Fraction

from rsrepair_sql.arrays import Ints
from rsrepair_sql.errors import Mistakes, listed, suggest
from rsrepair_sql.report.parts.wording import Code, named_value, percent, same_for
from rsrepair_sql.rules.shares import Group
from rsrepair_sql.rules.target import Values
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.detecting.group_values import joined, meaning_of, named_by
from rsrepair_sql.steps.detecting.groups import Grouping, group_text
from rsrepair_sql.steps.job import Job

_TOTAL = re.compile(r"(grand )?totals?( .*)?|all( .*)?|both( .*)?|overall|sum", re.IGNORECASE)


def target_shares(
    job: Job, grouping: Grouping, rows: Ints, floorless: Container[int], mistakes: Mistakes
) -> list[Fraction]:
    """Each group's share in the target. `rows` go by combination.

    A value that only one side has is a mistake, unless it gets no floor. If the table has it, it
    then keeps its share of the input, and the target's values divide the rest.
    """
    assert job.target
    amounts, unmatched = [Fraction(0)] * len(grouping.values), []
    find = _finder(job, grouping)
    for values, amount in job.target.amounts[grouping.terms].items():
        if (place := find(values)) is None:
            unmatched.append(values)
            continue
        if amounts[place] and job.target.is_margins:
            mistakes.add(
                f"The target has 2 lines for {named_value(grouping.label, grouping.text(place))},"
                f" one of them as {joined(values)!r}. Keep one."
            )
        amounts[place] += amount
    lacking = [place for place, amount in enumerate(amounts) if not amount]
    if totals := _totals_among(job, grouping, unmatched):
        mistakes.add(
            f"The target has {named_value(grouping.label, group_text(totals[0]))}, which looks like"
            " a total of its other lines, and would count everyone twice. Delete such lines."
        )
    _note_values_of_target(
        job, grouping, [values for values in unmatched if values not in totals], lacking, mistakes
    )
    zeros = set(map(find, job.target.zeros[grouping.terms]))
    floored = [place for place in lacking if place not in floorless]
    _note_zeros(job, grouping, [n for n in floored if n in zeros], mistakes)
    _note_values_of_table(
        job, grouping, [n for n in floored if n not in zeros], unmatched, mistakes
    )
    sizes = grouping.totals(rows).tolist()
    own = {place: Fraction(sizes[place], sum(sizes)) for place in lacking}
    if own:
        names = [named_value(grouping.label, grouping.text(place)) for place in own]
        job.warnings.append(
            f"The target lacks {listed(names, 3)}, so the other values of {grouping.label} divide"
            f" only the {percent(float(1 - sum(own.values())), 1)} that they have in the input."
        )
    scale = (1 - sum(own.values())) / (sum(amounts) or Fraction(1))
    return [own.get(place, amount * scale) for place, amount in enumerate(amounts)]


def _finder(job: Job, grouping: Grouping) -> Callable[[Values], int | None]:
    """What finds the one group with these values: by their spelling, meaning or labels."""
    forms: list[Callable[[Values], Hashable]] = [
        tuple,
        meaning_of(job, grouping.terms, of_any_type=True),
        lambda values: tuple(one.label if isinstance(one, Code) else one for one in values),
    ]
    places = [defaultdict[Hashable, list[int]](list) for _ in forms]
    for form, own in zip(forms, places, strict=True):
        for place, values in enumerate(grouping.values):
            own[form(values)].append(place)

    def find(values: Values) -> int | None:
        """Find the one group that matches a target's values, trying each form; else None."""
        for spelt in (values, tuple(None if text == "NULL" else text for text in values)):
            for form, own in zip(forms, places, strict=True):
                if len(found := own[form(spelt)]) == 1:
                    return found[0]
        return None

    return find


def _totals_among(job: Job, grouping: Grouping, unmatched: list[Values]) -> list[Values]:
    """The values that are named as totals, if they are as large as all the others together."""
    named = [values for values in unmatched if any(_TOTAL.fullmatch(v or "") for v in values)]
    return named if _part_of_target(job, grouping, named) >= Fraction(49, 100) else []


def _part_of_target(job: Job, grouping: Grouping, values: list[Values]) -> Fraction:
    """The fraction of the target's total that these groups make up."""
    assert job.target
    amounts = job.target.amounts[grouping.terms]
    return sum((amounts[one] for one in values), Fraction()) / sum(amounts.values())


def _note_zeros(job: Job, grouping: Grouping, places: list[int], mistakes: Mistakes) -> None:
    """Note the groups with a floor that the target counts as 0."""
    if places:
        mistakes.add(
            f"The table has {named_value(grouping.label, grouping.text(places[0]))}, and the target"
            f" counts 0 of them.{same_for(len(places) - 1, 'value')} Mend the target, leave such"
            f" rows out with {Setting('--eligible')}, or keep them at their share of the input with"
            f" {_exempting(job, grouping, grouping.values[places[0]])}."
        )


def _note_values_of_target(
    job: Job, grouping: Grouping, unmatched: list[Values], lacking: list[int], mistakes: Mistakes
) -> None:
    """Note the target's values that no row has: as a warning if they get no floor."""
    exempt = named_by(job, grouping.terms, unmatched)
    missed = [] if job.rules.given.min_group else [v for v in unmatched if v not in exempt]
    if missed:
        others = [joined(grouping.values[n]) for n in lacking or range(len(grouping.values))]
        mistakes.add(
            f"The target has {named_value(grouping.label, group_text(missed[0]))}, and no row"
            f" has.{same_for(len(missed) - 1, 'value')}"
            f" {suggest(joined(missed[0]), others, 'unmatched values' if lacking else 'values')}"
            " Mend the target, or leave that value out with"
            f" {_exempting(job, grouping, missed[0])}."
        )
    elif unmatched:
        names = [named_value(grouping.label, group_text(values)) for values in unmatched]
        rest = 1 - _part_of_target(job, grouping, unmatched)
        job.warnings.append(
            f"No row has {listed(names, 3)}, so the other values of {grouping.label} stand for the"
            f" whole target, of which they are {percent(float(rest), 1)}."
        )


def _note_values_of_table(
    job: Job, grouping: Grouping, lacking: list[int], unmatched: list[Values], mistakes: Mistakes
) -> None:
    """Note the groups with a floor that the target lacks."""
    if not lacking:
        return
    assert job.target
    values = grouping.values[lacking[0]]
    others = list(map(joined, unmatched or job.target.amounts[grouping.terms]))
    mistakes.add(
        f"The table has {named_value(grouping.label, grouping.text(lacking[0]))}, and the target"
        f" has not.{same_for(len(lacking) - 1, 'value')}"
        f" {suggest(joined(values), others, 'unmatched values' if unmatched else 'values')} Mend"
        f" one of them, leave such rows out with {Setting('--eligible')}, or keep them with"
        f" {_exempting(job, grouping, values)}."
    )


def _exempting(job: Job, grouping: Grouping, values: Values) -> str:
    """Write the --exempt setting that would exempt this group, ready to paste."""
    names = tuple(job.rules.terms[term].rule_text for term in grouping.terms)
    return job.pasted([Setting("--exempt", Group(names, values).shortest_text())])
