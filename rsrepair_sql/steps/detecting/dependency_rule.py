"""A functional dependency as a Rule: where the input breaks it, and whether a repair does."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

from sqlglot import exp

from rsrepair_sql.engines.templates import (
    Relation,
    any_of,
    as_text,
    call,
    fill,
    is_missing,
    same,
)
from rsrepair_sql.errors import plural
from rsrepair_sql.report.check import JudgedDependency
from rsrepair_sql.report.figures import (
    NONE,
    SCATTERED,
    SYSTEMATIC,
    DependencyCheck,
    KeyExample,
    OptionCount,
)
from rsrepair_sql.rules.binding import BoundDependency
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.detecting.groups import Groups
from rsrepair_sql.steps.detecting.majority import overrules_majority
from rsrepair_sql.steps.detecting.rule import EXAMPLES, Counts, Rule
from rsrepair_sql.steps.evidence.scoring import Votes
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.terms import applies, term_columns, term_names


class DependencyRule(Rule):
    section, removes_rows = "dependencies", True

    def __init__(self, job: Job, bound: BoundDependency, given: Counts) -> None:
        self._job, self._given = job, given
        self.bound, self.label = bound, bound.label
        # The values that compete at each broken key, as sql/options.sql gives them.
        self.options = store_options(job, given.patterns, bound)
        self.figures = _inspect(job, bound, self.options, given.rows)

    @classmethod
    def all_in(cls, job: Job, counts: Counts, groups: Groups) -> list["DependencyRule"]:
        return [cls(job, bound, counts) for bound in job.rules.dependencies]

    def check(self) -> JudgedDependency:
        """A rule with several right-hand columns is as good as the worst of them."""
        job, rule = self._job, self.bound
        votes = [
            Votes(job.engine, self._given.patterns, rule.left, right, applies(rule))
            for right in rule.right
        ]
        scores = [score for one in votes if (score := one.judgement.score) is not None]
        doubted = next((one for one in votes if one.judgement.exceptions == SYSTEMATIC), None)
        example = doubted.example() if doubted else None
        if example and not job.named_terms(rule.left):
            example = replace(example, key=())
        return JudgedDependency(
            **vars(self.figures),
            score=min(scores) if scores and job.named_terms(rule.left) else None,
            exceptions=SYSTEMATIC
            if doubted
            else SCATTERED
            if self.figures.violating_keys
            else NONE,
            counterexample=example,
        )

    def faults(self, kept: Counts) -> Iterator[str]:
        job, rule = self._job, self.bound
        query = fill(
            "verify_dependency",
            patterns=kept.patterns,
            applies=applies(rule),
            sides=term_columns(rule.left + rule.right),
            key=term_columns(rule.left),
        )
        if job.engine.fetch(query)[0][0]:
            yield f"{self.label} is broken"
        if job.rules.given.majority and overrules_majority(job, rule, self._given, kept):
            yield f"a majority of {self.label} is overruled"


def store_options(job: Job, patterns: Relation, rule: BoundDependency) -> exp.Table:
    """Each right side that occurs at a key where the rule is broken, with its rows."""
    sides = rule.left + rule.right
    query = fill(
        "options",
        patterns=patterns,
        applies=applies(rule),
        key=term_columns(rule.left),
        sides=term_columns(sides),
        own_key=term_columns(rule.left, "o"),
        own_sides=term_columns(sides, "o"),
        same_key=same(term_names(rule.left), "o", "k"),
    )
    return job.engine.store("options", query)


def _inspect(job: Job, rule: BoundDependency, options: exp.Table, total: int) -> DependencyCheck:
    """Count the broken keys, and warn of those that only spelling or missing keys break."""
    folded = [
        exp.Coalesce(
            this=call("lower", call("trim", job.engine.normal_form(as_text(term)))),
            expressions=[exp.convert("\x01")],
        )
        for term in term_columns(rule.right)
    ]
    missing = any_of(map(is_missing, term_columns(rule.left)))
    query = fill(
        "violations",
        options=options,
        folded=call("concat_ws", "\x02", *folded),
        key_is_missing=missing,
    )
    keys, rows, removals, spelled, keyless = map(int, job.engine.fetch(query)[0])
    if spelled:
        job.warnings.append(_spelling_warning(job, rule, spelled))
    if keyless:
        job.warnings.append(
            f"{rule.label}: {plural(keyless, 'row')} conflict only because their missing keys"
            f" count as equal. Pass {Setting('--nulls', 'ignore')} to exempt them."
        )
    return DependencyCheck(
        rule=rule.label,
        ok=job.rules.given.allows(removals, total),
        violating_keys=keys,
        rows_involved=rows,
        min_removals=removals,
        examples=_examples(job, rule, options) if keys else (),
    )


def _spelling_warning(job: Job, rule: BoundDependency, keys: int) -> str:
    terms = job.rules.terms

    def folded(term: int) -> str:
        own = terms[term]
        if own.column is None:
            return f"lower(trim({own.label}))"
        is_text = job.table.types[own.column] == "VARCHAR"
        return f"lower(trim({own.sql_text}))" if is_text else own.rule_text

    better = (
        f"{', '.join(terms[term].rule_text for term in rule.left)} ->"
        f" {', '.join(map(folded, rule.right))}"
    )
    return (
        f"{rule.label}: at {plural(keys, 'key')}, values differ only in case,"
        " spaces or Unicode form."
        f" To count them as one, use: {better.strip()} (with nfc_normalize for Unicode forms)."
    )


def _examples(job: Job, rule: BoundDependency, options: exp.Table) -> tuple[KeyExample, ...]:
    left = job.named_terms(rule.left)
    texts = [as_text(exp.column(f"t{term}")) for term in (*left, *rule.right)]
    found = job.engine.fetch(fill("worst_keys", options=options, texts=texts, most=EXAMPLES))

    def example(rows: Sequence[tuple[Any, ...]]) -> KeyExample:
        listed = tuple(OptionCount(values=row[5 + len(left) :], rows=row[4]) for row in rows)
        _, key_rows, removals, choices = map(int, rows[0][:4])
        return KeyExample(
            key=rows[0][5 : 5 + len(left)],
            rows=key_rows,
            min_removals=removals,
            option_count=choices,
            options=listed,
        )

    return tuple(example(list(rows)) for _, rows in groupby(found, key=lambda row: row[0]))
