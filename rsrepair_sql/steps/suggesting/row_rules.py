"""Finding the columns that are unique or complete, or nearly so."""

from collections.abc import Collection, Iterator, Mapping, Sequence

from sqlglot import exp

from rsrepair_sql.engines.templates import as_text, call, select
from rsrepair_sql.report.suggest import (
    BROKEN,
    FEW_VALUES,
    HIDDEN_GAPS,
    NOT_NULL,
    TIMES,
    UNIQUE,
    RowRuleSuggestion,
)
from rsrepair_sql.rules.columns import Term
from rsrepair_sql.steps.evidence.placeholders import find_placeholders
from rsrepair_sql.steps.evidence.sampling import Samples
from rsrepair_sql.steps.job import Job
from rsrepair_sql.tables.table import PLACEHOLDERS

# A rule nearly holds if it removes at most this part of the rows.
_NEARLY = 0.05
# The estimate of a column's distinct values can be a third too low.
_LEAST_VARIETY = 0.6
# Fewer values than this are often all different by chance.
_FEWEST_VALUES = 10
# What a column's values look like shows in its first rows.
_HEAD_ROWS = 2_000
_MOMENT = r"^ *[0-9]{1,4}[-/.][0-9]{1,2}[-/.][0-9]{1,4}([ T][0-9]{1,2}:.*)? *$"
_FRACTION = r"^ *[-+]?[0-9]*[.][0-9]*[1-9][0-9]*([eE][-+]?[0-9]+)? *$"


def find_measurements(job: Job, terms: Sequence[Term]) -> set[int]:
    """The places of the terms that hold numbers with fractions."""
    plain, fraction = (
        job.table.plain_columns([t.column or 0 for t in terms]),
        exp.convert(_FRACTION),
    )
    tests = {t: exp.RegexpLike(this=as_text(t.sql), expression=fraction) for t in terms}
    found = _in_head(job, {term: test for term, test in tests.items() if term.column in plain})
    return {place for place, term in enumerate(terms) if term in found}


def suggest_row_rules(
    job: Job,
    terms: Sequence[Term],
    samples: Samples,
    with_placeholders: Collection[int],
    measurements: Collection[int],
) -> Iterator[RowRuleSuggestion]:
    """Each column's figures are exact. The last two arguments have places in `terms`."""
    rows, plain = samples.rows, job.table.plain_columns([term.column or 0 for term in terms])
    present = dict(zip(terms, samples.present, strict=True))
    keys = [
        term
        for term, variety in zip(terms, samples.variety, strict=True)
        if term.column in plain
        # A key must have a value in over half of the rows.
        and 2 * present[term] > rows
        and variety >= _LEAST_VARIETY * present[term]
    ]
    complete = [term for term in terms if rows and rows - present[term] <= _NEARLY * rows]
    texts = [t for t in complete if present[t] == rows and job.rules.columns[t.column or 0].is_text]
    tests = {t: call("lower", call("trim", t.sql)).isin(*PLACEHOLDERS) for t in texts}
    suspects = list(_in_head(job, tests))
    counted = select(job.table.rows, exp.Star()).select("1 AS n")
    found = find_placeholders(job.engine, counted, [term.sql for term in suspects])
    hiding = {term for term, own in zip(suspects, found, strict=True) if own}
    hiding |= {terms[place] for place in with_placeholders}
    # A measurement is unique by chance, and counting its values would be the slowest step.
    keys = [term for term in keys if terms.index(term) not in measurements]
    moment = exp.convert(_MOMENT)
    times = _in_head(job, {t: exp.RegexpLike(this=as_text(t.sql), expression=moment) for t in keys})
    for term in keys:
        distinct = exp.Count(this=exp.Distinct(expressions=[term.sql.copy()]))
        removals = present[term] - job.engine.fetch(select(job.table.rows, distinct))[0][0]
        if removals <= _NEARLY * rows:
            doubt = TIMES if term in times else None
            doubt = FEW_VALUES if present[term] < _FEWEST_VALUES else doubt
            yield _suggestion(UNIQUE, term, removals, doubt)
    for term in complete:
        yield _suggestion(
            NOT_NULL, term, rows - present[term], HIDDEN_GAPS if term in hiding else None
        )


def _in_head(job: Job, conditions: Mapping[Term, exp.Expr]) -> set[Term]:
    """The columns whose condition holds in one of the first rows."""
    if not conditions:
        return set()
    head = select(job.table.rows, exp.Star()).limit(_HEAD_ROWS)
    counts = [exp.Count(this=exp.Case().when(test, "1")) for test in conditions.values()]
    (found,) = job.engine.fetch(select(head, *counts))
    return {term for term, count in zip(conditions, found, strict=True) if count}


def _suggestion(kind: str, term: Term, removals: int, doubt: str | None) -> RowRuleSuggestion:
    """Build a row rule's suggestion, chosen only if unbroken and undoubted."""
    doubt = BROKEN if removals else doubt
    return RowRuleSuggestion(
        rule=f"{kind.replace('_', ' ')}: {term.rule_text}",
        kind=kind,
        column=term.label,
        min_removals=removals,
        chosen=doubt is None,
        doubt=doubt,
        _text=term.rule_text,
    )
