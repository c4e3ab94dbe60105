"""Witnesses: other columns that a key determines, and that so tell whether two rows are one entity.

If permit 100 is a cafe in two rows and a school in a third, the address says which it is. With the
same address the name is an error, and with another one the permit is used twice.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from rsrepair_sql import limits
from rsrepair_sql.arrays import Ints, factorize, firsts
from rsrepair_sql.rules.columns import column_terms
from rsrepair_sql.steps.evidence.sampling import Samples
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.mending.voting.ballots import SimpleRule

# Each costs as much as a rule, so a key gets them only until it determines this many columns.
_COLUMNS_FOR_A_KEY = 3
_MOST_KEYS = 20
# A witness differs within a key at most a quarter as often as it does between any two rows,
_LEAST_SCORE = 0.75
# in a sample in which chance alone would have made this many conflicts.
_LEAST_CONFLICTS = 10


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
        found = _determined_columns(samples.for_key(own[0].left), own[0].left, among)
        for term in (unused[n - among.start] for n in found[: _COLUMNS_FOR_A_KEY - len(own)]):
            if term not in terms:
                terms.append(term)
            witnesses.append(replace(own[0], right=terms.index(term), label="", is_witness=True))
    return replace(job, rules=replace(job.rules, terms=tuple(terms))), [*rules, *witnesses]


def _determined_columns(codes: Ints, left: tuple[int, ...], among: Iterable[int]) -> list[int]:
    """Those columns of a sample that the left side determines, the most varied first."""
    codes = codes[(codes[:, left] >= 0).all(axis=1)]
    keys, variety_of = factorize(*codes[:, left].T), {}
    # Comparing each row with its key's first rules most columns out at a glance.
    first = codes[firsts(keys)[keys]]
    is_later = np.arange(len(keys)) != firsts(keys)[keys]
    compared = (codes >= 0) & (first >= 0) & is_later[:, None]
    often_differs = 2 * (compared & (codes != first)).sum(axis=0) > compared.sum(axis=0)
    for column in (column for column in among if not often_differs[column]):
        present = codes[:, column] >= 0
        own_keys, values = keys[present], codes[present, column]
        if not (repeats := len(values) - np.count_nonzero(np.bincount(own_keys))):
            continue
        options = factorize(own_keys, values)
        conflicts = (1 - np.bincount(options)[options] / np.bincount(own_keys)[own_keys]).sum()
        variety = 1 - ((np.bincount(values) / len(values)) ** 2).sum()
        by_chance = repeats * variety
        if by_chance >= _LEAST_CONFLICTS and conflicts <= (1 - _LEAST_SCORE) * by_chance:
            variety_of[column] = variety
    return sorted(variety_of, key=lambda column: -variety_of[column])
