"""--fd, a functional dependency: rows with the same left side must have the same right side."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any, Self

import numpy as np
from sqlglot import exp

from rsrepair_sql.arrays import Ints
from rsrepair_sql.engines.templates import (
    Relation,
    all_of,
    any_of,
    as_text,
    call,
    columns,
    fill,
    is_missing,
    same,
    select,
)
from rsrepair_sql.errors import plural
from rsrepair_sql.report.check import JudgedDependency
from rsrepair_sql.report.parts.figures import (
    NONE,
    SCATTERED,
    SYSTEMATIC,
    DependencyCheck,
    KeyExample,
    OptionCount,
)
from rsrepair_sql.rules.binding import BoundDependency
from rsrepair_sql.rules.columns import Term
from rsrepair_sql.rules.normalizing import normalizer
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.detecting.groups import Groups
from rsrepair_sql.steps.detecting.kinds.labelling import Conflicts, Labelling, Labels, OptionLabel
from rsrepair_sql.steps.detecting.kinds.majority import overrules_majority
from rsrepair_sql.steps.detecting.kinds.row_pairs import RowPairs, pair_texts
from rsrepair_sql.steps.detecting.kinds.rule import EXAMPLES, CheckQuery, Counts, Rule, one_if
from rsrepair_sql.steps.evidence.scoring import Votes
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.spellings import as_spelt_in
from rsrepair_sql.steps.terms import applies, term_columns, term_names


@dataclass(frozen=True, kw_only=True)
class SpellingConflicts:
    """The terms whose values differ at some key only in spelling, and the rows that this costs."""

    terms: list[Term]
    rows: int

    @property
    def flags(self) -> list[Setting]:
        """The --normalize flags that would merge the spellings, one for each plain column."""
        return [Setting("--normalize", t.rule_text) for t in self.terms if t.column is not None]

    def advice(self, job: Job) -> str:
        """Say how to merge the spellings: add --normalize, or use lower(trim(...))."""
        computed = [f"lower(trim({term.label}))" for term in self.terms if term.column is None]
        ways = [self.flags and f"add {job.pasted(self.flags)}", *(f"use {one}" for one in computed)]
        return " and ".join(str(way) for way in ways if way)


class DependencyRule(Rule):
    section, removes_rows = "dependencies", True

    def __init__(self, job: Job, bound: BoundDependency, given: Counts) -> None:
        """Store the values that compete at each broken key, and measure the violations."""
        self._job, self._given = job, given
        self.bound, self.label, self.position = bound, bound.label, bound.position
        # The values that compete at each broken key, as sql/options.sql gives them.
        self.options = store_options(job, given.patterns, bound)
        self.figures, self.spellings = _inspect(job, bound, self.options, given.rows)

    @classmethod
    def all_in(cls, job: Job, counts: Counts, groups: Groups) -> list["DependencyRule"]:
        """Make a rule for each of the job's functional dependencies."""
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
        example, left = None, job.named_terms(rule.left)
        if doubted:
            (found,) = doubted.examples(1)
            found = found if left else replace(found, key=())
            (example,) = as_spelt_in(job, left, [doubted.right], [found])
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

    @classmethod
    def sql_checks(cls, query: CheckQuery) -> Iterator[tuple[str, exp.Expr]]:
        """Yield each dependency's label and the SQL test for rows that break it too often."""
        terms = query.rules.terms
        for number, rule in enumerate(query.rules.dependencies):
            subject: list[exp.Expr] = [
                is_missing(query.value(terms[term])).not_() for term in rule.non_null
            ]
            if rule.where is not None:
                # The bound term is CASE WHEN condition THEN true ELSE false END.
                subject.append(query.value(terms[rule.where]).args["ifs"][0].this)
            has_rival = query.has_rival(rule, subject, f"d{number}")
            too_many = query.past_allowance(
                "standalone_removals",
                f"d{number}",
                applies=one_if(subject),
                sides=term_columns(rule.left + rule.right),
                key=term_columns(rule.left),
                definitions=query.definitions(rule.left + rule.right),
            )
            yield rule.label, all_of([has_rival, *subject, *too_many])

    def row_pairs(self) -> RowPairs:
        """Count the pairs of rows that break the dependency, and build the query for their rows."""
        job, rule = self._job, self.bound
        texts = (job.joined_text(side, "p") for side in (rule.left, rule.right))
        rows = fill(
            "conflicting_rows",
            source=job.table.rows,
            options=self.options,
            definitions=job.definitions(job.all_terms),
            texts=pair_texts(job, *texts),
            same_option=_has_option(rule, "o"),
        )
        ((count,),) = job.engine.fetch(fill("count_row_pairs", options=self.options))
        return RowPairs(job, self.label, int(count), rows)

    @classmethod
    def add_labels(cls, rules: Mapping[int, Self], labelling: Labelling) -> Labelling:
        """Add a label for each broken dependency that says which competing value a row has."""
        for number, rule in rules.items():
            if rule.figures.violating_keys:
                labelling = labelling.with_option(option_label(rule.bound, rule.options, number))
        return labelling

    def choices(self, number: int, labels: Labels) -> Conflicts | None:
        """The competing values that the solver must choose among, or None if no key is broken."""
        if not self.figures.violating_keys:
            return None
        return conflicts_of(self._job, self.bound, self.options, labels[f"o{number}"])

    def min_removals(self) -> int:
        """The fewest rows that must go to satisfy this dependency alone."""
        return self.figures.min_removals

    def faults(self, kept: Counts) -> Iterator[str]:
        """Yield a message if the kept rows break the dependency or overrule a required majority."""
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


def option_label(rule: BoundDependency, options: exp.Table, number: int) -> OptionLabel:
    """The label `o{number}`: which of the `options` a pattern has, if its key is broken."""
    return OptionLabel(f"o{number}", options, f"d{number}", _has_option(rule, f"d{number}"))


def _has_option(rule: BoundDependency, alias: str) -> exp.Expr:
    """The condition that a pattern `p` is subject to the rule, and has the option of this alias."""
    return all_of([same(term_names(rule.left + rule.right), "p", alias), applies(rule)])


def conflicts_of(job: Job, rule: BoundDependency, options: exp.Table, of_class: Ints) -> Conflicts:
    """The conflicts between classes, from the option that each has."""
    found = job.engine.arrays(select(options, exp.column("key_id")))
    keys = np.sort(found["key_id"].astype(np.int64))
    return Conflicts(label=rule.label, rule=rule, table=options, options=of_class, option_keys=keys)


def conflict_reason(job: Job, rule: BoundDependency, winner: str) -> exp.Expr:
    """For --explain: SQL for a sentence such as `zip = 10: kept Leeds (31 rows), not Leds (2)`.

    It reads the pattern `p` with its `own_rows`, and the kept option under the alias `winner`.
    """
    key, own = job.named_text(rule.left, "p"), job.joined_text(rule.right, "p")
    own_rows, winner_rows = as_text(exp.column("own_rows", "p")), exp.column("n", winner)
    unit = exp.Case().when(winner_rows.eq(1), "' row'").else_("' rows'")
    kept = job.joined_text(rule.right, winner), " (", as_text(winner_rows), unit
    beaten = call("concat", key, ": kept ", *kept, "), not ", own, " (", own_rows, ")")
    outvoted = call("concat", key, ": a majority has another value than ", own, " (", own_rows, ")")
    return exp.Case().when(exp.column("winner", "p") >= 0, beaten).else_(outvoted)


def _inspect(
    job: Job, rule: BoundDependency, options: exp.Table, total: int
) -> tuple[DependencyCheck, SpellingConflicts | None]:
    """Count the broken keys, and warn of those that only spelling or missing keys break."""
    texts = {term: _normal_form(job, term) for term in rule.right}
    query = fill(
        "violations",
        options=options,
        normal=[exp.alias_(text, f"f{term}") for term, text in texts.items()],
        normal_names=columns(f"f{term}" for term in texts),
        key_is_missing=any_of(map(is_missing, term_columns(rule.left))),
    )
    keys, rows, removals, spelt_keys, spared, keyless = map(int, job.engine.fetch(query)[0])
    spellings = None
    if spelt_keys:
        terms = [job.rules.terms[t] for t in texts if _has_spellings(job, options, t, texts[t])]
        spellings = SpellingConflicts(terms=terms, rows=spared)
        job.warnings.append(
            f"{rule.label}: at {plural(spelt_keys, 'key')}, values differ only in case, spaces or"
            f" Unicode form. To count them as one, {spellings.advice(job)}."
        )
    if keyless:
        job.warnings.append(
            f"{rule.label}: {plural(keyless, 'row')} conflict only because their missing keys"
            f" count as equal. Pass {Setting('--nulls', 'ignore')} to exempt them."
        )
    figures = DependencyCheck(
        rule=rule.label,
        ok=job.rules.given.allows(removals, total),
        violating_keys=keys,
        rows_involved=rows,
        min_removals=removals,
        examples=_examples(job, rule, options) if keys else (),
    )
    return figures, spellings


def _normal_form(job: Job, term: int) -> exp.Expr:
    """A term of the options in its normal form, or as it is if it cannot be text."""
    value, index = term_columns([term])[0], job.rules.terms[term].column
    if index is None:
        return normalizer(job.engine.dialect)(as_text(value))
    column = job.rules.columns[index]
    is_raw_text = column.is_text and not column.is_normalized
    return normalizer(job.engine.dialect)(value) if is_raw_text else value


def _has_spellings(job: Job, options: exp.Table, term: int, normal: exp.Expr) -> bool:
    """Whether some key has two values of the term with the same normal form."""
    counts = [
        exp.Count(this=exp.Distinct(expressions=[v])) for v in (*term_columns([term]), normal)
    ]
    keys = select(options, exp.column("key_id")).group_by("key_id").having(counts[0] > counts[1])
    return bool(job.engine.fetch(keys.limit(1)))


def _examples(job: Job, rule: BoundDependency, options: exp.Table) -> tuple[KeyExample, ...]:
    """The keys that would lose the most rows, each with its commonest options."""
    left = job.named_terms(rule.left)
    texts = [as_text(exp.column(f"t{term}")) for term in (*left, *rule.right)]
    found = job.engine.fetch(fill("worst_keys", options=options, texts=texts, most=EXAMPLES))

    def example(rows: Sequence[tuple[Any, ...]]) -> KeyExample:
        """Turn one broken key's query rows into an example with its competing values."""
        listed = tuple(OptionCount(values=row[5 + len(left) :], rows=row[4]) for row in rows)
        _, key_rows, removals, choices = map(int, rows[0][:4])
        return KeyExample(
            key=rows[0][5 : 5 + len(left)],
            rows=key_rows,
            min_removals=removals,
            option_count=choices,
            options=listed,
        )

    examples = [example(list(rows)) for _, rows in groupby(found, key=lambda row: row[0])]
    return as_spelt_in(job, left, rule.right, examples)
