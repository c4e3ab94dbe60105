"""Telling how texts should be ordered.

A CSV file has no types, and as text 9 would come after 10. So texts are sorted as what all of them
are: numbers, ISO dates or words. Anything in between is refused, since a guess would keep the wrong
rows in silence.
"""

import re
from collections.abc import Sequence

from sqlglot import exp

from rsrepair_sql.engines.templates import Relation, is_missing, select, try_cast, union_all
from rsrepair_sql.errors import RepairError, shorten
from rsrepair_sql.rules.columns import Term, column_terms
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.job import Job

NUMBER, DATE, OTHER_DATE, WORDS = "number", "date", "other date", "words"

_NUMBER = r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*"
_ISO_DATE = r"\s*\d{4}[-/]\d\d?[-/]\d\d?(\D.*)?"
_MONTH = (
    r"(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sept?(ember)?|oct(ober)?"
    r"|nov(ember)?|dec(ember)?)"
)
# Such as 03/04/2021, Mar 2021, Tue, 4 March 2021 and 9:30 PM.
_OTHER_DATE = (
    r"\s*(\d\d?[-/]\d\d?[-/]\d\d(\d\d)?|\d\d?[-/. ]\d\d?[-/. ]\d{4}|\d\d?[-/]\d{4})(\D.*)?"
    rf"|(.*[^a-z])?{_MONTH}\.?[-/ ,]+\d\d?.*|.*\d(st|nd|rd|th)?[-/. ]*{_MONTH}([^a-z].*)?"
    r"|.*\d:\d\d ?[ap]\.?m\.?([^a-z].*)?"
)
# An ISO date or time that lacks a leading zero, such as 2024-1-9.
_UNPADDED_DATE = r"\s*\d{4}[-/](\d[-/].*|\d\d[-/]\d(\D.*)?|\d\d[-/]\d\d[ T]\d:.*)"
_ORDERINGS = (exp.GT, exp.GTE, exp.LT, exp.LTE, exp.Between)


def kind_of_texts(job: Job, rows: Relation, texts: Sequence[exp.Expr], term: Term) -> str:
    """What all of these texts are: NUMBER, DATE or WORDS. They make up `term` of --prefer."""
    every = union_all([select(rows, exp.alias_(text, "cell")) for text in texts])
    cell = exp.column("cell")
    is_date = exp.and_(_matches(cell, _ISO_DATE), is_missing(try_cast(cell, "TIMESTAMPTZ")).not_())
    kinds = exp.Case()
    for kind, test in (
        (NUMBER, _matches(cell, _NUMBER)),
        (DATE, is_date),
        (OTHER_DATE, _matches(cell, _OTHER_DATE)),
    ):
        kinds = kinds.when(test, exp.convert(kind))
    values = select(every, cell).where(is_missing(cell).not_()).distinct()
    query = select(values, exp.alias_(kinds.else_(exp.convert(WORDS)), "kind"), exp.Min(this=cell))
    examples = dict(job.engine.fetch(query.group_by("kind")))
    refusal = f"{Setting('--prefer')} cannot tell how to sort {term.label}, which has"
    if OTHER_DATE in examples:
        raise RepairError(f"{refusal} {_date_advice(examples[OTHER_DATE], term)}")
    if len(examples) > 1:
        mixed = " and ".join(repr(shorten(examples[kind], 40)) for kind in sorted(examples))
        advice = f"If one means missing, add {Setting('--null-text')}."
        if re.fullmatch(r"[-+]?[\d.]+,\d+", examples.get(WORDS, "")):
            advice = f"For a decimal comma, write replace({term.sql_text}, ',', '.')."
        raise RepairError(
            f"{refusal} {mixed}. {advice} To sort as text, write {term.sql_text}::TEXT."
        )
    if WORDS in examples:
        _warn_of_uneven_numbers(job, values, term)
    return next(iter(examples), WORDS)


def _warn_of_uneven_numbers(job: Job, values: Relation, term: Term) -> None:
    """Texts that differ only in the number of their digits, as $9 and $10 do."""
    cell = exp.column("cell")

    def with_digits_as(pattern: str) -> exp.Expr:
        replacing = exp.RegexpReplace(this=cell.copy(), expression=exp.convert(pattern))
        replacing.set("replacement", exp.convert("0"))
        return replacing

    forms = select(
        values,
        exp.alias_(with_digits_as("[0-9]+"), "shape"),
        exp.alias_(with_digits_as("[0-9]"), "form"),
        exp.alias_(exp.Min(this=cell), "example"),
    ).group_by("shape", "form")
    pairs = select(forms, exp.Min(this=exp.column("example")), exp.Max(this=exp.column("example")))
    pairs = pairs.group_by("shape").having("count(*) > 1").order_by("shape").limit(1)
    for first, last in job.engine.fetch(pairs):
        job.warnings.append(
            f"{Setting('--prefer')} sorts {term.label} as text, character by character, so"
            f" {shorten(first, 40)!r} comes before {shorten(last, 40)!r}. To sort by a number in"
            f" it, write regexp_extract({term.sql_text}, '[0-9.]+'). If text is meant, write"
            f" {term.sql_text}::TEXT."
        )


def refuse_dates_compared_as_text(job: Job) -> None:
    """In `--require "start <= end"`, 12/01/2020 as text would come after 01/03/2021."""
    texts = {t.sql: t for t in column_terms(job.rules.columns) if _is_text(job, t)}
    for condition in job.rules.row_rules.conditions:
        for ordering in condition.term.sql.find_all(*_ORDERINGS):
            sides = [texts.get(side) for side in ordering.iter_expressions()]
            for term in filter(None, sides if all(sides) else []):
                is_odd = _matches(term.sql, f"{_OTHER_DATE}|{_UNPADDED_DATE}")
                query = select(job.table.rows, exp.Min(this=term.sql.copy())).where(is_odd)
                if (example := job.engine.fetch(query)[0][0]) is not None:
                    raise RepairError(
                        f"{condition.label} would compare {term.label} as text, but it has"
                        f" {_date_advice(example, term)}"
                    )


def _is_text(job: Job, term: Term) -> bool:
    return term.column is not None and job.rules.columns[term.column].is_text


def _date_advice(example: str, term: Term) -> str:
    """Its format shows the way to write one. Only the user knows if the day or month is first."""
    if re.fullmatch(_ISO_DATE, example) and not re.search("(?i)[ap]m", example):
        fix = f"Write {term.sql_text}::TIMESTAMP."
    else:
        separator = match[1] if (match := re.match(r"\s*\d\d?([-/.])\d", example)) else None
        form = separator.join(["%d", "%m", "%Y"]) if separator else "%d %b %Y %I:%M %p"
        fix = f"Give their format, as in: strptime({term.sql_text}, '{form}')"
    return f"dates or times such as {shorten(example)!r}. {fix}"


def _matches(value: exp.Expr, pattern: str) -> exp.Expr:
    return exp.RegexpLike(this=value.copy(), expression=exp.convert(f"(?i)^({pattern})$"))
