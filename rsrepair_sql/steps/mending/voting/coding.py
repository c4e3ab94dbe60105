"""From rows to patterns, and from the patterns' values to codes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from sqlglot import exp

from rsrepair_sql.engines.templates import (
    Relation,
    aliased,
    as_text,
    call,
    columns,
    fill,
    left_join,
    named,
    select,
    union_all,
)
from rsrepair_sql.steps.evidence.placeholders import find_placeholders
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.mending.voting.ballots import Ballots
from rsrepair_sql.steps.spellings import normalized_column, usual_spellings
from rsrepair_sql.steps.terms import term_columns


@dataclass(frozen=True, kw_only=True)
class Coding:
    # As sql/mend_patterns.sql gives them, with what `spelt` and `donor` name.
    patterns: exp.Table
    # For each pattern: `n`, the conditions' terms, and the codes x0, x1, ... of the rules' terms.
    coded: exp.Table
    # By term: the texts that look like placeholders.
    placeholders: Mapping[int, Sequence[str]]
    # By term: the code of its commonest value, and that value's part of all that are there.
    commonest: Mapping[int, tuple[int, float]]


def conditions(job: Job, ballots: Ballots) -> list[exp.Expr]:
    """The columns of pattern `p` for --protect and each rule's WHERE, of those that are set."""
    terms = [job.rules.protect, *(rule.where for rule in ballots.rules)]
    return term_columns((term for term in terms if term is not None), "p")


def spelt(job: Job, term: int, alias: str | None = None) -> exp.Expr:
    """A pattern's value as a cell would have it, which a normal form is not."""
    is_normal = normalized_column(job, job.rules.terms[term])
    return exp.column(f"usual{term}" if is_normal else f"t{term}", alias)


def donor(job: Job, term: int, alias: str) -> exp.Expr:
    """The position of a row that has a pattern's value, spelt so."""
    is_normal = normalized_column(job, job.rules.terms[term])
    return exp.column(f"usual_row{term}" if is_normal else "first_row", alias)


def encode(job: Job, ballots: Ballots, rows: Relation) -> Coding:
    """Count the patterns of these rows, and give each of their values a whole number."""
    engine = job.engine
    query = fill(
        "mend_patterns",
        source=rows,
        terms=term_columns(job.all_terms),
        definitions=job.definitions(job.all_terms),
    )
    query = _with_usual_spellings(job, _in_commonest_forms(job, query, rows, ballots.users_terms))
    patterns = engine.store("patterns", query)
    found = find_placeholders(engine, patterns, [spelt(job, term) for term in ballots.terms])
    placeholders = dict(zip(ballots.terms, found, strict=True))
    coded = exp.select("p.pattern", "p.n", *conditions(job, ballots)).from_(aliased(patterns, "p"))
    counts: list[exp.Query] = []
    for term, texts in placeholders.items():
        value, alias = term_columns([term])[0], f"d{term}"
        is_placeholder = as_text(spelt(job, term)).isin(*texts) if texts else exp.false()
        codes = fill("mend_codes", patterns=patterns, term=value, is_placeholder=is_placeholder)
        left_join(coded, codes, alias, exp.column("value", alias).eq(term_columns([term], "p")[0]))
        code = call("coalesce", exp.column("code", alias), 0)
        coded.select(exp.alias_(code, f"x{term}"), copy=False)
        if any(rule.right == term for rule in ballots.rules):
            counted = select(codes, *named({"term": exp.convert(term)})).where("code > 0")
            counts.append(counted.select("max_by(code, n)", "max(n) / sum(n)", copy=False))
    commonest = engine.fetch(union_all(counts))
    return Coding(
        patterns=patterns,
        coded=engine.store("coded", coded),
        placeholders=placeholders,
        commonest={term: (code or 0, float(part or 0)) for term, code, part in commonest},
    )


def _with_usual_spellings(job: Job, patterns: exp.Query) -> exp.Query:
    """Add each normalized term's usual spelling, and a row with it, to the query."""
    query = exp.select("p.*").from_(aliased(patterns, "p"))
    for number, term in enumerate(job.rules.terms):
        if column := normalized_column(job, term):
            normal, usual, row = columns(["normal", "usual", "donor"], alias := f"s{number}")
            is_own = normal.eq(exp.column(f"t{number}", "p"))
            left_join(query, usual_spellings(job, column), alias, is_own)
            query.select(*named({f"usual{number}": usual, f"usual_row{number}": row}), copy=False)
    return query


def _in_commonest_forms(
    job: Job, patterns: exp.Query, rows: Relation, terms: Sequence[int]
) -> exp.Query:
    """The patterns with each value as most rows have it. GROUP BY takes any row's form."""
    places = {term: job.rules.terms[term].column for term in terms}
    varied = [t for t, i in places.items() if i is not None and job.table.may_have_forms(i)]
    if not varied:
        return patterns
    query = exp.select("p.pattern", "p.one", "p.n", "p.first_row").from_(aliased(patterns, "p"))
    for term, value in zip(job.all_terms, term_columns(job.all_terms, "p"), strict=True):
        if term in varied:
            forms = fill("commonest_forms", source=rows, value=job.rules.terms[term].sql)
            left_join(query, forms, f"f{term}", exp.column("value", f"f{term}").eq(value))
        form = exp.column("value", f"f{term}") if term in varied else value
        query.select(exp.alias_(form, f"t{term}"), copy=False)
    return query
