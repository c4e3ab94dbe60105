"""From rows to patterns, and from the patterns' values to codes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from sqlglot import exp

from rsrepair_sql.engines.templates import (
    Relation,
    aliased,
    as_text,
    call,
    fill,
    left_join,
    named,
    select,
    union_all,
)
from rsrepair_sql.steps.evidence.placeholders import find_placeholders
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.mending.ballots import Ballots
from rsrepair_sql.steps.terms import term_columns


@dataclass(frozen=True, kw_only=True)
class Coding:
    # As sql/mend_patterns.sql gives them.
    patterns: exp.Table
    # For each pattern: `n`, the conditions' terms, and the codes x0, x1, ... of the rules' terms.
    coded: exp.Table
    # By term: the texts that look like placeholders.
    placeholders: Mapping[int, Sequence[str]]
    # By term: the code of its commonest value, and that value's part of all that are there.
    commonest: Mapping[int, tuple[int, float]]


def conditions(job: Job, ballots: Ballots) -> list[exp.Expr]:
    """The terms of a pattern `p` that say whether it is protected, and which rules apply."""
    terms = [job.rules.protect, *(rule.where for rule in ballots.rules)]
    return term_columns((term for term in terms if term is not None), "p")


def encode(job: Job, ballots: Ballots, rows: Relation) -> Coding:
    engine = job.engine
    query = fill(
        "mend_patterns",
        source=rows,
        terms=term_columns(job.all_terms),
        definitions=job.definitions(job.all_terms),
    )
    patterns = engine.store("patterns", _in_commonest_forms(job, query, rows, ballots.users_terms))
    found = find_placeholders(engine, patterns, term_columns(ballots.terms))
    placeholders = dict(zip(ballots.terms, found, strict=True))
    coded = exp.select("p.pattern", "p.n", *conditions(job, ballots)).from_(aliased(patterns, "p"))
    counts: list[exp.Query] = []
    for term, texts in placeholders.items():
        value, alias = term_columns([term])[0], f"d{term}"
        is_placeholder = as_text(value).isin(*texts) if texts else exp.false()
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


def _in_commonest_forms(
    job: Job, patterns: exp.Query, rows: Relation, terms: Sequence[int]
) -> exp.Query:
    """The patterns with each value as most rows have it. GROUP BY takes any row's form."""
    columns = {term: job.rules.terms[term].column for term in terms}
    varied = [t for t, i in columns.items() if i is not None and job.table.may_have_forms(i)]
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
