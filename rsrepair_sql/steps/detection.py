"""Finding the keys that break each dependency, and what is worth saying about them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

from sqlglot import exp

from rsrepair_sql.engines.templates import any_of, as_text, call, fill, is_missing, same, select
from rsrepair_sql.errors import plural
from rsrepair_sql.report.figures import DependencyCheck, KeyExample, OptionCount
from rsrepair_sql.rules.binding import BoundDependency
from rsrepair_sql.steps.demands import with_demands
from rsrepair_sql.steps.groups import Groups, count_groups
from rsrepair_sql.steps.job import Job, applies, term_columns, term_names
from rsrepair_sql.steps.near_misses import warn_of_null_spellings

_EXAMPLES = 5


@dataclass(frozen=True)
class Findings:
    """What one pass over the rows gave. `options` and `checks` go by dependency."""

    patterns: exp.Table
    groups: Groups
    options: tuple[exp.Table, ...]
    checks: tuple[DependencyCheck, ...]

    @property
    def rows(self) -> int:
        return int(self.groups.rows.sum())


def detect(job: Job) -> Findings:
    job.progress("Finding conflicts")
    patterns = job.store_patterns(job.table.rows, "patterns")
    groups = with_demands(job, count_groups(job, patterns))
    total = int(groups.rows.sum())
    if not total:
        job.warnings.append("The table has no rows, so every rule holds. Check the source.")
    _warn_of_repeated_ids(job, total)
    _warn_of_idle_conditions(job, patterns)
    warn_of_null_spellings(job)
    options = tuple(store_options(job, patterns, rule) for rule in job.rules.dependencies)
    checks = tuple(
        _inspect(job, rule, table, total)
        for rule, table in zip(job.rules.dependencies, options, strict=True)
    )
    return Findings(patterns=patterns, groups=groups, options=options, checks=checks)


def _warn_of_idle_conditions(job: Job, patterns: exp.Table) -> None:
    conditions = dict.fromkeys(
        [job.rules.protect, *(rule.where for rule in job.rules.dependencies)]
    )
    for term in (term for term in conditions if term is not None):
        if not job.engine.count(select(patterns, exp.Star()).where(*term_columns([term]))):
            job.warnings.append(
                f"No row meets the condition {job.rules.terms[term].label}. Check its values."
            )


def _warn_of_repeated_ids(job: Job, total: int) -> None:
    if (own := job.rules.id) is None:
        return
    distinct = exp.Count(this=exp.Distinct(expressions=[own.sql.copy()]))
    if lacking := total - job.engine.fetch(select(job.table.rows, distinct))[0][0]:
        job.warnings.append(
            f"--id {own.label} is missing or repeated in {plural(lacking, 'row')}. Rows with one id"
            " tend to stay or go together."
        )


def store_options(job: Job, patterns: exp.Table, rule: BoundDependency) -> exp.Table:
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
            f"{rule.label}: {plural(keyless, 'row')} conflict only because their missing keys count"
            " as equal. Pass --nulls ignore to exempt them."
        )
    allowance = job.rules.given.max_removed
    return DependencyCheck(
        rule=rule.label,
        ok=removals <= (allowance.rows_of(total) if allowance else 0),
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
    found = job.engine.fetch(fill("worst_keys", options=options, texts=texts, most=_EXAMPLES))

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
