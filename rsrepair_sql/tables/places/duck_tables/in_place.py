"""Deleting from a stored table or updating it, which keeps its keys, indexes and comments."""

import re
from collections.abc import Sequence

from sqlglot import exp

from rsrepair_sql.engines.duck import DuckEngine, cause_of, identifier, literal
from rsrepair_sql.engines.templates import cell_names, columns, select
from rsrepair_sql.errors import RepairError
from rsrepair_sql.spelling import Setting
from rsrepair_sql.tables.places.duck_tables.catalog import catalog_origin
from rsrepair_sql.tables.table import Rows, Table


def delete_removed(engine: DuckEngine, table: Table, kept: Rows, removed: Rows) -> None:
    """Delete the removed rows from the stored table, and check how many are left."""
    name, gone = identifier(*catalog_origin(table).parts), engine.render(removed.relation)
    try:
        if "rowid" in map(str.lower, table.names):
            _delete_by_value(engine, table, name, kept, removed)
        else:
            engine.run(
                f"DELETE FROM {name} WHERE rowid IN (SELECT base_id FROM"
                f" {catalog_origin(table).base_ids} SEMI JOIN ({gone}) USING (row_id))"
            )
    except RepairError as error:
        raise RepairError(
            f"Cannot delete from {table.name}: {cause_of(error)}. Nothing was changed. Deal with"
            f" the rows that refer to these first, or use {Setting('--output-table')}."
        ) from None
    kept.check_written(table.name, engine.run(f"SELECT count(*) FROM {name}")[0][0])


def refuse_declared_keys(engine: DuckEngine, tables: Sequence[Table]) -> None:
    """DuckDB holds a deleted child against its parent until the commit, so both cannot go at
    once."""
    own = {tuple(part.lower() for part in catalog_origin(table).parts) for table in tables}
    if len({parts[:1] for parts in own}) > 1:
        raise RepairError("One transaction changes one database, and these tables are in several.")
    for *schema, child, parent in engine.run(
        "SELECT lower(database_name), lower(schema_name), table_name, referenced_table"
        " FROM duckdb_constraints() WHERE constraint_type = 'FOREIGN KEY' ORDER BY ALL"
    ):
        if {(*schema, child.lower()), (*schema, parent.lower())} <= own:
            raise RepairError(
                f"{child} has a declared foreign key to {parent}, and DuckDB cannot delete a row"
                " and its parent in one transaction. Nothing was changed. Write new tables, with"
                f" {Setting('--output-schema', 'NAME')}."
            )


def _delete_by_value(
    engine: DuckEngine, table: Table, name: str, kept: Rows, removed: Rows
) -> None:
    """A column hides the row ids, so delete by value and put back the kept duplicates."""
    cells = kept.cells
    gone = engine.store("gone", select(removed.relation, *columns(cells)))
    alike = " AND ".join(f"r.{cell} IS NOT DISTINCT FROM g.{cell}" for cell in cells)
    query = (
        f"SELECT {', '.join(cells)} FROM ({engine.render(kept.relation)}) AS r SEMI JOIN"
        f" {gone} AS g ON {alike}"
    )
    duplicates = engine.define("TABLE", "duplicates", query)
    pairs = zip(table.names, cells, strict=True)
    alike = " AND ".join(
        f"r.{identifier(column)} IS NOT DISTINCT FROM g.{cell}" for column, cell in pairs
    )
    engine.run(f"DELETE FROM {name} AS r USING {gone} AS g WHERE {alike}")
    if engine.count(duplicates):
        computed = computed_columns(engine, catalog_origin(table).parts)
        stored = [
            cell for cell, column in zip(cells, table.names, strict=True) if column not in computed
        ]
        engine.run(f"INSERT INTO {name} SELECT {', '.join(stored)} FROM {duplicates}")


def computed_columns(engine: DuckEngine, parts: tuple[str, ...]) -> set[str]:
    """The names of the table's generated columns."""
    found = engine.run(
        "SELECT column_name, is_generated FROM information_schema.columns"
        f" WHERE (table_catalog, table_schema, table_name) = ({', '.join(map(literal, parts))})"
    )
    # DuckDB 1 leaves is_generated empty.
    return {
        column
        for column, generated in found
        if (generated == "ALWAYS" if generated else not _takes_values(engine, parts, column))
    }


def _takes_values(engine: DuckEngine, parts: tuple[str, ...], column: str) -> bool:
    """Whether an INSERT may name the column. It is only planned, not run."""
    try:
        engine.run(f"EXPLAIN INSERT INTO {identifier(*parts)} ({identifier(column)}) SELECT NULL")
    except RepairError:
        return False
    return True


def update_edited(engine: DuckEngine, table: Table, mended: Rows) -> exp.Table | None:
    """Make the edits. If rows have moved, return each `row_id` with its `position` now.

    It is one statement for all columns, since an update may give a row another id.
    """
    if not mended.copies:
        return None
    before = engine.define(
        "TABLE", "before", f"SELECT row_id, base_id FROM {catalog_origin(table).base_ids}"
    )
    name, names = identifier(*catalog_origin(table).parts), list(map(identifier, table.names))
    news = ", ".join(f"m.c{i} AS new{i}" for i in mended.copies)
    differs = " OR ".join(f"m.c{i} IS DISTINCT FROM b.c{i}" for i in mended.copies)
    if "rowid" in map(str.lower, table.names):
        # A column hides the row ids. Rows with the same cells get the same edits, so values will
        # do.
        finding = ", ".join(f"b.c{i}" for i in range(len(names)))
        alike = " AND ".join(f"r.{c} IS NOT DISTINCT FROM e.c{i}" for i, c in enumerate(names))
    else:
        finding, alike = "b.base_id", "r.rowid = e.base_id"
    edits = engine.define(
        "TABLE",
        "updates",
        f"SELECT DISTINCT {finding}, {news} FROM {mended.relation} AS m"
        f" JOIN {catalog_origin(table).base_ids} AS b USING (row_id) WHERE {differs}",
    )
    indexed = _indexed_columns(engine, table)
    settings = ", ".join(f"{names[i]} = e.new{i}" for i in mended.copies)
    try:
        engine.run(f"UPDATE {name} AS r SET {settings} FROM {edits} AS e WHERE {alike}")
    except RepairError as error:
        raise _refused_update(table, mended, error, indexed) from None
    computed = computed_columns(engine, catalog_origin(table).parts)
    stored = [i for i, column in enumerate(table.names) if column not in computed]
    sums = [
        engine.run(
            f"SELECT count(*),"
            f" sum(hash({', '.join(f'CAST({cells[i]} AS VARCHAR)' for i in stored)})) FROM {rows}"
        )
        for rows, cells in ((name, names), (mended.relation, mended.cells))
    ]
    if sums[0] != sums[1]:
        raise RepairError(
            f"{table.name} failed its check after the update, so nothing was changed. Please"
            f" report this."
        )
    return _new_positions(engine, table, mended, before, stored)


def _indexed_columns(engine: DuckEngine, table: Table) -> set[int]:
    """The positions of the columns that an index or a key names."""
    parts = ", ".join(map(literal, catalog_origin(table).parts))
    where = f"(database_name, schema_name, table_name) = ({parts})"
    found = engine.run(
        f"SELECT CAST(expressions AS VARCHAR) FROM duckdb_indexes() WHERE {where} UNION ALL"
        f" SELECT CAST(constraint_column_names AS VARCHAR) FROM duckdb_constraints() WHERE {where}"
        " AND constraint_type IN ('UNIQUE', 'PRIMARY KEY', 'FOREIGN KEY')"
    )
    texts = " ".join(text for (text,) in found)
    return {
        i
        for i, name in enumerate(table.names)
        if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", texts)
    }


def _refused_update(
    table: Table, mended: Rows, error: RepairError, indexed: set[int]
) -> RepairError:
    """The error for an UPDATE that DuckDB rejected, with the columns at fault and a way on."""
    cause, columns = cause_of(error), sorted(mended.copies)
    if "still referenced" in cause:
        # DuckDB's own message blames the row's key, which was not edited.
        columns = [i for i in columns if i in indexed] or columns
        cause = (
            "DuckDB updates an indexed or nested column by deleting its row and inserting it again,"
            " and another table refers to that row"
        )
    return RepairError(
        f"Cannot update {', '.join(table.names[i] for i in columns)} in {table.name}: {cause}."
        f" Nothing was changed. Leave that column out with {Setting('--column')}, or use"
        f" {Setting('--output-table')}. Or drop its index for the run, and make it again."
    )


def _new_positions(
    engine: DuckEngine, table: Table, mended: Rows, before: exp.Table, stored: list[int]
) -> exp.Table | None:
    """A row that was inserted again is at the table's end, where it is found by its cells."""
    cells = ", ".join(cell_names(len(table.names)))
    now = f"{identifier(*catalog_origin(table).parts)} AS given({cells})"
    if not engine.run(
        f"SELECT 1 FROM {now} WHERE rowid NOT IN (SELECT base_id FROM {before}) LIMIT 1"
    ):
        return None
    content = f"CAST(row({', '.join(f'c{i}' for i in stored)}) AS VARCHAR)"
    return engine.define(
        "TABLE",
        "positions",
        f"""WITH after AS (
            SELECT rowid AS base_id, row_number() OVER (ORDER BY rowid) - 1 AS position,
                {content} AS content
            FROM {now}
        ),
        gone AS (
            SELECT row_id, content,
                row_number() OVER (PARTITION BY content ORDER BY row_id) AS occurrence
            FROM (SELECT row_id, {content} AS content FROM {mended.relation})
            SEMI JOIN (FROM {before} ANTI JOIN after USING (base_id)) USING (row_id)
        ),
        come AS (
            SELECT position, content,
                row_number() OVER (PARTITION BY content ORDER BY position) AS occurrence
            FROM after ANTI JOIN {before} USING (base_id)
        )
        SELECT row_id, position FROM {before} JOIN after USING (base_id)
        UNION ALL
        SELECT row_id, position FROM gone JOIN come USING (content, occurrence)""",
    )
