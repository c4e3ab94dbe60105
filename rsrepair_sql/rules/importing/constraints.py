"""What each constraint of SQL demands, in our rules."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from sqlglot import exp
from sqlglot.errors import ErrorLevel

from rsrepair_sql.errors import shorten
from rsrepair_sql.rules.importing.stated import Demanded, StatedRule, TableName
from rsrepair_sql.rules.importing.translating import (
    column_name,
    key_with_nulls,
    only_where,
    refuse,
    translated,
)


def table_name(table: exp.Expr) -> TableName:
    """Take the name and schema from a parsed table reference."""
    return TableName(table.name, table.text("db") or None)


def of_column(column: exp.ColumnDef) -> Iterator[StatedRule]:
    """The constraints in a column's definition."""
    for one in column.constraints:
        if isinstance(one, exp.ColumnConstraint) and one.args.get("kind"):
            yield from _stated(one.name or None, one.args["kind"], [column.this])


def of_table(item: exp.Expr) -> Iterator[StatedRule]:
    """A constraint that stands beside the columns."""
    name, kinds = (
        (item.name, item.expressions) if isinstance(item, exp.Constraint) else ("", [item])
    )
    # SQL Server's PRIMARY KEY CLUSTERED (a) has its columns in a second node.
    columns = [part for kind in kinds[1:] for part in _key_parts(kind)]
    for kind in kinds[:1]:
        yield from _stated(None if name in ("", "_unnamed") else name, kind, columns)


def of_index(index: exp.Index, has_equal_nulls: bool) -> StatedRule:
    """A unique index, which may be on expressions, or on some rows."""

    def translate() -> list[Demanded]:
        """Turn the unique index into a unique key, limited by its WHERE condition if any."""
        settings = index.args["params"].args
        key, where = _terms(settings.get("columns") or []), settings.get("where")
        key = key_with_nulls(key) if has_equal_nulls else key
        return [Demanded("unique", only_where(where and translated(where.this), key))]

    return StatedRule(index.name or None, translate)


def _stated(name: str | None, kind: exp.Expr, columns: Sequence[exp.Expr]) -> Iterator[StatedRule]:
    """Yield a constraint's rules, each with its shortened SQL for display."""
    for rule in _rules(name, kind, columns):
        words = (one.sql(unsupported_level=ErrorLevel.IGNORE) for one in (*columns, kind))
        yield replace(rule, shown_as=shorten(" ".join(words)))


def _rules(name: str | None, kind: exp.Expr, columns: Sequence[exp.Expr]) -> Iterator[StatedRule]:
    """Nothing for what lets every row in, such as a default or a plain index."""
    match kind:
        case exp.NotNullColumnConstraint() if not kind.args.get("allow_null"):
            yield StatedRule.forbidding_null(name, _terms(columns)[0])
        case exp.PrimaryKey() | exp.PrimaryKeyColumnConstraint():
            parts = _key_parts(kind) or columns
            names = tuple(column_name(part.name) for part in parts)
            yield StatedRule(name, partial(_primary_key, parts), primary_key=names)
        case exp.UniqueColumnConstraint():
            parts = _key_parts(kind.this) if kind.this else columns
            own = name or (isinstance(kind.this, exp.Schema) and kind.this.name) or None
            yield StatedRule(own, partial(_unique, parts or columns, kind.args.get("nulls")))
        case exp.CheckColumnConstraint():
            yield StatedRule(name, lambda: [Demanded("require", (translated(kind.this),))])
        case exp.ForeignKey():
            yield StatedRule(
                name, partial(_foreign_key, kind.expressions, kind.args.get("reference"))
            )
        case exp.Reference():
            yield StatedRule(name, partial(_foreign_key, columns, kind))
        case exp.ExcludeColumnConstraint():
            why = "An exclusion constraint is no rule of one row or of a key."
            yield StatedRule(name, partial(refuse, why))


def _key_parts(node: exp.Expr) -> list[exp.Expr]:
    """List the columns or expressions of a parsed key."""
    return list(node.this if isinstance(node.this, list) else node.expressions)


def _terms(parts: Sequence[exp.Expr]) -> tuple[str, ...]:
    """Write a key's parts as rule text, refusing an empty key."""
    return tuple(map(_term, parts)) or refuse("It names no columns.")


def _term(part: exp.Expr) -> str:
    """Write one part of a key as rule text, without its sort order or operator class."""
    while isinstance(part, exp.Ordered | exp.Opclass | exp.Paren):
        part = part.this
    if isinstance(part, exp.ColumnPrefix):  # MySQL's name(10)
        return f"left({column_name(part.name)}, {translated(part.expression)})"
    is_name = isinstance(part, exp.Identifier | exp.Column)
    return column_name(part.name) if is_name else f"({translated(part)})"


def _primary_key(parts: Sequence[exp.Expr]) -> list[Demanded]:
    """Turn a primary key into a unique rule and a not-null rule for each column."""
    key = _terms(parts)
    return [Demanded("unique", key), *(Demanded("not_null", (column,)) for column in key)]


def _unique(parts: Sequence[exp.Expr], has_equal_nulls: object) -> list[Demanded]:
    """Turn a UNIQUE constraint into a unique rule, honouring NULLS NOT DISTINCT."""
    return [Demanded("unique", key_with_nulls(_terms(parts)) if has_equal_nulls else _terms(parts))]


def _foreign_key(parts: Sequence[exp.Expr], reference: exp.Expr | None) -> list[Demanded]:
    """Turn a foreign key into a reference, plus an all-or-none NULL rule for MATCH FULL."""
    target, own = (reference or refuse("It names no parent.")).this, _terms(parts)
    keys = _terms(target.expressions) if isinstance(target, exp.Schema) else ()
    parent = table_name(target.this if isinstance(target, exp.Schema) else target)
    rules = [Demanded("references", own, parent, keys)]
    if reference and "MATCH FULL" in (reference.args.get("options") or ()) and len(own) > 1:
        alike = " AND ".join(f"({own[0]} IS NULL) = ({other} IS NULL)" for other in own[1:])
        rules.append(Demanded("require", (alike,)))
    return rules
