"""Finding the groups that a user means by a value, such as 1.0 for 1."""

import unicodedata
from collections.abc import Callable, Hashable, Sequence
from decimal import Decimal, InvalidOperation

from rsrepair_sql.rules.binding import Terms
from rsrepair_sql.rules.normalizing import normal_form
from rsrepair_sql.rules.target import Values
from rsrepair_sql.steps.job import Job


def joined(values: Values) -> str:
    """Write a group's values with commas between them, and NULL for a missing one."""
    return ", ".join("NULL" if value is None else value for value in values)


def matching(job: Job, terms: Terms, wanted: Values, existing: Sequence[Values]) -> list[int]:
    """The places of the values that are spelt as wanted, or else that mean the same."""
    meaning = meaning_of(job, terms)
    exact = [index for index, values in enumerate(existing) if values == wanted]
    return exact or [n for n, values in enumerate(existing) if meaning(values) == meaning(wanted)]


def named_by(job: Job, terms: Terms, existing: Sequence[Values]) -> set[Values]:
    """Those of these values of `terms` that any --exempt names."""
    found = set()
    for group, own in zip(job.rules.given.exempt, job.rules.exempt_terms, strict=True):
        if set(own) <= set(terms):
            parts = [tuple(values[terms.index(term)] for term in own) for values in existing]
            found |= {existing[place] for place in matching(job, own, group.values, parts)}
    return found


def meaning_of(
    job: Job, terms: Terms, *, of_any_type: bool = False
) -> Callable[[Values], Hashable]:
    """What gives the values of these terms one form, however they are spelt.

    A text column has only Unicode's forms, unless `of_any_type` reads its numbers too.
    """
    table = job.table
    # Numbers and booleans of JSON and Excel are held as text, but spelt by us.
    spelt_here = frozenset() if table.origin.all_text else table.untyped
    sources = [job.rules.terms[term].column for term in terms]
    is_text = [
        i is not None and table.types[i] == "VARCHAR" and i not in spelt_here for i in sources
    ]
    is_normalized = [i is not None and job.rules.columns[i].is_normalized for i in sources]

    def meaning(value: str | None, place: int) -> Hashable:
        """Reduce a value to a form in which its equivalent spellings compare equal."""
        if not value:
            return value
        value = normal_form(value) if is_normalized[place] else unicodedata.normalize("NFC", value)
        if is_text[place] and not of_any_type:
            return value
        try:
            return Decimal(value) if Decimal(value).is_finite() else value.lower()
        except InvalidOperation:
            is_truth = value.lower() in ("true", "false")
            return value.lower() if is_truth or not is_text[place] else value

    return lambda values: tuple(meaning(value, place) for place, value in enumerate(values))
