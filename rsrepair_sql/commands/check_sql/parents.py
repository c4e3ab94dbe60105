"""The parents that the query looks keys up in."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from sqlglot import exp

from rsrepair_sql.commands.check_sql.names import mentioned_columns, written
from rsrepair_sql.commands.check_sql.translating import translate
from rsrepair_sql.engines.templates import Relation, as_text
from rsrepair_sql.errors import Mistakes
from rsrepair_sql.rules.columns import Column, Resolver, place_of
from rsrepair_sql.rules.references import Reference
from rsrepair_sql.rules.ruleset import Rules
from rsrepair_sql.steps.job import ForeignKey
from rsrepair_sql.tables.table import Table, distinct_names

PARENT_ALIAS = "p"


@dataclass(frozen=True, kw_only=True)
class ParentQuery:
    relation: Relation
    # The key of its row, whose alias is `p`.
    key: Sequence[exp.Expr]
    # The key of the row that refers to it, unless that is just the reference's terms.
    own_key: Sequence[exp.Expr] = ()


def parent_on_trust(
    reference: Reference, relation: Relation, dialect: str, own_columns: Sequence[Column]
) -> ParentQuery:
    """Take the rule's word for the parent's columns, and read them as the child's are read."""
    names = mentioned_columns(Rules(not_null=reference.keys), mistakes := Mistakes())
    cells = [
        exp.Column(this=written(n, dialect), table=exp.to_identifier(PARENT_ALIAS)) for n in names
    ]
    resolver = Resolver(
        [Column(n.name, c, is_text=False) for n, c in zip(names, cells, strict=True)]
    )
    terms = mistakes.each(resolver.resolve, reference.keys)
    mistakes.raise_any()
    own = (Resolver(own_columns).resolve(text).column for text in reference.columns)
    key = [
        _read_like(None if place is None else own_columns[place], translate(term, dialect).sql)
        for place, term in zip(own, terms, strict=True)
    ]
    return ParentQuery(relation=relation, key=key)


def _read_like(column: Column | None, value: exp.Expr) -> exp.Expr:
    """Cast a value to text or normalize it, if the given column is read that way."""
    if column and column.is_normalized:
        return column.normalizer(as_text(value))
    return as_text(value) if column and column.is_text else value


def parent_on_duckdb(
    key: ForeignKey, relation: Relation, own_cells: Sequence[exp.Expr]
) -> ParentQuery:
    """The keys as `check` matches them, by their meaning. `own_cells` are the child's columns."""
    table = key.parent.table
    cells = [exp.column(name, PARENT_ALIAS, quoted=True) for name in distinct_names(table.names)]
    return ParentQuery(
        relation=relation,
        key=list(map(_on_cells(_as_held(table, cells)), key.parent_key)),
        own_key=list(map(_on_cells(own_cells), key.own_key)),
    )


def _as_held(table: Table, cells: Sequence[exp.Expr]) -> list[exp.Expr]:
    """Whoever loads a file may give it types, but the keys were matched on its text."""
    return [as_text(c) if i in table.untyped else c for i, c in enumerate(cells)]


def _on_cells(cells: Sequence[exp.Expr]) -> Callable[[exp.Expr], exp.Expr]:
    """What puts these in the place of c0, c1, ..."""

    def own(node: exp.Expr) -> exp.Expr:
        """Replace a node that stands for a column by that column's cell."""
        return node if (place := place_of(node)) is None else cells[place].copy()

    return lambda value: value.transform(own)
