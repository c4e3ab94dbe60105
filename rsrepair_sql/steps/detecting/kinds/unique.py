"""--unique, with its --prefer: of the rows with one value of a key, only one may stay.

A row's *kind* is the class that the other rules alone would give it. Of a key's rows of one kind,
SQL bars all but the first, so that the search only chooses between kinds. Rows with the same mark
`u{n}`, unless it is -1, compete under rule n. Those of one class have different keys, and can all
stay if none of another class does. labelling.py has an example.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Self, TypeAlias

import numpy as np
from sqlglot import exp

from rsrepair_sql.arrays import factorize_where
from rsrepair_sql.engines.templates import (
    Relation,
    aliased,
    all_of,
    any_of,
    as_text,
    call,
    columns,
    fill,
    is_missing,
    is_same,
    joined_texts,
    left_join,
    named,
    same,
    select,
)
from rsrepair_sql.report.parts.figures import RowExample, RowRuleCheck
from rsrepair_sql.rules.row_rules import UniqueKey
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.detecting.groups import Groups
from rsrepair_sql.steps.detecting.kinds.labelling import BARRED_BY, Choices, Labelling, Labels
from rsrepair_sql.steps.detecting.kinds.preference import is_outranked, preferred_order
from rsrepair_sql.steps.detecting.kinds.row_pairs import RowPairs, pair_texts
from rsrepair_sql.steps.detecting.kinds.rule import (
    EXAMPLES,
    CheckQuery,
    Counts,
    Rule,
    citing,
    one_if,
)
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.spellings import as_spelt
from rsrepair_sql.steps.terms import term_columns, term_names

# A key that repeats in so many first rows needs no look at the others to show that.
_HEAD_ROWS = 50_000
# Where at most this part of the rows share their key, it pays to set those apart first.
_FEW_REPEATS = 0.25
# In a table of marks, the `bundle` of a row that another of its key and kind stands for.
_BARRED = -2
# So many kinds fit the bits of a BIGINT.
_MOST_BITS = 62

# The `marks` of a Labelling, and its `mark_table`.
_Marks: TypeAlias = tuple[dict[str, exp.Expr], exp.Table]


class UniqueRule(Rule):
    section, removes_rows = "row_rules", True

    def __init__(self, job: Job, bound: UniqueKey, given: Counts, order: list[exp.Expr]) -> None:
        self._job, self._given = job, given
        self.bound, self.label, self.position = bound, bound.label, bound.position
        # What --prefer sorts by. It is empty without that flag.
        self.order = order
        # The values that several rows have, once `repeated` has stored them.
        self._repeated: exp.Table | None = None

    def repeated(self) -> exp.Table:
        """The table of key values that several rows have, stored on first use."""
        if self._repeated is None:
            query = repeated_keys(self.bound, self._job.table.rows)
            self._repeated = self._job.engine.store("repeated", query)
        return self._repeated

    def few_repeated(self) -> exp.Table | None:
        """The repeated values, if the table is large and few of its rows have one."""
        engine, rows = self._job.engine, self._given.rows
        if rows <= _HEAD_ROWS:
            return None
        head = repeated_keys(self.bound, select(self._job.table.rows, exp.Star()).limit(_HEAD_ROWS))
        for keys, among in ((head, _HEAD_ROWS), (None, rows)):
            ((sharing,),) = engine.fetch(select(keys or self.repeated()).select("sum(n)"))
            if (sharing or 0) > _FEW_REPEATS * among:
                return None
        return self.repeated()

    @classmethod
    def all_in(cls, job: Job, counts: Counts, groups: Groups) -> list["UniqueRule"]:
        """Make a rule for each of the job's unique keys, with the order that --prefer gives."""
        order = preferred_order(job)
        return [cls(job, bound, counts, order) for bound in job.rules.row_rules.keys]

    def check(self) -> RowRuleCheck:
        """Report how many rows share a key, how many must go, and examples."""
        job = self._job
        repeated = self.repeated()
        totals = select(repeated, exp.Count(this=exp.Star()), exp.Sum(this=exp.column("n")))
        keys, rows = (int(total or 0) for total in job.engine.fetch(totals)[0])
        return RowRuleCheck(
            rule=self.label,
            ok=job.rules.given.allows(rows - keys, self._given.rows),
            rows=rows,
            min_removals=rows - keys,
            columns=tuple(term.label for term in self.bound.terms),
            examples=self._examples(repeated) if keys else (),
        )

    def _examples(self, repeated: exp.Table) -> tuple[RowExample, ...]:
        """Fetch the most repeated keys, each with its first row and its count."""
        job, key = self._job, columns(self.bound.names)
        query = select(repeated, *columns(["first_row", "n"]), *map(as_text, key))
        worst = query.order_by("n DESC", "first_row", *key).limit(EXAMPLES)
        found = job.engine.fetch(worst)
        values = as_spelt(job, self.bound.terms, [row[2:] for row in found])
        return tuple(
            RowExample(row=job.position(first), id=None, values=own, rows=rows)
            for (first, rows, *_), own in zip(found, values, strict=True)
        )

    @classmethod
    def sql_checks(cls, query: CheckQuery) -> Iterator[tuple[str, exp.Expr]]:
        """Every row of a repeated key is returned."""
        for number, key in enumerate(query.rules.row_rules.keys):
            values, alias = [query.value(term) for term in key.terms], f"u{number}"
            present = [] if key.is_whole_row else [is_missing(value).not_() for value in values]
            is_repeated = query.is_repeated(values, alias)
            too_many = query.past_allowance(
                "standalone_row_removals",
                alias,
                applies=one_if(present),
                definitions=named({f"t{place}": value for place, value in enumerate(values)}),
                key=term_columns(range(len(values))),
                spared=1,
            )
            yield key.label, all_of([is_repeated, *present, *too_many])

    def row_pairs(self) -> RowPairs:
        """Count the pairs of rows that share a key, and build the query for their rows."""
        job, key = self._job, self.bound
        numbered = select(repeated_keys(key, job.table.rows), exp.Star())
        numbered = numbered.select("row_number() OVER (ORDER BY first_row) - 1 AS key_id")
        repeated = job.engine.store("repeated", numbered)
        ((doubled,),) = job.engine.fetch(select(repeated).select("sum(n * (n - 1))"))
        texts = pair_texts(job, joined_texts(key.values), exp.convert(""))
        keyed = select(job.table.rows, exp.column("row_id"), *key.definitions, *texts)
        rows = (
            exp.select("row_id", "key_id", *columns(text.alias for text in texts))
            .select("row_number() OVER (ORDER BY key_id, row_id) AS option_id")
            .from_(aliased(keyed, "p"))
            .join(aliased(repeated, "k"), on=same(key.names, "p", "k"))
        )
        return RowPairs(job, key.label, int(doubled or 0) // 2, rows)

    @classmethod
    def add_labels(cls, rules: Mapping[int, Self], labelling: Labelling) -> Labelling:
        """With one broken key, `u{n}` numbers a bundle of its values; with several, one value."""
        job = labelling.job
        if not (broken := {n: rule for n, rule in rules.items() if _repeats(job, rule)}):
            return labelling
        job = job.on_rows(job.engine.with_row_ids(job.table.rows, job.draw()))
        first, *others = broken.values()
        sharing = None if others else _few_sharing(job, first)
        patterns = job.store_patterns(sharing, "patterns") if sharing else first._given.patterns
        contest = _Contest(job, broken, labelling.labelled(patterns), labelling.pattern_labels)
        marks, table = contest.for_several_keys() if others else contest.for_one_key(sharing)
        return replace(labelling, rows=job.table.rows, marks=marks, mark_table=table)

    def choices(self, number: int, labels: Labels) -> Choices | None:
        """Each class that competes is an option of its own."""
        if (keys := labels.get(f"u{number}")) is None:
            return None
        options = factorize_where(keys >= 0, keys, np.arange(len(keys)))
        in_order = np.sort(factorize_where(keys >= 0, keys)[keys >= 0])
        return Choices(label=self.label, options=options, option_keys=in_order)

    def min_removals(self) -> int:
        """The number of rows that must go to leave one for each key."""
        repeated = self._repeated or repeated_keys(self.bound, self._job.table.rows)
        return int(self._job.engine.fetch(select(repeated).select("sum(n - 1)"))[0][0] or 0)

    def broken_beside(self, kept: Relation, query: exp.Select, alias: str) -> exp.Expr:
        """Join the kept keys to the query, and return the test that a row's key is taken."""
        key = self.bound
        keys = select(kept, *key.definitions, *named({"is_taken": exp.true()})).where(key.applies)
        left_join(query, keys, alias, all_of(map(is_same, key.values, columns(key.names, alias))))
        return exp.column("is_taken", alias)

    def reason(self) -> exp.Expr:
        """Build SQL for the text that says why a row went: it is a copy or repeats a key."""
        if self.bound.is_whole_row:
            return exp.convert("a copy of another row")
        if not self.order:
            return citing(self.bound.terms, "only one row with this key may stay")
        order = self._job.rules.given.prefer_text
        return citing(self.bound.terms, f"only the first row with this key by {order} may stay")

    def faults(self, kept: Counts) -> Iterator[str]:
        """Yield a message if the kept rows repeat a key or go against --prefer."""
        job, key = self._job, self.bound
        if job.engine.count(repeated_keys(key, kept.own_rows)):
            yield f"{self.label} is broken"
        if not self.order:
            return
        outranked = exp.alias_(is_outranked(key, self.order), "is_outranked")
        ranked = select(kept.marked, exp.column("is_kept"), outranked)
        ranked = ranked.where(job.rules.row_rules.passes)
        if job.engine.count(select(ranked, exp.Star()).where("is_kept AND is_outranked")):
            yield f"{self.label} keeps a row against {Setting('--prefer')}"


def repeated_keys(key: UniqueKey, rows: Relation) -> exp.Query:
    """The values of a key that several of these rows have."""
    return fill(
        "repeated_keys",
        source=rows,
        applies=key.applies,
        definitions=key.definitions,
        key=columns(key.names),
    )


def _passing(job: Job) -> exp.Select:
    """The rows that meet every condition."""
    return select(job.table.rows, exp.Star()).where(job.rules.row_rules.passes)


def _few_sharing(job: Job, rule: UniqueRule) -> exp.Table | None:
    """The passing rows whose key repeats, if they are few in a large table."""
    if (repeated := rule.few_repeated()) is None:
        return None
    equal = all_of(map(is_same, rule.bound.values, columns(rule.bound.names, "d")))
    rows = select(_passing(job)).select("r.*").join(aliased(repeated, "d"), on=equal)
    return job.engine.store("sharing", rows)


def _repeats(job: Job, rule: UniqueRule) -> bool:
    """Whether two passing rows have the same key."""
    engine, key = job.engine, rule.bound
    if engine.count(repeated_keys(key, _passing(job).limit(_HEAD_ROWS)).limit(1)):
        return True
    if rule._given.rows <= _HEAD_ROWS or not engine.count(rule.repeated()):
        return False
    has_conditions = bool(job.rules.row_rules.conditions)
    return not has_conditions or bool(engine.count(repeated_keys(key, _passing(job)).limit(1)))


class _Contest:
    """The rows that compete under the broken unique rules, which go by their numbers."""

    def __init__(
        self, job: Job, rules: Mapping[int, UniqueRule], labelled: exp.Query, labels: list[str]
    ) -> None:
        """Number and store the distinct sets of labels, and tag each pattern with its number."""
        self._job, self._rules = job, rules
        distinct = select(labelled, *columns(labels)).distinct()
        number = f"CAST(row_number() OVER (ORDER BY {', '.join(labels)}) - 1 AS INT) AS kind"
        self._kinds = job.engine.store("kinds", select(distinct, exp.Star()).select(number))
        self._patterns = (
            exp.select(*term_columns(job.all_terms, "l"), "k.kind")
            .from_(aliased(labelled, "l"))
            .join(aliased(self._kinds, "k"), on=same(labels, "l", "k"))
        )

    def for_one_key(self, sharing: exp.Table | None) -> _Marks:
        """The table lists the rows that may stay, and any other that has a key is barred.

        If `sharing` has the rows that share a key, it lists those instead, and no other is barred.
        """
        engine, ((number, rule),) = self._job.engine, self._rules.items()
        key = columns(rule.bound.names)
        rows = sharing or _passing(self._job)
        contenders = self._contenders(rows, rule.bound.definitions, rule.bound.applies)
        query = fill(
            "unique_bundles",
            firsts=engine.store("firsts", fill("unique_firsts", contenders=contenders, key=key)),
            key=key,
            signature=self._signature(),
            draw=engine.draw_by(exp.column("first_row"), self._job.options.seed),
            same_key=same(rule.bound.names, "f", "b"),
        )
        bundle = exp.column("bundle", "m")
        is_barred: exp.Expr = exp.and_(is_missing(bundle), rule.bound.applies)
        if sharing:
            every = select(rows).select(
                "r.row_id AS marked_id", f"coalesce(m.bundle, {_BARRED}) AS bundle"
            )
            left_join(every, query, "m", exp.column("marked_id", "m").eq(exp.column("row_id", "r")))
            query, is_barred = every, bundle.eq(_BARRED)
        values: dict[str, exp.Expr] = {
            BARRED_BY: exp.Case().when(is_barred, exp.convert(number)).else_("-1"),
            f"u{number}": exp.Case().when(bundle >= 0, bundle).else_("-1"),
        }
        return values, engine.store("marks", query)

    def _signature(self) -> exp.Expr:
        """An aggregate that is equal for two keys if they have the same kinds."""
        kind = exp.column("kind")
        if self._job.engine.count(self._kinds) > _MOST_BITS:
            return exp.func("sort_array", exp.ArrayAgg(this=kind))
        one = exp.cast(exp.convert(1), "BIGINT")
        return call("bit_or", exp.BitwiseLeftShift(this=one, expression=kind))

    def for_several_keys(self) -> _Marks:
        """The table lists the rows that share any key. Any other may stay."""
        job = self._job
        ids = {number: exp.column("key_id", f"d{number}") for number in self._rules}
        contenders = self._contenders(
            _passing(job),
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
        return values, job.engine.store("marks", query)

    def _contenders(
        self, rows: Relation, keys: Sequence[exp.Expr], competes: exp.Expr
    ) -> exp.Select:
        """Those of these passing rows for which `competes` holds, each with its kind and these
        keys."""
        job = self._job
        outranked = {
            number: is_outranked(rule.bound, rule.order)
            for number, rule in self._rules.items()
            if rule.order
        }
        query = fill(
            "unique_contenders",
            source=rows,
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
    """SQL for the number of the first condition that holds, which is missing if none does."""
    cases = [exp.If(this=test, true=exp.convert(number)) for number, test in conditions.items()]
    return exp.Case(ifs=cases) if cases else exp.null()
