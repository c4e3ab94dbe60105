"""The sources that are Python objects. None of them is a destination."""

from dataclasses import replace

import duckdb

from rsrepair_sql.engines.duck import DuckEngine
from rsrepair_sql.errors import RepairError
from rsrepair_sql.options import Options
from rsrepair_sql.tables.addresses import Address, Destinations
from rsrepair_sql.tables.formats.delimited.layout import layout_of
from rsrepair_sql.tables.places.base import Context, Place
from rsrepair_sql.tables.places.duck_tables.place import with_tables_of
from rsrepair_sql.tables.places.duck_tables.reading import read_relation
from rsrepair_sql.tables.places.in_memory.frames import read_frame
from rsrepair_sql.tables.places.in_memory.relations import copied
from rsrepair_sql.tables.places.local_files.place import LocalFiles
from rsrepair_sql.tables.places.read_request import ReadRequest
from rsrepair_sql.tables.places.snapshot import Snapshot
from rsrepair_sql.tables.table import Rows, Table


class DataFrame(Place):
    """A pandas or Polars DataFrame, or anything else that Arrow takes."""

    engine_type = DuckEngine

    @classmethod
    def accepts(cls, address: Address, context: Context) -> bool:
        names = ("__arrow_c_stream__", "collect_schema", "to_frame")
        return any(hasattr(address.location, name) for name in names)

    def read(self, request: ReadRequest) -> Table:
        return read_frame(self.engine, self.address.location)


class DuckRelation(Place):
    engine_type = DuckEngine

    @classmethod
    def accepts(cls, address: Address, context: Context) -> bool:
        return isinstance(address.location, duckdb.DuckDBPyRelation)

    def __init__(self, address: Address, context: Context) -> None:
        """Refuse to write a table to the relation's database if it is not known which that is."""
        super().__init__(address, context)
        if not self.engine.borrowed and context.wanted.write_source_database:
            raise RepairError(
                "This version of DuckDB does not tell which database a relation belongs to."
                " To write a table there, pass connection=."
            )

    def read(self, request: ReadRequest) -> Table:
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
        """Take over the footprint of the result's source, whose tables now count as only read."""
        super().__init__(address, context)
        self._snapshot: Snapshot = address.location
        before = self._snapshot.source
        names = {".".join(parts) for parts in before.tables}
        self.footprint = replace(before, tables=frozenset(), tables_read=before.tables_read | names)

    def read(self, request: ReadRequest) -> Table:
        kept = self._snapshot.outputs["kept"]
        earlier = kept.table
        table = self._through_file(earlier) or self._from_memory(kept)
        table.name, table.missing_texts = earlier.name, earlier.missing_texts
        return table

    def _from_memory(self, kept: Rows) -> Table:
        """Load the earlier result's kept rows, with what still holds of their source's layout."""
        table, earlier = read_relation(self.engine, self._snapshot.frames["kept"]), kept.table
        table.names, table.untyped, table.rounded = kept.names, earlier.untyped, earlier.rounded
        if earlier.origin.is_frame:
            table.origin = earlier.origin
        elif earlier.origin.all_text:
            layout, has_new_texts = layout_of(earlier), any(c.texts for c in kept.copies.values())
            table.origin = layout.for_other_rows() if has_new_texts else replace(layout, scan=None)
        return table

    def _through_file(self, earlier: Table) -> Table | None:
        """Write the rows in their source's format, and read that: it has what a relation lacks,
        such as a JSON number's own text, a cell's format or a Parquet schema."""
        if (suffix := earlier.origin.suffix) is None:
            return None
        try:
            earlier.origin.check_unchanged()
        except RepairError:
            self.context.warnings.append(
                "The source of the earlier result has changed since, so an output has DuckDB's"
                " types and not that file's schema."
            )
            return None
        path = str(self.engine.scratch / f"earlier{suffix}")
        self.context.warnings += self._snapshot.write(Destinations((Address(path, role="kept"),)))
        has_header = getattr(earlier.origin, "header", True) is not None
        context = replace(self.context, options=Options(skip=0, header=has_header))
        table = LocalFiles(Address(path), context).read(ReadRequest())
        table.warnings = []
        return table
