"""Giving every stage the columns of the source, each in two forms.

c0, c1, ...   as the source spells the value, so that the rules mean what they mean on the source
k0, k1, ...   the same for values that mean the same, for the comparison

A column of one type in all stages, other than text, has its cells for both.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from sqlglot import exp

from rsrepair_sql.engines.templates import (
    Relation,
    call,
    is_missing,
    left_join,
    named,
    select,
    try_cast,
)
from rsrepair_sql.errors import shorten
from rsrepair_sql.rules.columns import Term, columns_in, folded
from rsrepair_sql.rules.meanings.spellings import Kind
from rsrepair_sql.steps.detecting.canonical import HEAD_ROWS, StageColumn, canonical_texts
from rsrepair_sql.steps.job import Job
from rsrepair_sql.tables.table import Table, distinct_names

# A stage of up to so many cells is aligned once and held. A larger one is aligned in each scan.
_HELD_CELLS = 5_000_000


@dataclass(frozen=True, kw_only=True)
class AlignedStage:
    name: str
    # Its rows, with `row_id` and both forms. Of c0, c1, ..., a later stage has what rules read.
    rows: Relation
    # The source's columns that it lacks, whose cells are NULL.
    lacking: set[int]


@dataclass(frozen=True, kw_only=True)
class Alignment:
    # The source comes first, with its ineligible rows too.
    stages: list[AlignedStage]
    # The types of k0, k1, ...
    types: list[str]
    # The names of the columns that only the last stage has.
    gained: list[str]


def align(job: Job, later: Sequence[Table], names: Sequence[str]) -> Alignment:
    """Match the columns of later stages to the source's by name, and their values by meaning."""
    source = job.whole_table
    tables = [source, *later]
    missing = tuple(dict.fromkeys(text for table in tables for text in table.missing_texts))
    columns = [_columns_of(job, replace(table, missing_texts=missing)) for table in tables]
    places, types = [_matched(source, table) for table in tables], list(source.types)
    queries = [select(table.rows, exp.column("row_id")) for table in tables]
    lacking, read = [set[int]() for _ in tables], _read_by_rules(job)
    for index in range(len(source.names)):
        found = {n: columns[n][own[index]] for n, own in enumerate(places) if index in own}
        if not source.plain_columns([index]):
            found = {n: one for n, one in found.items() if one.type == types[index]}
        is_alike = {one.type for one in found.values()} == {types[index]}
        is_typed = is_alike and not found[0].column.is_text
        keys = {n: one.value for n, one in found.items()}
        if not is_typed:
            keys = dict(zip(found, canonical_texts(list(found.values())), strict=True))
            types[index] = "VARCHAR"
            _warn_of_unread_dates(job, source.names[index], list(found.values()))
        for n, query in enumerate(queries):
            cell: exp.Expr = exp.column(f"c{places[n][index]}") if n in found else exp.null()
            if n not in found:
                lacking[n].add(index)
            elif n and index in read and not is_typed:
                cell = _as_in_source(job, query, index, (found[0], keys[0]), (found[n], keys[n]))
            items = {f"c{index}": cell, f"k{index}": keys.get(n, exp.null())}
            query.select(*named(items), copy=False)
    gained = set(range(len(later[-1].names))) - set(places[-1].values())
    rows = [
        job.engine.store("aligned", query)
        if table.row_count and table.row_count * len(types) <= _HELD_CELLS and not table.inexact
        else query
        for table, query in zip(tables, queries, strict=True)
    ]
    return Alignment(
        stages=[
            AlignedStage(name=name, rows=own, lacking=lacks)
            for name, own, lacks in zip([source.name, *names], rows, lacking, strict=True)
        ],
        types=types,
        gained=[later[-1].names[index] for index in sorted(gained)],
    )


def _read_by_rules(job: Job) -> set[int]:
    """The columns that a rule reads. An id that is a plain column goes by its canonical form."""
    rules = job.rules
    own_id = [rules.id] if rules.id and rules.id.column is None else []
    missing = [Term(condition, "") for condition in rules.missing.values()]
    return columns_in([*rules.terms, *rules.further_terms, *own_id, *missing])


def _as_in_source(
    job: Job,
    query: exp.Select,
    index: int,
    source: tuple[StageColumn, exp.Expr],
    later: tuple[StageColumn, exp.Expr],
) -> exp.Expr:
    """A later stage's cell as the source has that value. Each comes with its canonical text.

    It may join the source's spellings to `query`, which selects the later stage's rows.
    """
    (first, first_key), (own, own_key) = source, later
    if not first.column.is_text:
        if first.kind is Kind.NUMBER and own.type != first.type:
            return _without_rounding(job, query, own_key, first.type)
        is_castable = first.kind in (Kind.NUMBER, Kind.DATE) or first.truths
        return try_cast(own_key, first.type) if is_castable else own_key
    if first_key == first.value:
        return own_key
    spellings = select(job.whole_table.rows, *named({"canonical": first_key, "own": first.value}))
    usual = select(spellings).select("canonical", "min(own) AS usual", "max(own) AS other")
    alias = f"s{index}"
    table = job.engine.store_once("spellings", usual.group_by("canonical"))
    left_join(query, table, alias, exp.column("canonical", alias).eq(own_key))
    spelt: exp.Expr = exp.column("usual", alias)
    if own.column.is_text:  # where the source has several spellings, the stage's own is the best
        spelt = exp.Case(ifs=[exp.If(this=spelt.eq(exp.column("other", alias)), true=spelt)])
    return call("coalesce", spelt, own.value if own.column.is_text else own_key)


def _without_rounding(job: Job, query: exp.Select, number: exp.Expr, kind: str) -> exp.Expr:
    """The number in this type, or as a float if the type cannot hold every row's, as 0.4 in INT."""
    narrow, wide = try_cast(number, kind), try_cast(number, "DOUBLE")
    if kind in ("DOUBLE", "FLOAT"):
        return narrow
    is_changed = exp.NullSafeNEQ(this=try_cast(narrow, "DOUBLE"), expression=wide)
    changed = query.select(exp.convert(1), append=False).where(is_changed).limit(1)
    return wide if job.engine.fetch(changed) else narrow


def _warn_of_unread_dates(job: Job, name: str, columns: Sequence[StageColumn]) -> None:
    """Warn where one stage has dates or numbers, and another's texts could be read in two ways."""
    unsure = next((one.meaning for one in columns if columns[1:] and one.meaning.rivals), None)
    if unsure and any(one.kind in (Kind.DATE, Kind.NUMBER) for one in columns):
        job.warnings.append(
            f"{shorten(name, 40)} has cells such as {unsure.example!r}, which do not settle how to"
            " read them, so it is compared as text. Give it one type in all stages."
        )


def _columns_of(job: Job, table: Table) -> list[StageColumn]:
    """The stage's columns, those of text with their first cells."""
    columns, inexact = table.columns(), table.inexact
    texts = {i: one.value for i, one in enumerate(columns) if one.is_text and i not in inexact}
    head = job.engine.fetch(select(table.rows, *texts.values()).limit(HEAD_ROWS)) if texts else []
    heads = {i: list({row[place] for row in head} - {None}) for place, i in enumerate(texts)}
    return [
        StageColumn(job.engine, table, i, one, heads.get(i, [])) for i, one in enumerate(columns)
    ]


def _matched(first: Table, other: Table) -> dict[int, int]:
    """For each column of the first table that the other has too, in any case: its place there.

    Equal names are paired first, and no column is paired twice.
    """
    ours, theirs = distinct_names(first.names), distinct_names(other.names)
    found: dict[int, int] = {}
    for own_names, other_names in (
        (first.names, other.names),
        (ours, theirs),
        ([folded(name) for name in ours], [folded(name) for name in theirs]),
    ):
        free: dict[str, list[int]] = {}
        for place in sorted(set(range(len(theirs))) - set(found.values())):
            free.setdefault(other_names[place], []).append(place)
        for index, name in enumerate(own_names):
            if index not in found and free.get(name):
                found[index] = free[name].pop(0)
    return {i: place for i, place in found.items() if other is first or place not in other.inexact}


def compared_cells(job: Job, columns: Iterable[int]) -> dict[int, exp.Expr]:
    """For each of these columns of an aligned row: its canonical form, as the rules take it.

    So a value of --missing is NULL, and one of --normalize is in its normal form.
    """
    rules, cells = job.rules, {}
    declared = columns_in(Term(condition, "") for condition in rules.missing.values())
    for index in columns:
        column, cell = rules.columns[index], exp.column(f"k{index}")
        cells[index] = column.normal_form_of(cell) if column.is_normalized else cell
        if index in declared:
            is_known = is_missing(column.value).not_()
            cells[index] = exp.Case(ifs=[exp.If(this=is_known, true=cells[index])])
    return cells
