"""Marking each row with what the row rules make of it. The marks then help to tell classes apart.

Under `--not-null income --unique id --preserve sex`:

    row  id  sex  income  barred_by  u0
    1    7   F    NULL    0          -1   fails the first rule
    2    7   F    10      -1         -1   is the only contender for its id
    3    8   F    20      -1         0    competes with row 5, and the search decides
    4    8   F    30      1          -1   could do no better than row 3
    5    8   M    40      -1         0

A row's *kind* is the class that the other rules alone would give it; here, its sex.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from sqlglot import exp

from rsrepair_sql.engines.templates import (
    Relation,
    aliased,
    all_of,
    any_of,
    call,
    columns,
    fill,
    is_missing,
    is_same,
    left_join,
    named,
    same,
    select,
)
from rsrepair_sql.rules.row_rules import UniqueKey
from rsrepair_sql.steps.detecting.findings import Findings
from rsrepair_sql.steps.detecting.preference import is_outranked
from rsrepair_sql.steps.detecting.unique_rule import UniqueRule, repeated_keys
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.terms import term_columns, term_names

BARRED_BY = "barred_by"
# A key that repeats in so many first rows needs no look at the others to show that.
_HEAD_ROWS = 50_000
# So many kinds fit the bits of a BIGINT.
_MOST_BITS = 62


@dataclass(frozen=True)
class Marks:
    """`barred_by` is the number of the row rule that removes a row whatever else stays, or -1.

    Rows with the same `u{n}`, unless it is -1, compete under row rule n. Those of one class have
    different keys, and can all stay if none of another class does. With one broken key, `u{n}`
    numbers a bundle of its values (sql/unique_bundles.sql); with several, a single value.
    """

    # By name, SQL on a row `r` and its line `m` in `table`. What it means to have no line is said
    # by the method of _Contest that made the table.
    values: Mapping[str, exp.Expr] = field(default_factory=dict)
    table: exp.Table | None = None

    def added_to(self, rows: Relation) -> Relation:
        if not self.values:
            return rows
        query = select(
            rows, exp.Column(this=exp.Star(), table=exp.to_identifier("r")), *named(self.values)
        )
        if self.table:
            left_join(
                query, self.table, "m", exp.column("marked_id", "m").eq(exp.column("row_id", "r"))
            )
        return query


def mark_rows(job: Job, findings: Findings, labelled: exp.Query, labels: list[str]) -> Marks:
    """`labelled` has each pattern with the `labels` that decide its kind.

    The marks are joined by `row_id`, so on Spark this gives `job.table` rows that have one.
    """
    row_rules = job.rules.row_rules
    if not row_rules:
        return Marks()
    failing = [
        exp.If(this=condition.broken.copy(), true=exp.convert(number))
        for number, condition in enumerate(row_rules.conditions)
    ]

    def barred_by(otherwise: exp.Expr) -> dict[str, exp.Expr]:
        return {BARRED_BY: exp.Case(ifs=failing, default=otherwise) if failing else otherwise}

    rules = [rule for rule in findings.rules if isinstance(rule, UniqueRule)]
    broken = {len(failing) + n: rule for n, rule in enumerate(rules) if _repeats(job, rule.bound)}
    if not broken:
        return Marks(barred_by(exp.cast(exp.convert(-1), "INT")))
    job.table = replace(job.table, rows=job.engine.with_row_ids(job.table.rows, job.draw()))
    contest = _Contest(job, broken, labelled, labels)
    marks = contest.for_one_key() if len(broken) == 1 else contest.for_several_keys()
    return replace(marks, values={**marks.values, **barred_by(marks.values[BARRED_BY])})


def _passing(job: Job) -> exp.Select:
    return select(job.table.rows, exp.Star()).where(job.rules.row_rules.passes)


def _repeats(job: Job, key: UniqueKey) -> bool:
    return any(
        job.engine.count(repeated_keys(key, rows).limit(1))
        for rows in (_passing(job).limit(_HEAD_ROWS), _passing(job))
    )


class _Contest:
    """The rows that compete under the broken unique rules, which go by their numbers."""

    def __init__(
        self, job: Job, rules: Mapping[int, UniqueRule], labelled: exp.Query, labels: list[str]
    ) -> None:
        self._job, self._rules = job, rules
        distinct = select(labelled, *columns(labels)).distinct()
        number = f"CAST(row_number() OVER (ORDER BY {', '.join(labels)}) - 1 AS INT) AS kind"
        self._kinds = job.engine.store("kinds", select(distinct, exp.Star()).select(number))
        self._patterns = (
            exp.select(*term_columns(job.all_terms, "l"), "k.kind")
            .from_(aliased(labelled, "l"))
            .join(aliased(self._kinds, "k"), on=same(labels, "l", "k"))
        )

    def for_one_key(self) -> Marks:
        """The table lists the rows that may stay. Any other that has a key is barred."""
        engine, ((number, rule),) = self._job.engine, self._rules.items()
        key = columns(rule.bound.names)
        contenders = self._contenders(rule.bound.definitions, rule.bound.applies)
        query = fill(
            "unique_bundles",
            firsts=engine.store("firsts", fill("unique_firsts", contenders=contenders, key=key)),
            key=key,
            signature=self._signature(),
            draw=engine.draw_by(exp.column("first_row"), self._job.options.seed),
            same_key=same(rule.bound.names, "f", "b"),
        )
        bundle = exp.column("bundle", "m")
        is_barred = exp.and_(is_missing(bundle), rule.bound.applies)
        values = {
            BARRED_BY: exp.Case().when(is_barred, exp.convert(number)).else_("-1"),
            f"u{number}": call("coalesce", bundle, -1),
        }
        return Marks(values, engine.store("marks", query))

    def _signature(self) -> exp.Expr:
        """An aggregate that is equal for two keys if they have the same kinds."""
        kind = exp.column("kind")
        if self._job.engine.count(self._kinds) > _MOST_BITS:
            return exp.func("sort_array", exp.ArrayAgg(this=kind))
        one = exp.cast(exp.convert(1), "BIGINT")
        return call("bit_or", exp.BitwiseLeftShift(this=one, expression=kind))

    def for_several_keys(self) -> Marks:
        """The table lists the rows that share any key. Any other may stay."""
        job = self._job
        ids = {number: exp.column("key_id", f"d{number}") for number in self._rules}
        contenders = self._contenders(
            named({f"key{number}": value for number, value in ids.items()}),
            any_of(is_missing(value).not_() for value in ids.values()),
        )
        for number, rule in self._rules.items():
            repeated = select(repeated_keys(rule.bound, _passing(job)), *columns(rule.bound.names))
            repeated = repeated.select("row_number() OVER (ORDER BY first_row) AS key_id")
            equal = all_of(map(is_same, rule.bound.values, columns(rule.bound.names, f"d{number}")))
            left_join(contenders, job.engine.store("repeated", repeated), f"d{number}", equal)
        keys = {number: exp.column(f"key{number}") for number in self._rules}
        query = fill(
            "unique_marks",
            contenders=contenders,
            keys=list(keys.values()),
            first_rule=_first_that_holds({n: is_missing(key).not_() for n, key in keys.items()}),
        )
        barred = exp.column("barred", "m")
        values = {BARRED_BY: call("coalesce", barred, -1)}
        for number, key in keys.items():
            values[f"u{number}"] = call("coalesce", exp.Case().when(is_missing(barred), key), -1)
        return Marks(values, job.engine.store("marks", query))

    def _contenders(self, keys: Sequence[exp.Expr], competes: exp.Expr) -> exp.Select:
        job = self._job
        outranked = {
            number: is_outranked(rule.bound, rule.order)
            for number, rule in self._rules.items()
            if rule.order
        }
        query = fill(
            "unique_contenders",
            source=_passing(job),
            definitions=job.definitions(job.all_terms),
            kinds=self._patterns,
            same_pattern=same(term_names(job.all_terms), "p", "q"),
            keys=keys,
            competes=competes,
            outranked_by=_first_that_holds(outranked),
        )
        assert isinstance(query, exp.Select)
        return query


def _first_that_holds(conditions: Mapping[int, exp.Expr]) -> exp.Expr:
    cases = [exp.If(this=test, true=exp.convert(number)) for number, test in conditions.items()]
    return exp.Case(ifs=cases) if cases else exp.null()
