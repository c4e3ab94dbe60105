"""Finding the columns in which one value has several spellings, as `Leeds` and `LEEDS `."""

import re
from collections.abc import Iterator, Sequence
from itertools import groupby
from unicodedata import normalize

from sqlglot import exp

from rsrepair_sql.engines.templates import columns, select
from rsrepair_sql.report.parts.figures import OptionCount
from rsrepair_sql.report.suggest import CODES, NormalizeSuggestion
from rsrepair_sql.rules.columns import Term
from rsrepair_sql.steps.evidence.sampling import Samples
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.spellings import spellings_of

# So many of the commonest values with several spellings show what kind a column has.
_JUDGED_SPELLINGS = 1_000
_SHORTEST_WORD = 4


def suggest_normalizing(
    job: Job, terms: Sequence[Term], samples: Samples
) -> Iterator[NormalizeSuggestion]:
    """Suggest --normalize for text columns with several spellings of one value."""
    for term, variety, present in zip(terms, samples.variety, samples.present, strict=True):
        column = job.rules.columns[term.column or 0]
        # Only columns whose values repeat: at most half as many values as cells.
        if column.is_text and not column.is_normalized and 2 * variety <= present:
            variants = select(spellings_of(job, column), exp.Star()).where(
                "usual_rows < value_rows"
            )
            if found := _suggestion(job, term, variants):
                yield found


def _suggestion(job: Job, term: Term, variants: exp.Query) -> NormalizeSuggestion | None:
    """Whether to normalize this column, judged by its values that have several spellings."""
    query = select(variants, *columns(["normal", "own", "n"]))
    query = query.order_by("value_rows - usual_rows DESC", "normal", "n DESC", "own")
    if not (found := job.engine.fetch(query.limit(_JUDGED_SPELLINGS))):
        return None
    values = [[row[1:] for row in rows] for _, rows in groupby(found, key=lambda row: row[0])]
    totals = select(variants).select("count(DISTINCT normal)", "sum(n)").where("own <> usual")
    ((count, cells),) = job.engine.fetch(totals)
    spellings = [{" ".join(normalize("NFC", text).split()) for text, _ in own} for own in values]
    by_case = [own for own in spellings if len(own) > 1]
    # The column is doubted if case may carry meaning in most of those values.
    is_code = 2 * sum(map(case_may_matter, by_case)) > len(by_case)
    shown = next(
        own for own, one in zip(values, spellings, strict=True) if len(one) > 1 or not is_code
    )
    return NormalizeSuggestion(
        column=term.label,
        values=count,
        cells=int(cells),
        chosen=not is_code,
        doubt=CODES if is_code else None,
        example=tuple(OptionCount(values=(text,), rows=rows) for text, rows in shown[:3]),
        _text=term.rule_text,
    )


def case_may_matter(spellings: set[str]) -> bool:
    """Whether these may be different codes: no ordinary word is among the parts that differ.

    >>> [case_may_matter(set(own.split(","))) for own in ("power mW,power MW", "aBcde,abCde")]
    [True, True]
    >>> [case_may_matter(set(own.split(","))) for own in ("St Louis,ST LOUIS", "McKay,MCKAY")]
    [False, False]
    """
    parts = map(set, zip(*(re.findall(r"\w+", text) for text in spellings), strict=False))
    return not any(len(forms) > 1 and any(map(_is_ordinary_word, forms)) for forms in parts)


def _is_ordinary_word(text: str) -> bool:
    """Whether text is a long enough word in lower, upper or title case."""
    has_usual_case = text.islower() or text.isupper() or text.istitle()
    return len(text) >= _SHORTEST_WORD and text.isalpha() and has_usual_case
