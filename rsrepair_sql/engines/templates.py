"""Filling the slots of the queries in sql/. Values go in as syntax trees, never as text.

These functions share the trees that they are given, since copying them took a quarter of a small
job. So change in place only the top node of a query that you built, and do not go by a node's
`parent`, as `node.replace` does: write `node.replace(as_text(node.copy()))`.
Rendering works on a copy, in which each node has one parent again.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

import sqlglot
from sqlglot import exp

Slot: TypeAlias = exp.Expr | Sequence[exp.Expr] | int
Relation: TypeAlias = exp.Table | exp.Query

_PACKAGE = Path(__file__).resolve().parent.parent
# A wheel carries the folder inside the package; a checkout has it beside the package.
_FOLDER = _PACKAGE / "sql" if (_PACKAGE / "sql").is_dir() else _PACKAGE.parent / "sql"


@cache
def _template(step: str) -> tuple[exp.Query, set[int]]:
    """The parsed query, and the `id` of each node that is a slot or has one below it."""
    lines = (_FOLDER / f"{step}.sql").read_text(encoding="utf-8").splitlines()
    text = "\n".join(line for line in lines if not line.startswith("--"))
    # The neutral dialect reads `:name` as a slot wherever it stands.
    query = sqlglot.parse_one(text)
    assert isinstance(query, exp.Query)
    unfilled = set()
    for slot in query.find_all(exp.Placeholder):
        node: exp.Expr | None = slot
        while node is not None:
            unfilled.add(id(node))
            node = node.parent
    return query, unfilled


def fill(step: str, **slots: Slot) -> exp.Query:
    """The query of `sql/<step>.sql`. A list fills its slot with any number of items."""
    template, unfilled = _template(step)

    def filled(node: Any) -> Any:
        """What takes the place of a node, or of a list of them."""
        if isinstance(node, list):
            parts = map(filled, node)
            return [item for part in parts for item in (part if type(part) is list else [part])]
        if id(node) not in unfilled:
            return node
        if isinstance(node, exp.Placeholder):
            value = slots[node.name]
            if isinstance(value, int):
                return exp.Literal.number(value)
            return value if isinstance(value, exp.Expr) else list(value)
        args = {key: filled(value) for key, value in node.args.items()}
        if isinstance(node, exp.Table) and isinstance(node.this, exp.Placeholder):
            return aliased(args["this"], node.alias)
        if isinstance(node, exp.Ordered) and type(args["this"]) is list:
            return [exp.Ordered(this=item) for item in args["this"]]
        return type(node)(**args)

    query: exp.Query = filled(template)
    return query


def aliased(relation: Relation, alias: str) -> exp.Expr:
    """The relation as an item of FROM. What is added to a query later does not show in it."""
    args = {key: list(v) if type(v) is list else v for key, v in relation.args.items()}
    name = exp.TableAlias(this=exp.to_identifier(alias))
    if isinstance(relation, exp.Query):
        return exp.Subquery(this=type(relation)(**args), alias=name)
    return exp.Table(**{**args, "alias": name})


def select(relation: Relation, *items: exp.Expr) -> exp.Select:
    """SELECT these items FROM the relation, under the alias `r`."""
    return exp.Select(expressions=list(items), from_=exp.From(this=aliased(relation, "r")))


def left_join(query: exp.Select, relation: Relation, alias: str, on: exp.Expr) -> None:
    """Add a LEFT JOIN to a query, in place."""
    query.append("joins", exp.Join(this=aliased(relation, alias), on=on, side="LEFT"))


def columns(names: Iterable[str], table: str | None = None) -> list[exp.Expr]:
    """Turn names into column references, optionally of one table."""
    return [exp.column(name, table) for name in names]


def named(items: Mapping[str, exp.Expr]) -> list[exp.Expr]:
    """Select items: each value AS its name."""
    return [exp.Alias(this=value, alias=exp.to_identifier(name)) for name, value in items.items()]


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
    """Join conditions with AND; TRUE if there are none."""
    return _connect(exp.And, list(conditions) or [exp.true()])


def any_of(conditions: Iterable[exp.Expr]) -> exp.Expr:
    """Join conditions with OR; FALSE if there are none."""
    return _connect(exp.Or, list(conditions) or [exp.false()])


def _connect(connector: type[exp.And | exp.Or], conditions: list[exp.Expr]) -> exp.Expr:
    """Join conditions with AND or OR as a balanced tree."""
    # A balanced tree stays shallow for hundreds of conditions.
    if len(conditions) == 1:
        return conditions[0]
    half = len(conditions) // 2
    one, other = _connect(connector, conditions[:half]), _connect(connector, conditions[half:])
    return exp.Paren(this=connector(this=one, expression=other))


def union_all(queries: Sequence[exp.Query]) -> exp.Query:
    """Combine queries with UNION ALL as a balanced tree."""
    if len(queries) == 1:
        return queries[0]
    half = len(queries) // 2
    one, other = union_all(queries[:half]), union_all(queries[half:])
    return exp.Union(
        this=exp.Subquery(this=one), expression=exp.Subquery(this=other), distinct=False
    )


def is_missing(value: exp.Expr) -> exp.Expr:
    """Build the SQL test `value IS NULL`."""
    return exp.Is(this=value, expression=exp.Null())


def as_text(value: exp.Expr) -> exp.Expr:
    """Build a SQL cast to TEXT."""
    return exp.Cast(this=value, to=_data_type("TEXT"))


@cache
def _data_type(name: str | exp.DataType) -> exp.DataType:
    """Turn a type's name into sqlglot's node for it."""
    return exp.DataType.build(name)


def try_cast(value: exp.Expr, to: str | exp.DataType) -> exp.Expr:
    """The value in this type, or missing. Without `safe`, Spark would get a plain CAST."""
    return exp.TryCast(this=value, to=_data_type(to), safe=True)


def text_or_null(value: exp.Expr) -> exp.Expr:
    """The value as text, with the word NULL for a missing one."""
    return call("coalesce", as_text(value), "NULL")


def joined_texts(values: Iterable[exp.Expr]) -> exp.Expr:
    """The values as one text, such as `10, NULL, Leeds`."""
    texts = list(map(text_or_null, values))
    return call("concat_ws", ", ", *texts) if texts else exp.convert("")


def call(function: str, *arguments: exp.Expr | int | str) -> exp.Expr:
    """A function that is rendered under this very name."""
    return exp.Anonymous(this=function, expressions=[exp.convert(a) for a in arguments])
