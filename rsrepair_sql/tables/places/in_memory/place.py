"""The sources that are Python objects. None of them is a destination."""

from collections.abc import Sequence
from dataclasses import replace

import duckdb

from rsrepair_sql.engines.duck import DuckEngine
from rsrepair_sql.errors import RepairError
from rsrepair_sql.tables.addresses import Address
from rsrepair_sql.tables.formats.delimited.layout import layout_of
from rsrepair_sql.tables.materializing import read_frame
from rsrepair_sql.tables.places.base import Context, Place
from rsrepair_sql.tables.places.duck_tables.place import with_tables_of
from rsrepair_sql.tables.places.duck_tables.reading import read_relation
from rsrepair_sql.tables.places.in_memory.relations import copied
from rsrepair_sql.tables.places.snapshot import Snapshot
from rsrepair_sql.tables.table import Table


class DataFrame(Place):
    """A pandas or Polars DataFrame, or anything else that Arrow takes."""

    engine_type = DuckEngine

    @classmethod
    def accepts(cls, address: Address, context: Context) -> bool:
        names = ("__arrow_c_stream__", "collect_schema")
        return any(hasattr(address.location, name) for name in names)

    def read(self, terms: Sequence[str]) -> Table:
        return read_frame(self.engine, self.address.location)


class DuckRelation(Place):
    engine_type = DuckEngine

    @classmethod
    def accepts(cls, address: Address, context: Context) -> bool:
        return isinstance(address.location, duckdb.DuckDBPyRelation)

    def __init__(self, address: Address, context: Context) -> None:
        super().__init__(address, context)
        if not self.engine.borrowed and context.wanted.write_source_database:
            raise RepairError(
                "This version of DuckDB does not tell which database a relation belongs to."
                " To write a table there, pass connection=."
            )

    def read(self, terms: Sequence[str]) -> Table:
        given = self.address.location
        table = read_relation(
            self.engine, given if self.engine.borrowed else copied(self.engine, given)
        )
        self.footprint = with_tables_of(table, self.footprint)
        return table


class EarlierResult(Place):
    """The rows of an earlier result. They mean what they meant in its source, and are written
    alike. That source stays protected."""

    engine_type = DuckEngine

    @classmethod
    def accepts(cls, address: Address, context: Context) -> bool:
        return isinstance(address.location, Snapshot)

    def __init__(self, address: Address, context: Context) -> None:
        super().__init__(address, context)
        self._snapshot: Snapshot = address.location
        before = self._snapshot.source
        names = {parts[-1] for parts in before.tables}
        self.footprint = replace(before, tables=frozenset(), tables_read=before.tables_read | names)

    def read(self, terms: Sequence[str]) -> Table:
        table = read_relation(self.engine, self._snapshot.frames["kept"])
        earlier = self._snapshot.outputs["kept"].table
        table.names, table.name, table.untyped = earlier.names, earlier.name, earlier.untyped
        table.missing_texts = earlier.missing_texts
        if earlier.origin.all_text:
            table.origin = layout_of(earlier).for_other_rows()
        return table
