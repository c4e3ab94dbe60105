"""--references: matching a table's keys to its parents', and joining the columns that rules
name."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from sqlglot import exp

from rsrepair_sql.engines.base import Engine
from rsrepair_sql.engines.templates import (
    Relation,
    all_of,
    any_of,
    as_text,
    call,
    columns,
    is_missing,
    left_join,
    named,
    select,
    try_cast,
)
from rsrepair_sql.errors import Mistakes, RepairError, shorten
from rsrepair_sql.rules.binding import bind
from rsrepair_sql.rules.columns import Column, Resolver, Term, columns_in, folded
from rsrepair_sql.rules.references import Reference
from rsrepair_sql.rules.row_rules import Link, has_whole_key
from rsrepair_sql.rules.ruleset import Rules
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.detecting.canonical import HEAD_ROWS, StageColumn, canonical_texts
from rsrepair_sql.steps.detecting.cell_reader import readable_columns
from rsrepair_sql.steps.job import ForeignKey, Job, Parent
from rsrepair_sql.tables.table import Table, cell_columns

# So many first rows are searched for keys that nearly match.
_SAMPLE_ROWS = 20_000


def declared_columns(engine: Engine, table: Table, rules: Rules) -> Sequence[Column]:
    """The table's columns under its own --missing and --normalize."""
    own = Rules(missing=rules.missing, normalize=rules.normalize)
    return bind(own, readable_columns(engine, table, {}), Mistakes()).columns


def names_parents_columns(rules: Rules, aliases: Sequence[str]) -> bool:
    """Whether any rule may name a column such as people.born."""
    texts = [folded(text).replace('"', "") for text in rules.all_texts()]
    return any(f"{folded(alias)}." in text for alias in aliases for text in texts)


def match_keys(
    engine: Engine, table: Table, rules: Rules, parents: Mapping[str, Parent], mistakes: Mistakes
) -> list[ForeignKey]:
    """A foreign key for each reference that has no mistake. `parents` go by `Reference.parent`."""
    own, keys = declared_columns(engine, table, rules), []
    for reference in rules.references:
        with mistakes.noted():
            keys.append(
                _match(engine, Parent(alias="", table=table, columns=own), reference, parents)
            )
    return _with_named_columns(table, rules, keys, mistakes)


def _match(
    engine: Engine, child: Parent, reference: Reference, parents: Mapping[str, Parent]
) -> ForeignKey:
    """Resolve a reference's columns in child and parent, and make the two keys comparable."""
    parent = parents[reference.parent]
    own_terms = [Resolver(child.columns).resolve(text) for text in reference.columns]
    try:
        terms = [Resolver(parent.columns).resolve(text) for text in reference.keys]
    except RepairError as error:
        raise RepairError(f"In {parent.alias}: {error}") from None
    parent.table.refuse_rounded(columns_in(terms))
    pairs = [
        _comparable(_key_column(engine, parent, theirs), _key_column(engine, child, ours))
        for theirs, ours in zip(terms, own_terms, strict=True)
    ]
    return ForeignKey(
        reference=reference,
        parent=parent,
        parent_key=[pair[0] for pair in pairs],
        own_key=[pair[1] for pair in pairs],
        applies=has_whole_key(own_terms),
    )


def _key_column(engine: Engine, side: Parent, term: Term) -> StageColumn:
    """A part of a key, which may be an expression, as a column whose meaning can be read."""
    table, index = side.table, term.column
    if index is not None:
        column = side.columns[index]
    else:
        engine.check_expression(table.rows, term.sql, term.label)
        found = engine.fetch(select(table.rows, call("typeof", term.sql)).limit(1))
        kind = found[0][0].upper().replace("STRING", "VARCHAR") if found else "VARCHAR"
        table, index = Table(table.rows, names=[term.label], types=[kind]), 0
        (column,) = table.columns([term.sql])
    first = select(table.rows, column.value).limit(HEAD_ROWS)
    head = {cell for (cell,) in engine.fetch(first)} - {None} if column.is_text else ()
    return StageColumn(engine, table, index, column, list(head))


def _comparable(theirs: StageColumn, ours: StageColumn) -> Sequence[exp.Expr]:
    """Both values in a form in which equal ones match. Those of two types go by their meaning."""
    one, other = theirs.column, ours.column
    if one.is_text and other.is_text:
        if one.is_normalized or other.is_normalized:
            return [column.normal_form_of(column.value) for column in (one, other)]
        return [one.value, other.value]
    if (
        theirs.type == ours.type
        or (one.is_number and other.is_number)
        or (one.is_date and other.is_date)
    ):
        return [one.value, other.value]
    if "UUID" in (theirs.type, ours.type) and (one.is_text or other.is_text):
        return [try_cast(column.value, "UUID") for column in (one, other)]
    # The typed side goes first, so that no text is taken for a code that numbers must be padded to.
    return (
        canonical_texts([theirs, ours]) if other.is_text else canonical_texts([ours, theirs])[::-1]
    )


def _with_named_columns(
    table: Table, rules: Rules, keys: list[ForeignKey], mistakes: Mistakes
) -> list[ForeignKey]:
    """Note on each key which of its parent's columns the rules name."""
    if not names_parents_columns(rules, [key.parent.alias for key in keys]):
        return keys
    offered = [
        (number, place)
        for number, key in enumerate(keys)
        if key.parent.alias not in [other.parent.alias for other in keys[:number]]
        for place in range(len(key.parent.columns))
    ]
    names = [_name_of(keys[number], place) for number, place in offered]
    own = len(table.names)
    every = [
        replace(c, is_joined=n >= own) for n, c in enumerate(cell_columns([*table.names, *names]))
    ]
    used = [
        offered[i - own] for i in sorted(bind(rules, every, Mistakes()).columns_read) if i >= own
    ]
    for parent in {keys[number].parent.alias for number, _ in used}:
        if sum(key.parent.alias == parent for key in keys) > 1:
            mistakes.add(
                f"The table refers to {parent} twice, so it is unclear whose row a rule means. Join"
                " that column to the table first."
            )
    return [
        replace(key, joined=[place for own, place in used if own == number])
        for number, key in enumerate(keys)
    ]


def _name_of(key: ForeignKey, place: int) -> str:
    """Name a column of the parent table as `parent.column`."""
    return f"{key.parent.alias}.{key.parent.columns[place].name}"


def key_names(key: ForeignKey) -> list[str]:
    """What the parts of a key are called in a query."""
    return [f"k{place}" for place in range(len(key.own_key))]


def keys_of(
    rows: Relation, key: ForeignKey, values: Sequence[exp.Expr], *more: exp.Expr
) -> exp.Select:
    """These values of each row as k0, k1, ..., unless one is missing."""
    keyed = select(rows, *named(dict(zip(key_names(key), values, strict=True))), *more)
    return keyed.where(all_of(is_missing(value).not_() for value in values), copy=False)


def is_among(values: Sequence[exp.Expr], keys: Relation, key: ForeignKey) -> exp.Expr:
    """Whether these values are the k0, k1, ... of some row of `keys`. It is never unknown."""
    own = exp.paren(values[0]) if len(values) == 1 else exp.Tuple(expressions=list(values))
    listed = exp.Subquery(this=select(keys, *columns(key_names(key))))
    whole = all_of(is_missing(value).not_() for value in values)
    found = exp.and_(whole, exp.In(this=own, query=listed), copy=False)
    return exp.Case(ifs=[exp.If(this=found, true=exp.true())], default=exp.false())


def is_orphan(key: ForeignKey, parent_keys: Relation) -> exp.Expr:
    """Build the SQL test that a row's foreign key applies and matches no parent key."""
    return all_of([key.applies, is_among(key.own_key, parent_keys, key).not_(copy=False)])


def with_parents_columns(
    engine: Engine, table: Table, keys: Sequence[ForeignKey], kept: Mapping[Reference, exp.Expr]
) -> Table:
    """The table with the parents' columns that rules name.

    Of a parent's rows with one key the first counts, and before others one for which `kept` holds.
    """
    query, names, types = select(table.rows, *table.cells("r")), [*table.names], [*table.types]
    untyped = set(table.untyped)
    for number, key in enumerate(key for key in keys if key.joined):
        parent, alias = key.parent, f"j{number}"
        parent.table.refuse_rounded(key.joined)
        values = {f"v{place}": parent.columns[place].value for place in key.joined}
        first = {
            "is_gone": kept.get(key.reference, exp.true()).not_(),
            "place": exp.column("row_id"),
        }
        rows = keys_of(parent.table.rows, key, key.parent_key, *named(values | first))
        rank = (
            f"row_number() OVER (PARTITION BY {', '.join(key_names(key))} ORDER BY is_gone, place)"
        )
        ranked = select(rows, exp.Star()).select(f"{rank} AS own_rank")
        lookup = select(ranked, *columns([*key_names(key), *values])).where("own_rank = 1")
        equal = all_of(
            a.eq(b) for a, b in zip(columns(key_names(key), alias), key.own_key, strict=True)
        )
        left_join(query, engine.store("parents", lookup), alias, equal)
        for place in key.joined:
            query.select(*named({f"c{len(names)}": exp.column(f"v{place}", alias)}), copy=False)
            untyped |= {len(names)} if place in parent.table.untyped else set()
            names.append(_name_of(key, place))
            types.append(parent.table.types[place])
    if len(names) == len(table.names):
        return table
    return replace(
        table,
        rows=query.select("r.row_id", copy=False),
        names=names,
        types=types,
        untyped=frozenset(untyped),
        joined=len(names) - len(table.names),
    )


def ambiguity(engine: Engine, key: ForeignKey, rows: Relation) -> str | None:
    """A sentence, if two of these parent rows have one key and differ in a column that rules
    name."""
    if not key.joined:
        return None
    values = named({f"v{place}": key.parent.columns[place].value for place in key.joined})
    names = key_names(key)
    versions = keys_of(rows, key, key.parent_key, *values).distinct()
    repeated = (
        select(versions, *map(as_text, columns(names))).group_by(*names).having("count(*) > 1")
    )
    for found in engine.fetch(repeated.order_by(*columns(names, "r")).limit(1)):
        wanted = ", ".join(_name_of(key, place) for place in key.joined)
        return (
            f"{key.parent.alias} has several rows with {', '.join(key.reference.keys)} ="
            f" {shorten(', '.join(found), 40)}, and they differ in {wanted}."
        )
    return None


def with_links(job: Job) -> Job:
    """Give each reference its test: whether the parent, as it was read, lacks a row's key."""
    keys, conditions = {key.reference: key for key in job.foreign_keys}, []
    for condition in job.rules.row_rules.conditions:
        if isinstance(condition, Link) and condition.reference:
            key = keys[condition.reference]
            known = keys_of(key.parent.table.rows, key, key.parent_key).distinct()
            condition = replace(condition, broken=is_orphan(key, job.engine.store("keys", known)))
            _warn_of_near_keys(job, key, condition)
        conditions.append(condition)
    return replace(job, rules=job.rules.with_conditions(conditions))


def _warn_of_near_keys(job: Job, key: ForeignKey, link: Link) -> None:
    """Warn of texts that miss their parent only by a spelling, as 7.0 does 7, or ab does AB."""
    if not any(
        term.column is not None and job.rules.columns[term.column].is_text for term in link.key
    ):
        return
    head = select(job.table.rows, exp.Star()).limit(_SAMPLE_ROWS)
    orphans = job.engine.store("orphans", keys_of(head, key, key.own_key).where(link.broken))
    if not job.engine.count(orphans):
        return
    ours = columns(key_names(key))
    loose = keys_of(key.parent.table.rows, key, list(map(_loosely, key.parent_key)))
    near = select(orphans, *map(as_text, ours)).where(
        is_among(list(map(_loosely, ours)), loose, key)
    )
    for found in job.engine.fetch(near.order_by(*columns(key_names(key), "r")).limit(1)):
        term = link.key[0] if len(link.key) == 1 else None
        advice = "make the spellings alike"
        if term and re.fullmatch(r"\s*[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)\s*", found[0]):
            theirs = Resolver(key.parent.columns).resolve(key.reference.keys[0])
            cast = replace(
                key.reference, columns=(_number_or_text(term),), keys=(_number_or_text(theirs),)
            )
            advice = f"write {Setting('--references', cast)}"
        elif term:
            advice = f"add {job.pasted([Setting('--normalize', term.rule_text)])}"
        job.warnings.append(
            f"{key.parent.alias} has no key {shorten(', '.join(found), 40)!r}, but has it in"
            f" another spelling. If those are one, {advice}."
        )


def _number_or_text(term: Term) -> str:
    """SQL that spells equal numbers alike. Other texts stay, since a missing key is exempt."""
    value = term.sql_text
    return f"coalesce(TRY_CAST({value} AS DECIMAL(38, 9))::TEXT, {value}::TEXT)"


def _loosely(value: exp.Expr) -> exp.Expr:
    """Build SQL for a value as text that ignores case, outer spaces and number format."""
    text = call("lower", call("trim", as_text(value)))
    return call("coalesce", as_text(try_cast(text, "DECIMAL(38, 9)")), text)


def warn_of_ambiguous_parents(job: Job) -> None:
    """Warn for each foreign key whose parent has differing rows with one key."""
    for key in job.foreign_keys:
        if sentence := ambiguity(job.engine, key, key.parent.table.rows):
            job.warnings.append(f"{sentence} The first of them counts.")


def with_children(job: Job, children: Sequence[tuple[str, Table, ForeignKey]]) -> Job:
    """Add the rule of `referenced_by`, for each table that it names, on the rows as they were read.

    `children` has each reference from such a table to the job's, after that table's name and rows.
    """
    links = []
    for name in dict.fromkeys(name for name, _, _ in children):
        own = [(table, key) for other, table, key in children if other == name]
        found = [
            is_among(
                key.parent_key,
                job.engine.store("keys", keys_of(t.rows, key, key.own_key).distinct()),
                key,
            )
            for t, key in own
        ]
        terms = tuple(map(Resolver(job.rules.columns).resolve, own[0][1].reference.keys))
        links.append(
            Link(
                label=f"referenced by: {name}",
                term=Term(has_whole_key(terms), ", ".join(own[0][1].reference.keys)),
                broken=exp.Paren(this=any_of(found).not_()),
                fault=f"no row of {name} refers to it",
                position=job.rules.given.position("referenced_by", name),
                key=terms,
                child=name,
            )
        )
    return replace(job, rules=job.rules.with_conditions([*job.rules.row_rules.conditions, *links]))
