"""Several tables on one engine: where each one's rows go, and writing all of them or none."""

import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from rsrepair_sql.engines.duck import DuckEngine, identifier
from rsrepair_sql.errors import RepairError
from rsrepair_sql.options import Options, Progress, as_list
from rsrepair_sql.redacting import redact
from rsrepair_sql.rules.syntax import name_parts
from rsrepair_sql.spelling import Setting
from rsrepair_sql.tables.addresses import (
    Address,
    Destinations,
    is_url,
    names_database,
    names_postgres,
)
from rsrepair_sql.tables.opening import Source, start_duckdb, uses_spark, within_reach
from rsrepair_sql.tables.places.base import Context, Place
from rsrepair_sql.tables.places.local_files.folders import StagedFolder
from rsrepair_sql.tables.places.local_files.place import output_format
from rsrepair_sql.tables.places.registry import place_at
from rsrepair_sql.tables.table import Rows
from rsrepair_sql.tables.writer import Writer, write_together

# By name: each table's source, and the options to read it with.
Members = Mapping[str, tuple[Any, Options]]


class SeveralSources:
    """Each table has a source and a writer. They share the engine and any transaction."""

    def __init__(self, given: Any, members: Members, context: Context) -> None:
        """Check the destinations, stage folders, and set up each table's source and writer."""
        self._options = options = context.options
        self.name = os.fspath(given) if isinstance(given, str | os.PathLike) else None
        self._given = {"removed": _text(options.removed), "kept": _text(options.output)}
        self._reports = list(context.wanted.reports.values())
        self._check_destinations()
        self._folders = self._stage_folders(members, context.cleanup)
        self.by_name: dict[str, Source] = {}
        for name, (location, own) in members.items():
            assert isinstance(context.engine, DuckEngine)
            location, own = within_reach(context.engine, location, own)
            addresses = tuple(self._addresses(name, location))
            mine = replace(
                context,
                options=own,
                wanted=replace(context.wanted, addresses=addresses),
                source_location=location,
                warnings=[],
            )
            try:
                self.by_name[name] = Source(place_at(Address(location, own.table), mine))
            except RepairError as error:
                raise RepairError(f"In {name}: {error}") from None
        self._places = [source.place for source in self.by_name.values()]
        for place in self._places:
            self._check_source(place)
            place.join_others(self._places)
        self.writers = {name: Writer(source.place) for name, source in self.by_name.items()}
        # What went where, as `Writer.written` has it, but for all tables at once.
        self.written: list[tuple[str, str]] = []

    def _check_destinations(self) -> None:
        """Refuse outputs that conflict, name a single data file, or lie inside an output folder."""
        options, kept = self._options, self._given["kept"]
        if options.in_place and (kept or options.output_schema):
            raise RepairError(
                f"{Setting('--in-place')} leaves the rows where they are. Drop {Setting('-o')} and"
                f" {Setting('--output-schema')}."
            )
        if options.output_schema and kept and not names_database(kept):
            raise RepairError(
                f"{Setting('--output-schema')} and a folder cannot be written in one step. Give one"
                " of them."
            )
        for name in (name for name in self._given.values() if name and not names_database(name)):
            with suppress(RepairError):
                name = "" if output_format(name) and not name.endswith("/") else name
            if not name:
                raise RepairError(
                    "Several tables go to a folder or a database, and not to one file. Give a name"
                    " such as clean/ or clean.duckdb."
                )
        for role in self._given:
            folder = self._folder_key(role)
            for other in (one for one in self._given.values() if one and not is_url(one)):
                if folder in Path(other).resolve().parents:
                    raise RepairError(
                        f"{other} is inside {self._given[role]}, which is replaced as a whole. Put"
                        " them side by side, or give both the same folder."
                    )

    def _check_source(self, place: Place) -> None:
        """Refuse to write beside a table that is in no database."""
        if place.context.has_database or not place.context.wanted.write_source_database:
            return
        flag = "--in-place" if self._options.in_place else "--output-schema"
        raise RepairError(
            f"{Setting(flag)} needs all tables in one DuckDB or PostgreSQL database. Use"
            f" {Setting('-o', 'FOLDER/')} or {Setting('-o', 'FILE.duckdb')}."
        )

    def _file_name(self, name: str, source: Any, role: str) -> str:
        """A table's file in a folder: in its source's format where that is written, else
        Parquet."""
        suffix = ".parquet"
        if isinstance(source, str) and Path(source).is_file():
            with suppress(RepairError):
                output_format(source)
                suffix = "." + Path(source).name.partition(".")[2]
        shares_folder = self._folder_key("removed") == self._folder_key("kept")
        stem = (
            name_parts(name)[-1] if self._is_only_of_its_name(name) else ".".join(name_parts(name))
        )
        if Path(stem).name != stem:
            raise RepairError(f"No file can be named for the table {name}. Write to a database.")
        return stem + ("_removed" if role == "removed" and shares_folder else "") + suffix

    def _is_only_of_its_name(self, name: str) -> bool:
        """Tell whether just one table has this name, ignoring schema and case."""
        return self._short_names.count(name_parts(name)[-1].lower()) == 1

    def _folder_key(self, role: str) -> Path | None:
        """Give the resolved folder for the kept or removed rows; None if they go to no folder."""
        name = self._given[role]
        return Path(name).expanduser().resolve() if name and not names_database(name) else None

    def _stage_folders(self, members: Members, cleanup: ExitStack) -> dict[Path, StagedFolder]:
        """A staged folder for each one that was named. That of the removed rows comes first."""
        self._short_names = [name_parts(name)[-1].lower() for name in members]
        files: dict[Path, list[str]] = {}
        names = {}
        for role, given in self._given.items():
            if given and (key := self._folder_key(role)):
                own = [self._file_name(name, one[0], role) for name, one in members.items()]
                files[key], names[key] = [*files.get(key, ()), *own], given
        return {
            key: cleanup.enter_context(
                closing(StagedFolder(names[key], own, overwrite=self._options.overwrite))
            )
            for key, own in files.items()
        }

    def _addresses(self, name: str, source: Any) -> Iterator[Address]:
        """Where one table's removed and kept rows go."""
        schema = self._options.output_schema
        for role, given in self._given.items():
            if key := self._folder_key(role):
                path = self._folders[key].path / self._file_name(name, source, role)
                yield Address(str(path), role=role)
            elif given or (schema and role == "kept"):
                table = name_parts(name)[-1] + ("_removed" if role == "removed" else "")
                in_own = given is None or given == self.name
                parts = [*([_folded(schema, given or self.name)] if schema else []), table]
                yield Address(
                    None if in_own else given, identifier(*parts), role, makes_schema=bool(schema)
                )

    def protect_all(self) -> None:
        """Once every table is read: keep each destination off all sources and all others."""
        read = list(
            dict.fromkeys(one for writer in self.writers.values() for one in writer.sources)
        )
        for folder in self._folders.values():
            rules = [
                Path(one)
                for one in as_list(self._options.rules)
                if isinstance(one, str | os.PathLike)
            ]
            for path in [*(path for one in read for path in one.footprint.paths), *rules]:
                if path.resolve().parent == folder.final and path.name in folder.files:
                    raise RepairError(
                        f"The destination {folder.name} holds {path.name}, which is read here and"
                        " so never overwritten. Choose another folder."
                    )
            if any(one.footprint.touches(folder.final.as_posix()) for one in read):
                raise RepairError(
                    f"The destination {folder.name} is part of a source. Choose another."
                )
            for report in (Path(one).expanduser().resolve() for one in self._reports):
                if report.parent == folder.final and report.name in folder.files:
                    raise RepairError(
                        f"A report and a table would both be {Path(folder.name, report.name)}."
                        " Give the report another name."
                    )
            folder.check()
        taken: dict[tuple[str, ...], str] = {}
        for name, writer in self.writers.items():
            writer.protect(*(one for one in read if one not in writer.sources))
            for table in (table for one in writer.destinations for table in one.footprint.tables):
                if taken.setdefault(table, name) != name:
                    raise RepairError(
                        f"{taken[table]} and {name} would both go to the table {table[-1]}. Repair"
                        " them in place, or write a folder."
                    )
        for place in self._places if self._options.in_place else ():
            place.check_others(self._places)

    def write(self, outputs: Mapping[str, Mapping[str, Rows]], progress: Progress) -> None:
        """`outputs` go by table and role. Tables that exist are loaded in that order."""
        write_together([(self.writers[name], own) for name, own in outputs.items()], progress)
        for folder in self._folders.values():
            self._publish(folder)
        for role in ("older removed", "removed", "kept"):
            places = [to for one in self.writers.values() for own, to in one.written if own == role]
            if role in self._given and self._folder_key(role):
                places = [redact(str(self._given[role]))]
            self.written += [(role, ", ".join(places))] if places else []

    def _publish(self, folder: StagedFolder) -> None:
        """Put a staged folder in place and note the paths; on failure say what was written."""
        try:
            folder.publish()
        except RepairError as error:
            staged = tuple(str(one.path) for one in self._folders.values())
            written = (to for one in self.writers.values() for _, to in one.written)
            if not (done := [to for to in written if not to.startswith(staged)]):
                raise
            raise RepairError(
                f"{error} These were written before that: {', '.join(done)}."
            ) from None
        for writer in self.writers.values():
            writer.written = [
                (role, to.replace(str(folder.path), str(Path(folder.name))))
                for role, to in writer.written
            ]


def _text(path: Any) -> str | None:
    """Give a path as text with ~ expanded, or None for None."""
    return None if path is None else os.path.expanduser(os.fspath(path))  # noqa: PTH111


def _folded(schema: str, database: str | None) -> str:
    """A schema's name as its database reads it. PostgreSQL lowers one that has no quotes."""
    name = name_parts(schema)[-1]
    return name.lower() if names_postgres(database) and '"' not in schema else name


@contextmanager
def open_sources(given: Any, options: Options, members: Members) -> Iterator[SeveralSources]:
    """Start one engine, and find each table on it. No row is read yet."""
    if any(uses_spark(source, options) for source, _ in members.values()):
        raise RepairError(
            "Spark cannot change several tables so that all are repaired or none. Repair one at a"
            f" time, parents first, each with {Setting('--references')} to their outputs."
        )
    wanted = Destinations.of(replace(options, output=None, removed=None))
    with closing(start_duckdb(next(iter(members.values()))[0], options, wanted)) as engine:
        assert isinstance(engine, DuckEngine)
        context = Context(
            engine=engine, options=options, wanted=wanted, has_database=engine.has_callers_database
        )
        with context.cleanup:
            yield SeveralSources(given, members, context)
