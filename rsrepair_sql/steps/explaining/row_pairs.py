"""The pairs of rows that conflict under each rule, for `conflicts`."""

from dataclasses import dataclass
from typing import Any

from sqlglot import exp

from rsrepair_sql.engines.templates import (
    aliased,
    all_of,
    columns,
    fill,
    joined_texts,
    named,
    same,
    select,
)
from rsrepair_sql.rules.columns import columns_in
from rsrepair_sql.rules.row_rules import Condition, UniqueKey
from rsrepair_sql.steps.detecting.dependency_rule import DependencyRule
from rsrepair_sql.steps.detecting.findings import Findings
from rsrepair_sql.steps.detecting.unique_rule import repeated_keys
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.terms import applies, term_names


@dataclass(frozen=True)
class RulePairs:
    job: Job
    label: str
    count: int
    # The rows that are in a pair, as sql/row_pairs.sql takes them.
    conflicting: exp.Query
    # A row that fails a condition conflicts with itself.
    is_alone: bool = False

    def every(self) -> exp.Query:
        return self._pairs(self.conflicting)

    def first(self, wanted: int) -> list[tuple[Any, ...]]:
        engine = self.job.engine
        if self.is_alone:
            some = select(self.conflicting, exp.Star()).order_by("row_id").limit(wanted)
            return engine.fetch(self._pairs(some).order_by("first_row"))
        query = fill("first_pairs_rows", conflicting=self.conflicting, most=wanted)
        rows = engine.store("few", query)
        # Widen the rows joined until they give enough pairs, so that the join stays small.
        size, available = 2 * int(wanted**0.5) + 2, engine.count(rows)
        while True:
            some = select(rows, exp.Star()).order_by("key_id", "place", "option_place").limit(size)
            pairs = self._pairs(some).order_by("first_row", "second_row")
            found = engine.fetch(pairs.limit(wanted))
            if len(found) == wanted or size >= available:
                return found
            size *= 4

    def _pairs(self, conflicting: exp.Query) -> exp.Query:
        one, other = (exp.column("option_id", alias) for alias in "ab")
        query = fill(
            "row_pairs",
            conflicting=conflicting,
            rule=exp.convert(self.label),
            is_pair=one.eq(other) if self.is_alone else one < other,
        )
        if not self.job.rules.id:
            query.set("expressions", query.expressions[:-2])
        return query


def pairs_by_rule(job: Job, findings: Findings) -> list[RulePairs]:
    row_rules = job.rules.row_rules
    return [
        *(_of_condition(job, condition) for condition in row_rules.conditions),
        *(_of_key(job, key) for key in row_rules.keys),
        *(_of_dependency(job, rule) for rule in findings.dependencies),
    ]


def _texts(job: Job, key: exp.Expr, value: exp.Expr) -> list[exp.Expr]:
    return named({"key_text": key, "value_text": value, "own_id": job.id_text()})


def _of_condition(job: Job, condition: Condition) -> RulePairs:
    read = [job.rules.columns[index].value for index in sorted(columns_in([condition.term]))]
    ids = named({name: exp.column("row_id") for name in ("row_id", "key_id", "option_id")})
    rows = select(job.table.rows, *ids, *_texts(job, exp.convert(""), joined_texts(read)))
    rows = rows.where(condition.fails)
    return RulePairs(job, condition.label, job.engine.count(rows), rows, is_alone=True)


def _of_key(job: Job, key: UniqueKey) -> RulePairs:
    numbered = select(repeated_keys(key, job.table.rows), exp.Star())
    numbered = numbered.select("row_number() OVER (ORDER BY first_row) - 1 AS key_id")
    repeated = job.engine.store("repeated", numbered)
    ((doubled,),) = job.engine.fetch(select(repeated).select("sum(n * (n - 1))"))
    texts = _texts(job, joined_texts(key.values), exp.convert(""))
    keyed = select(job.table.rows, exp.column("row_id"), *key.definitions, *texts)
    rows = (
        exp.select("row_id", "key_id", *columns(text.alias for text in texts))
        .select("row_number() OVER (ORDER BY key_id, row_id) AS option_id")
        .from_(aliased(keyed, "p"))
        .join(aliased(repeated, "k"), on=same(key.names, "p", "k"))
    )
    return RulePairs(job, key.label, int(doubled or 0) // 2, rows)


def _of_dependency(job: Job, rule: DependencyRule) -> RulePairs:
    bound = rule.bound
    rows = fill(
        "conflicting_rows",
        source=job.table.rows,
        options=rule.options,
        definitions=job.definitions(job.all_terms),
        texts=_texts(job, job.joined_text(bound.left, "p"), job.joined_text(bound.right, "p")),
        same_option=all_of([same(term_names(bound.left + bound.right), "p", "o"), applies(bound)]),
    )
    ((count,),) = job.engine.fetch(fill("count_row_pairs", options=rule.options))
    return RulePairs(job, rule.label, int(count), rows)
