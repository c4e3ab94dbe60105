"""Objects on S3 as a source, and one object as a destination. A local place does the rest."""

import glob
import tempfile
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from rsrepair_sql.engines.duck import DuckEngine
from rsrepair_sql.errors import RepairError
from rsrepair_sql.options import ReadOptions
from rsrepair_sql.tables import files
from rsrepair_sql.tables.addresses import Address, names_database
from rsrepair_sql.tables.places.base import Context, Footprint, Place
from rsrepair_sql.tables.places.duck_tables.place import DuckTable
from rsrepair_sql.tables.places.local_files import finding
from rsrepair_sql.tables.places.local_files.place import LocalFiles, output_format
from rsrepair_sql.tables.places.needs import SourceNeeds
from rsrepair_sql.tables.places.s3.store import ObjectPath, Store, plain_url, split_url, store_of
from rsrepair_sql.tables.places.s3.uploading import Upload, workers
from rsrepair_sql.tables.table import Rows, Table


class S3Source(Place):
    engine_type = DuckEngine
    engine: DuckEngine

    def __init__(self, address: Address, context: Context) -> None:
        super().__init__(address, context)
        self._store, self._url = store_of(context), plain_url(address.location)
        self._objects, self._root = _find_objects(self._store, self._url)
        self.footprint = Footprint(locations=tuple(self._objects))
        # Any may fit, until the objects tell their format.
        self.reading_options = list(ReadOptions.__dataclass_fields__)
        self.runs_queries = self._root is None and names_database(self._url)

    def read(self, needs: SourceNeeds) -> Table:
        with workers() as pool:
            found = finding.SourceFiles(list(pool.map(self._download, self._objects)), self._root)
        if self._root is not None:
            self._check_one_state()
        # The local places look here before they look at the disk.
        self.context.shared((finding.SourceFiles, self._url), lambda: found)
        address = replace(self.address, location=self._url)
        is_database = self._root is None and finding.is_database(found.files[0])
        local = (DuckTable if is_database else LocalFiles)(address, self.context)
        self.reading_options, self.runs_queries = local.reading_options, local.runs_queries
        table = local.read(needs)
        table.origin.scan = None  # it would name the local copy
        return table

    def _check_one_state(self) -> None:
        """The objects are read one by one, so they must all be as they were listed."""
        now, _ = _list_objects(self._store, self._url)
        if changed := [url for url, version in self._objects.items() if now.get(url) != version]:
            raise RepairError(
                f"Cannot read {self._url}: {changed[0]} changed while it was read. Run again."
            )

    def _download(self, url: str) -> files.SourceFile:
        name, scratch = ObjectPath(url), self.engine.scratch
        path = Path(tempfile.mkdtemp(dir=scratch)) / _local_name(name)
        self._store.download(url, path)
        with files.reading(url):
            return files.SourceFile(name, files.unpacked(path, scratch))


def _local_name(name: ObjectPath) -> str:
    """A database keeps its name, which its views may use. A key need not be a file's name."""
    return name.name if names_database(name.name) and "\\" not in name.name else "data"


def _list_objects(store: Store, url: str) -> tuple[dict[str, str], ObjectPath | None]:
    """The ETag of each object that a source names, and the prefix that may hold partitions."""
    if (version := store.version_of(url)) is not None:
        return {url: version}, None
    root, listed = ObjectPath(url), dict(filter(_is_object, store.objects(f"{url}/")))
    if not listed and glob.has_magic(url):
        root = next(folder for folder in root.parents if not glob.has_magic(str(folder)))
        return dict(filter(_is_object, store.matching(url))), root
    data = (key for key in listed if finding.is_data(ObjectPath(key).relative_to(root)))
    return {key: listed[key] for key in data}, root


def _is_object(entry: tuple[str, str]) -> bool:
    """Consoles and Hadoop leave empty objects that stand for folders."""
    return not entry[0].endswith(("/", "_$folder$"))


def _find_objects(store: Store, url: str) -> tuple[dict[str, str], ObjectPath | None]:
    found, root = _list_objects(store, url)
    if root is None:
        return found, None
    if not found:
        raise RepairError(
            f"{url} is no object, and holds or matches no data files. Check the name."
        )
    # A folder such as sex=F is a partition, and never the top of a table.
    folders = {folder for key in found for folder in ObjectPath(key).parents[:-2]}
    finding.refuse_table_formats(sorted(one for one in folders if "=" not in one.name), store.has)
    return dict(sorted(found.items())), root


class _StagedObject:
    """The local file of one object, which two tables of a database share."""

    def __init__(self, url: str, context: Context) -> None:
        assert isinstance(context.engine, DuckEngine)
        self._url, self._context, self._store = url, context, store_of(context)
        self.version = self._store.version_of(url)
        name = ObjectPath(url)
        compression = name.suffix if name.suffix.lower() in files.COMPRESSIONS else ""
        suffixes = files.plain_suffix(name) + compression
        self.path = Path(tempfile.mkdtemp(dir=context.engine.scratch)) / f"staged{suffixes}"
        self._upload: Upload | None = None
        self._is_sent = False

    def download(self) -> None:
        if self.version and not self.path.exists():
            self._store.download(self._url, self.path)

    def send(self) -> None:
        if not self._is_sent:
            self._upload = self._context.cleanup.enter_context(
                closing(Upload(self._store, self._url))
            )
            self._upload.send(self.path)
            self._is_sent = True

    def publish(self) -> None:
        upload, self._upload = self._upload, None
        if upload is None:
            return
        if names_database(self._url) and self.version:  # its other tables must not be lost
            upload.publish(IfMatch=self.version)
        elif self._context.wanted.overwrite and not names_database(self._url):
            upload.publish()
        else:
            upload.publish(IfNoneMatch="*")


class S3Destination(Place):
    engine_type = DuckEngine
    engine: DuckEngine

    def __init__(self, address: Address, context: Context) -> None:
        super().__init__(address, context)
        self._url = url = plain_url(address.location)
        if address.location.endswith("/") or not split_url(url)[1]:
            raise RepairError(f"{address.location} is a prefix. Give the name of an object.")
        self._is_database = names_database(url)
        if not self._is_database:
            output_format(url)
        self._object = context.shared((_StagedObject, url), lambda: _StagedObject(url, context))
        local = replace(address, location=str(self._object.path))
        self._local = (DuckTable if self._is_database else LocalFiles)(local, context)
        self.database = self._local.database
        if not self._is_database:
            self.footprint = Footprint(locations=(url,))

    def __str__(self) -> str:
        return str(self._local).replace(str(self._object.path), self._url)

    def overlaps(self, other: Footprint) -> bool:
        return other.touches(self._url) or self._local.overlaps(other)

    def exists(self) -> bool:
        if self._is_database and (self.address.table or self.footprint.tables):
            return bool(self.footprint.tables) and self._local.exists()
        return self._object.version is not None

    def prepare(self, table: Table) -> None:
        if self._is_database:
            self._object.download()
        self._local.prepare(table)
        if self._is_database:
            self.footprint = self._local.footprint

    def rehearse(self) -> None:
        Upload(store_of(self.context), self._url).close()

    def stage(self, rows: Rows) -> int:
        count = self._local.stage(rows)
        if count == rows.count and not self._is_database:
            self._local.publish()
            self._object.send()
        return count

    def commit(self) -> None:
        if isinstance(self._local, DuckTable):
            self._local.commit()
            self._local.close_file()
            self._object.send()

    def publish(self) -> None:
        self._object.publish()
