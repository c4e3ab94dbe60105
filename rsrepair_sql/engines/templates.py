"""Filling the slots of the queries in sql/. Values go in as syntax trees, never as text."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import TypeAlias

import sqlglot
from sqlglot import exp

Slot: TypeAlias = exp.Expr | Sequence[exp.Expr] | int
Relation: TypeAlias = exp.Table | exp.Query

_PACKAGE = Path(__file__).resolve().parent.parent
# A wheel carries the folder inside the package; a checkout has it beside the package.
_FOLDER = _PACKAGE / "sql" if (_PACKAGE / "sql").is_dir() else _PACKAGE.parent / "sql"


@cache
def _template(step: str) -> exp.Query:
    lines = (_FOLDER / f"{step}.sql").read_text(encoding="utf-8").splitlines()
    text = "\n".join(line for line in lines if not line.startswith("--"))
    # The neutral dialect reads `:name` as a slot wherever it stands.
    query = sqlglot.parse_one(text)
    assert isinstance(query, exp.Query)
    return query


def fill(step: str, **slots: Slot) -> exp.Query:
    """The query of `sql/<step>.sql`. A list fills its slot with any number of items."""
    query = _template(step).copy()
    for hole in list(query.find_all(exp.Placeholder)):
        value, parent = slots[hole.name], hole.parent
        if isinstance(parent, exp.Table):
            assert isinstance(value, exp.Table | exp.Query)
            parent.replace(aliased(value, parent.alias))
        elif isinstance(value, int):
            hole.replace(exp.Literal.number(value))
        elif isinstance(value, exp.Expr):
            hole.replace(value.copy())
        elif isinstance(parent, exp.Ordered):
            _splice(parent, [exp.Ordered(this=item.copy()) for item in value])
        else:
            _splice(hole, [item.copy() for item in value])
    return query


def _splice(node: exp.Expr, items: list[exp.Expr]) -> None:
    assert node.parent and node.arg_key and node.index is not None
    siblings = node.parent.args[node.arg_key]
    node.parent.set(node.arg_key, [*siblings[: node.index], *items, *siblings[node.index + 1 :]])


def aliased(relation: Relation, alias: str) -> exp.Expr:
    if isinstance(relation, exp.Query):
        return relation.subquery(alias)
    return exp.alias_(relation, alias, table=True)


def select(relation: Relation, *items: exp.Expr) -> exp.Select:
    return exp.select(*(item.copy() for item in items)).from_(aliased(relation, "r"), copy=False)


def left_join(query: exp.Select, relation: Relation, alias: str, on: exp.Expr) -> None:
    query.append("joins", exp.Join(this=aliased(relation, alias), on=on, side="LEFT"))


def columns(names: Iterable[str], table: str | None = None) -> list[exp.Expr]:
    return [exp.column(name, table) for name in names]


def named(items: Mapping[str, exp.Expr]) -> list[exp.Expr]:
    return [exp.alias_(value, name) for name, value in items.items()]


def no_rows(types: Mapping[str, str]) -> exp.Query:
    """An empty result with these columns."""
    # Spark's VARCHAR needs a length.
    kinds = {name: kind.replace("VARCHAR", "TEXT") for name, kind in types.items()}
    return exp.select(*named({name: exp.cast(exp.null(), kinds[name]) for name in kinds})).limit(0)


def looked_up(column: str, texts: Mapping[int, str]) -> exp.Expr:
    """The text for the number that a column holds."""
    cases = [exp.If(this=exp.convert(key), true=exp.convert(text)) for key, text in texts.items()]
    return exp.Case(this=exp.column(column), ifs=cases) if cases else as_text(exp.null())


def cell_names(width: int) -> list[str]:
    """Users' columns go by position inside queries, since their names can be anything."""
    return [f"c{index}" for index in range(width)]


def same(names: Iterable[str], one: str, other: str) -> exp.Expr:
    """Equality as GROUP BY has it: missing equals missing."""
    return all_of(
        exp.NullSafeEQ(this=exp.column(name, one), expression=exp.column(name, other))
        for name in names
    )


def is_same(one: exp.Expr, other: exp.Expr) -> exp.Expr:
    """Whether two values are equal, or both missing."""
    return exp.NullSafeEQ(this=exp.paren(one), expression=exp.paren(other))


def all_of(conditions: Iterable[exp.Expr]) -> exp.Expr:
    return _connect(exp.And, list(conditions) or [exp.true()])


def any_of(conditions: Iterable[exp.Expr]) -> exp.Expr:
    return _connect(exp.Or, list(conditions) or [exp.false()])


def _connect(connector: type[exp.And | exp.Or], conditions: list[exp.Expr]) -> exp.Expr:
    # A balanced tree stays shallow for hundreds of conditions.
    if len(conditions) == 1:
        return conditions[0]
    half = len(conditions) // 2
    one, other = _connect(connector, conditions[:half]), _connect(connector, conditions[half:])
    return exp.Paren(this=connector(this=one, expression=other))


def union_all(queries: Sequence[exp.Query]) -> exp.Query:
    if len(queries) == 1:
        return queries[0]
    half = len(queries) // 2
    one, other = union_all(queries[:half]), union_all(queries[half:])
    return exp.Union(
        this=exp.Subquery(this=one), expression=exp.Subquery(this=other), distinct=False
    )


def is_missing(value: exp.Expr) -> exp.Expr:
    return exp.Is(this=value.copy(), expression=exp.Null())


def as_text(value: exp.Expr) -> exp.Expr:
    return exp.Cast(this=value.copy(), to=exp.DataType.build("TEXT"))


@cache
def _data_type(name: str | exp.DataType) -> exp.DataType:
    return exp.DataType.build(name)


def try_cast(value: exp.Expr, to: str | exp.DataType) -> exp.Expr:
    """The value in this type, or missing. Without `safe`, Spark would get a plain CAST."""
    return exp.TryCast(this=value.copy(), to=_data_type(to).copy(), safe=True)


def text_or_null(value: exp.Expr) -> exp.Expr:
    """The value as text, with the word NULL for a missing one."""
    return call("coalesce", as_text(value), "NULL")


def joined_texts(values: Iterable[exp.Expr]) -> exp.Expr:
    """The values as one text, such as `10, NULL, Leeds`."""
    texts = list(map(text_or_null, values))
    return call("concat_ws", ", ", *texts) if texts else exp.convert("")


def call(function: str, *arguments: exp.Expr | int | str) -> exp.Expr:
    """A function that is rendered under this very name."""
    return exp.Anonymous(this=function, expressions=[exp.convert(a, copy=True) for a in arguments])
