"""Finding the edits that would break a rule where it holds.

Edits are judged together and by their end, on the rows' own values. So a key may be mended in one
round and what hangs on it in the next, but no row may end up against rows that agreed.
"""

from collections.abc import Collection

from sqlglot import exp

from rsrepair_sql.engines.templates import (
    Relation,
    aliased,
    all_of,
    call,
    columns,
    fill,
    is_same,
    left_join,
    named,
    same,
    select,
    union_all,
)
from rsrepair_sql.rules.columns import columns_in, place_of
from rsrepair_sql.rules.row_rules import UniqueKey
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.terms import applies, term_columns, term_names


def guarded_rules(job: Job) -> list[str]:
    """The labels of the rules that no edit may break, by their numbers in `would_break`."""
    return [*(rule.label for rule in job.rules.dependencies), *job.rules.row_rules.labels]


def mark_harm(
    job: Job, patterns: exp.Table | None, rows: Relation, edited: Collection[int], among: exp.Expr
) -> exp.Query | None:
    """The rows, with the number of a rule that their edits would break in `would_break`.

    None if no edit does harm. `patterns` count the table before any edit, if it has dependencies.
    `rows` have each of the `edited` columns as it was in old0, old1, ..., and `among` holds for
    those with an edit.
    """
    found = []
    if by_row_rule := _mark_row_rules(job, rows, edited, among):
        rows, found = by_row_rule, ["broken_row_rule"]
    if patterns and (by_dependency := _mark_dependencies(job, patterns, rows, edited, among)):
        rows, found = by_dependency, ["broken_dependency", *found]
    first = exp.alias_(call("coalesce", *columns(found), exp.null()), "would_break")
    return select(rows, exp.Star(), first) if found else None


def _mark_row_rules(
    job: Job, rows: Relation, edited: Collection[int], among: exp.Expr
) -> exp.Table | None:
    """The rows with `broken_row_rule`, if an edit makes one fail a condition or share a key."""
    row_rules, first = job.rules.row_rules, len(job.rules.dependencies)
    query = exp.select("p.*").from_(aliased(rows, "p"))
    tests: dict[int, exp.Expr] = {}
    for number, condition in enumerate(row_rules.conditions, first):
        if not columns_in([condition.term]).isdisjoint(edited):
            tests[number] = exp.and_(condition.fails, exp.not_(as_it_was(condition.fails, edited)))
    for number, key in enumerate(row_rules.keys, first + len(row_rules.conditions)):
        if not columns_in(key.terms).isdisjoint(edited):
            tests[number] = _takes_key(job, query, key, edited, alias=f"u{number}")
    if not tests:
        return None
    cases = [exp.If(this=exp.and_(among, test), true=exp.convert(n)) for n, test in tests.items()]
    query.select(exp.alias_(exp.Case(ifs=cases), "broken_row_rule"), copy=False)
    marked = job.engine.store("row_harm", query)
    harmful = select(marked, exp.Star()).where("broken_row_rule IS NOT NULL")
    return marked if job.engine.count(harmful) else None


def _takes_key(
    job: Job, query: exp.Select, key: UniqueKey, edited: Collection[int], alias: str
) -> exp.Expr:
    """Whether a row's edit gives it a key that another row had, or gets too.

    The keys of the table are joined to the query for that.
    """
    before = [as_it_was(value, edited) for value in key.values]
    keys = select(job.table.rows, *key.definitions, exp.alias_(exp.true(), "is_taken")).distinct()
    left_join(query, keys, alias, all_of(map(is_same, key.values, columns(key.names, alias))))

    def rows_with(*values: exp.Expr) -> exp.Expr:
        """SQL that counts the rows that share these values."""
        parts = [value.copy() for value in dict.fromkeys(values)]
        return exp.Window(this=exp.Count(this=exp.Star()), partition_by=parts)

    # Rows that shared a key before and move together are no worse off.
    companions = exp.Case().when(as_it_was(key.applies, edited), rows_with(*key.values, *before))
    is_shared = exp.or_(
        exp.column("is_taken", alias), rows_with(*key.values) > companions.else_("1")
    )
    return exp.and_(key.applies, exp.not_(all_of(map(is_same, key.values, before))), is_shared)


def _mark_dependencies(
    job: Job, patterns: exp.Table, rows: Relation, edited: Collection[int], among: exp.Expr
) -> exp.Query | None:
    """The rows with `broken_dependency`, if an edit breaks one at a key where it held."""
    engine, after = job.engine, term_names(job.all_terms)
    before = [f"was_{name}" for name in after]
    definitions = [as_it_was(term.sql, edited) for term in job.rules.terms]
    with_terms = select(
        rows,
        exp.Star(),
        *job.definitions(job.all_terms),
        *named(dict(zip(before, definitions, strict=True))),
    )
    counted = select(with_terms, *columns([*before, *after])).where(among)
    counted = counted.select("count(*) AS n", "1 AS one").group_by(*before, *after)
    numbered = select(counted, exp.Star()).select("row_number() OVER (ORDER BY one) AS move")
    moves = engine.store("moves", numbered)
    signed = union_all(
        [
            select(moves, *columns(["move", *after])).select("n"),
            select(moves, *columns(["move", *before])).select("-n"),
        ]
    )
    queries = [
        fill(
            "mend_harm",
            number=number,
            patterns=patterns,
            moves=signed,
            applies=applies(rule),
            key=term_columns(rule.left),
            sides=term_columns((*rule.left, right)),
            same_key=same(term_names(rule.left), "p", "k"),
        )
        for number, rule in enumerate(job.rules.dependencies)
        for right in rule.right
        if _reads(job, (*rule.left, right, rule.where), edited)
    ]
    if not queries:
        return None
    by_move = select(union_all(queries), exp.column("move")).select("min(rule) AS would_break")
    harmful = engine.store("harmful", by_move.group_by("move"))
    if not engine.count(harmful):
        return None
    harmful_terms = exp.select("m.*", "h.would_break").from_(aliased(moves, "m"))
    harmful_terms = harmful_terms.join(aliased(harmful, "h"), on="h.move = m.move")
    marked = exp.select("p.*", "h.would_break AS broken_dependency").from_(aliased(with_terms, "p"))
    left_join(marked, harmful_terms, "h", same([*before, *after], "p", "h"))
    return marked


def _reads(job: Job, terms: tuple[int | None, ...], edited: Collection[int]) -> bool:
    """Whether any of these terms reads an edited column."""
    read = columns_in(job.rules.terms[term] for term in terms if term is not None)
    return not read.isdisjoint(edited)


def as_it_was(value: exp.Expr, edited: Collection[int]) -> exp.Expr:
    """The expression on a row's cells before their edits."""

    def earlier(node: exp.Expr) -> exp.Expr:
        """Swap a reference to an edited column for its value before the edit."""
        return exp.column(f"old{place}") if (place := place_of(node)) in edited else node

    return value.transform(earlier)
