"""Adding witnesses to the rules: columns that a key determines, though no rule says so."""

from dataclasses import replace

from rsrepair_sql import limits
from rsrepair_sql.rules.columns import column_terms
from rsrepair_sql.steps.evidence.sampling import Samples
from rsrepair_sql.steps.evidence.witnesses import find_witnesses
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.mending.ballots import SimpleRule

# Each costs as much as a rule, so a key gets them only until it determines this many columns.
_COLUMNS_FOR_A_KEY = 3
_MOST_KEYS = 20


def with_witnesses(job: Job, rules: list[SimpleRule]) -> tuple[Job, list[SimpleRule]]:
    """The job with the witnesses among its terms, and the rules followed by theirs."""
    rights: dict[tuple[int, ...], list[SimpleRule]] = {}
    for rule in rules:
        rights.setdefault(tuple(sorted(rule.left)), []).append(rule)
    lacking = [own for own in rights.values() if len(own) < _COLUMNS_FOR_A_KEY][:_MOST_KEYS]
    terms, used = list(job.rules.terms), job.rules.columns_used
    unused = [
        term
        for term in column_terms(job.rules.columns)
        if term.column not in used and term.column not in job.table.inexact
    ][: limits.SUGGEST_COLUMNS]
    if not (lacking and unused):
        return job, rules
    job.progress("Sampling")
    samples, witnesses = Samples(job, [*terms, *unused]), []
    among = range(len(terms), len(terms) + len(unused))
    for own in lacking:
        found = find_witnesses(samples.for_key(own[0].left), own[0].left, among)
        for term in (unused[n - among.start] for n in found[: _COLUMNS_FOR_A_KEY - len(own)]):
            if term not in terms:
                terms.append(term)
            witnesses.append(replace(own[0], right=terms.index(term), label="", is_witness=True))
    return replace(job, rules=replace(job.rules, terms=tuple(terms))), [*rules, *witnesses]
