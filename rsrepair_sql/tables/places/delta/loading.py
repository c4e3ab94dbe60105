"""Adding rows to a Delta table that exists, or replacing them, while its definition stays."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from rsrepair_sql.engines.duck import DuckEngine, identifier
from rsrepair_sql.errors import RepairError, shorten
from rsrepair_sql.tables.places import loading
from rsrepair_sql.tables.places.base import Place
from rsrepair_sql.tables.places.casting import find_misfit
from rsrepair_sql.tables.places.delta.errors import DeltaError, translated
from rsrepair_sql.tables.places.delta.folder import Folder
from rsrepair_sql.tables.places.delta.stand_in import fields_of, has_variant, make_stand_in
from rsrepair_sql.tables.table import Rows


class ExistingDeltaTable:
    def __init__(self, place: Place, folder: Folder, handle: Any) -> None:
        """Read the table's columns, and list in `definition` what replacing it would lose."""
        self._place, self._folder, self._handle = place, folder, handle
        self._engine: DuckEngine = place.engine
        self._fields, self._schema = fields_of(handle), pa.schema(handle.schema().to_arrow())
        extras = [f"NOT NULL on {one['name']}" for one in self._fields if not one["nullable"]]
        for one in self._fields:
            extras += [f"the comment on {one['name']}"] * ("comment" in one["metadata"])
            extras += [f"the formula of {one['name']}"] * self._is_computed(one)
        has_checks = any(
            k.startswith("delta.constraints.") for k in handle.metadata().configuration
        )
        self.definition = loading.Definition(
            names=self._schema.names, extras=extras, has_lasting_checks=has_checks
        )

    @staticmethod
    def _is_computed(field: dict[str, Any]) -> bool:
        return "delta.generationExpression" in field["metadata"]

    def has_types_of(self, fields: Sequence[dict[str, Any]]) -> bool:
        """Whether each of these columns that it has is of the same type here."""
        targets = ((one, loading.find_name(one["name"], self._schema.names)) for one in fields)
        return all(at is None or self._fields[at]["type"] == one["type"] for one, at in targets)

    def plan(self, rows: Rows, *, has_own_types: bool) -> list[int] | None:
        """See `loading.plan_load`. With `has_own_types`, the source's cells need no cast."""

        def misfit(targets: list[int]) -> loading.Misfit | None:
            """A cell that would change in these columns of the table, if there is one."""
            names, types = self._schema.names, self._duck_types()
            own = [names[at] for at in targets], [types[at] for at in targets]
            skip = len(rows.table.names) if has_own_types else 0
            return find_misfit(self._place.exporter, rows, *own, skip=skip)

        return loading.plan_load(self._place, self.definition, rows.names, misfit)

    def _duck_types(self) -> list[str]:
        with self._engine.lent("types", self._schema.empty_table()) as name:
            return list(map(str, self._engine.relation(f"FROM {name}").types))

    def typed(self, rows: Rows, targets: list[int]) -> str:
        """DuckDB's query for the rows, with the types of the columns that take them."""
        types, names = self._duck_types(), self._schema.names
        pairs = zip(rows.cells, targets, strict=True)
        items = [f"CAST({cell} AS {types[at]}) AS {identifier(names[at])}" for cell, at in pairs]
        return self._place.exporter.select(rows, items)

    def stage(self, batches: Any, targets: list[int], path: Path) -> None:
        """Write the rows to a stand-in at this path, which checks them as the table would."""
        own = [
            (field, targets.index(at) if at in targets else None)
            for at, field in enumerate(self._schema)
            if at in targets or not self._is_computed(self._fields[at])
        ]
        given = batches.schema
        schema = pa.schema([(f.name, f.type if i is None else given[i].type) for f, i in own])

        def arranged() -> Iterator[Any]:
            """The batches in the table's column order, with NULL in the columns that they lack."""
            for batch in batches:
                cells = [pa.nulls(len(batch), f.type) if i is None else batch[i] for f, i in own]
                yield pa.RecordBatch.from_arrays(cells, schema=schema)

        self._write(pa.RecordBatchReader.from_batches(schema, arranged()), path, mode="append")

    def stage_replacement(self, batches: Any, like: Sequence[dict[str, Any]], path: Path) -> None:
        """The same for rows with other columns. `like` has those of a Delta source."""
        metadata, names = self._handle.metadata(), batches.schema.names
        self.check_partitions(names)
        if metadata.configuration.get("delta.columnMapping.mode", "none") != "none":
            raise self._refusal("has column mapping, so a new version must have the same columns")
        for field in (*like, *self._fields):
            if field["name"] in names and has_variant(field["type"]):
                raise self._refusal(f"would hold the variant {field['name']} as a struct")
        written = self._write(batches, path, mode="overwrite", schema_mode="overwrite")
        before, after = self._handle.protocol(), written.protocol()
        if _needs_of(before) != _needs_of(after):
            added = sorted({*(after.writer_features or ())} - {*(before.writer_features or ())})
            raise self._refusal(
                f"would need a newer protocol for these columns ({', '.join(added)}), which locks"
                " older readers out"
            )

    def check_partitions(self, names: Sequence[str]) -> None:
        """A new version of a table keeps its partitions."""
        for name in self._handle.metadata().partition_columns:
            if loading.find_name(name, names) is None:
                raise self._refusal(f"is partitioned by {name}, which these rows lack")

    def _refusal(self, problem: str) -> RepairError:
        return RepairError(f"{self._folder} {problem}. Choose another name.")

    def _write(self, batches: Any, path: Path, **options: str) -> Any:
        """Write the batches to a stand-in for the table at `path`, whose checks they must pass."""
        stand_in = make_stand_in(self._folder, self._handle, path)
        try:
            with translated(f"write {self._folder}", path):
                self._folder.deltalake.write_deltalake(stand_in, batches, **options)
                return self._folder.deltalake.DeltaTable(str(path))
        except DeltaError as error:
            if error.breach:
                raise loading.rejected(self._place, error.breach) from None
            if error.is_disk_full or "schema_mode" not in options:
                raise
            raise self._refusal(
                f"cannot take these columns ({shorten(error.cause, 200)})"
            ) from None


def _needs_of(protocol: Any) -> tuple[object, ...]:
    """The versions and features that a protocol asks of readers and writers, fit to compare."""
    features = (protocol.reader_features, protocol.writer_features)
    return (*protocol[:2], *(set(own or ()) for own in features))
