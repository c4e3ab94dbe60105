"""Objects on S3 as a source, and one object as a destination. A local place does the rest."""

import glob
import tempfile
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path, PurePath
from typing import NamedTuple

from rsrepair_sql.engines.duck import DuckEngine
from rsrepair_sql.errors import RepairError
from rsrepair_sql.options import ReadOptions
from rsrepair_sql.tables import files
from rsrepair_sql.tables.addresses import Address, names_database
from rsrepair_sql.tables.places.base import Context, Footprint, Place
from rsrepair_sql.tables.places.duck_tables.place import DuckTable
from rsrepair_sql.tables.places.local_files import finding
from rsrepair_sql.tables.places.local_files.place import LocalFiles, older_names, output_format
from rsrepair_sql.tables.places.read_request import ReadRequest
from rsrepair_sql.tables.places.s3.store import (
    ObjectPath,
    Store,
    StoreError,
    plain_url,
    split_url,
    store_of,
)
from rsrepair_sql.tables.places.s3.uploading import Upload, workers
from rsrepair_sql.tables.table import Rows, Table

# The answer to a HEAD has no body, and so only a number.
_DENIED = ("AccessDenied", "403")


class S3Source(Place):
    engine_type = DuckEngine
    engine: DuckEngine

    def __init__(self, address: Address, context: Context) -> None:
        """List the objects that the URL names. Nothing is downloaded yet."""
        super().__init__(address, context)
        self._store, self._url = store_of(context), plain_url(address.location)
        self._objects, self._root, self._left_out = _find_objects(self._store, self._url)
        self.footprint = Footprint(locations=tuple(self._objects))
        # Any may fit, until the objects tell their format.
        self.reading_options = list(ReadOptions.__dataclass_fields__)
        self.runs_queries = self._root is None and names_database(self._url)

    def read(self, request: ReadRequest) -> Table:
        """Download the objects, and read the copies as local files or a database."""
        with workers() as pool:
            copies = list(pool.map(self._download, self._objects))
        found = finding.SourceFiles(copies, self._root, self._left_out)
        if self._root is not None:
            self._check_one_state()
        # The local places look here before they look at the disk.
        self.context.shared((finding.SourceFiles, self._url), lambda: found)
        address = replace(self.address, location=self._url)
        is_database = self._root is None and finding.is_database(found.files[0])
        local = (DuckTable if is_database else LocalFiles)(address, self.context)
        self.reading_options, self.runs_queries = local.reading_options, local.runs_queries
        table = local.read(request)
        table.origin.scan = None  # it would name the local copy
        return table

    def _check_one_state(self) -> None:
        """The objects are read one by one, so they must all be as they were listed."""
        now = _list_objects(self._store, self._url).versions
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


class _Listing(NamedTuple):
    # The ETag of each object that a source names.
    versions: dict[str, str]
    # As in `SourceFiles`.
    root: ObjectPath | None = None
    left_out: Sequence[PurePath] = ()


def _list_objects(store: Store, url: str) -> _Listing:
    """The object at the URL, or else the data files under that prefix or matching that glob."""
    try:
        if (version := store.version_of(url)) is not None:
            return _Listing({url: version})
    except StoreError as error:
        # Keys that may read only below people/ get a 403 for the name people itself.
        if error.code not in _DENIED or not (glob.has_magic(url) or store.has(url, "*")):
            raise
    root, listed = ObjectPath(url), {}
    try:
        listed = dict(filter(_is_object, store.objects(f"{url}/")))
    except StoreError as error:
        if error.code not in _DENIED or not glob.has_magic(url):
            raise
    if is_glob := not listed and glob.has_magic(url):
        root = next(folder for folder in root.parents if not glob.has_magic(str(folder)))
        listed = dict(filter(_is_object, store.matching(url)))
    keys: dict[PurePath, str] = {ObjectPath(key).relative_to(root): key for key in sorted(listed)}
    data, left_out = finding.sort_out(list(keys), is_glob=is_glob)
    return _Listing({keys[name]: listed[keys[name]] for name in data}, root, left_out)


def _is_object(entry: tuple[str, str]) -> bool:
    """Consoles and Hadoop leave empty objects that stand for folders."""
    return not entry[0].endswith(("/", "_$folder$"))


def _find_objects(store: Store, url: str) -> _Listing:
    """List the URL's objects, and refuse if there are none or a table format owns them."""
    found, root, _ = listing = _list_objects(store, url)
    if root is None:
        return listing
    if not found:
        raise RepairError(
            f"{url} is no object, and holds or matches no data files. Check the name."
        )
    # A folder such as sex=F is a partition, and never the top of a table.
    folders = {folder for key in found for folder in ObjectPath(key).parents[:-2]}
    finding.refuse_table_formats(sorted(one for one in folders if "=" not in one.name), store.has)
    return listing


class _StagedObject:
    """The local file of one object, which two tables of a database share."""

    def __init__(self, url: str, context: Context, *, may_replace: bool) -> None:
        """Ask S3 for the object's present version, and choose a local path for its new content."""
        assert isinstance(context.engine, DuckEngine)
        self._may_replace = may_replace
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
        """Upload the local file's parts, once. No reader sees them until `publish`."""
        if not self._is_sent:
            self._upload = self._context.cleanup.enter_context(
                closing(Upload(self._store, self._url))
            )
            self._upload.send(self.path)
            self._is_sent = True

    def publish(self) -> None:
        """Finish the upload, unless a database has changed or a file may not be replaced."""
        upload, self._upload = self._upload, None
        if upload is None:
            return
        if names_database(self._url) and self.version:  # its other tables must not be lost
            upload.publish(IfMatch=self.version)
        elif self._may_replace and not names_database(self._url):
            upload.publish()
        else:
            upload.publish(IfNoneMatch="*")


class S3Destination(Place):
    engine_type = DuckEngine
    engine: DuckEngine

    def __init__(self, address: Address, context: Context) -> None:
        """Check the object's name, and set up a local file or database to write in its stead."""
        super().__init__(address, context)
        self._url = url = plain_url(address.location)
        if address.location.endswith("/") or not split_url(url)[1]:
            raise RepairError(f"{address.location} is a prefix. Give the name of an object.")
        self._is_database = names_database(url)
        if not self._is_database:
            output_format(url)
        self._object = context.shared(
            (_StagedObject, url),
            lambda: _StagedObject(url, context, may_replace=context.wanted.overwrite),
        )
        local = replace(address, location=str(self._object.path))
        self._local = (DuckTable if self._is_database else LocalFiles)(local, context)
        self.database, self.can_append = self._local.database, self._local.can_append
        self._older: _StagedObject | None = None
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
        """Download a database that exists, and prepare the object's local stand-in."""
        if self._is_database:
            self._object.download()
        self._local.backs_up = self.backs_up
        self._local.prepare(table)
        if self._is_database:
            self.footprint = self._local.footprint

    def holds_saved_rows(self) -> bool:
        return self._local.holds_saved_rows()

    def copy_older(self) -> str | None:
        if self._is_database:
            name = self._local.copy_older()
            return name and name.replace(str(self._object.path), self._url)
        store = store_of(self.context)
        url = next(one for one in older_names(self._url) if not store.version_of(one))
        self._older = _StagedObject(url, self.context, may_replace=False)
        store.download(self._url, self._older.path)
        self._older.send()
        return url

    def rehearse(self, table: Table) -> None:
        """Rehearse locally, then start an upload and abort it, to learn if it is allowed."""
        self._local.rehearse(table)
        Upload(store_of(self.context), self._url).close()

    def stage(self, rows: Rows) -> int:
        """Write the rows locally, and upload a file's parts. A database's wait for `commit`."""
        count = self._local.stage(rows)
        if count == rows.count and not self._is_database:
            self._local.publish()
            self._object.send()
        return count

    def commit(self) -> None:
        """Commit and close a local database, and upload its parts."""
        if isinstance(self._local, DuckTable):
            self._local.commit()
            self._local.close_file()
            self._object.send()

    def publish(self) -> None:
        if self._older:
            self._older.publish()
        self._object.publish()
