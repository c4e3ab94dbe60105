"""Destinations on Spark: Parquet folders and catalog tables."""

import contextlib
import os
import re
import secrets
import shutil
from collections.abc import Callable
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from rsrepair_sql.engines.spark import reaches_jvm, translated
from rsrepair_sql.errors import RepairError
from rsrepair_sql.rules.syntax import name_parts


def escaped(path: str) -> str:
    """A path that Spark takes as it is, and not as a pattern."""
    return re.sub(r"([\[\]{}*?\\])", r"\\\1", path)


class SparkPlace:
    """A destination on Spark. Rows go to a staging name, and are renamed once counted."""

    def __init__(self, session: Any, name: str, is_table: bool) -> None:
        self._store = _Catalog(session) if is_table else _Folders(session, name)
        self._name = name if is_table or "://" in name else str(Path(name).resolve())
        self._is_publishing = False
        token = secrets.token_hex(4)
        self._staged = self._store.beside(self._name, f"partial_{token}")
        self._older = self._store.beside(self._name, f"older_{token}")

    def overlaps(self, other: object) -> bool:
        """Whether replacing this place could touch the table or path `other`."""
        if not isinstance(other, str | os.PathLike):
            return False
        with translated("Check the destination."):
            return self._store.overlap(self._name, os.fspath(other))

    def exists(self) -> bool:
        with translated("Check the destination."):
            return self._store.exists(self._name)

    def stage(self, frame: Any) -> int:
        with translated("Check that the destination can be written."):
            return int(self._store.write(frame, self._staged).count())

    def publish(self) -> None:
        # On an object store a rename copies file by file, and can stop anywhere.
        self._is_publishing = True
        try:
            with translated(""):
                if replacing := self._store.exists(self._name):
                    self._store.rename(self._name, self._older)
                self._store.rename(self._staged, self._name)
        except (RepairError, OSError) as error:
            raise RepairError(
                f"{str(error).strip()} Renaming stopped partway, and nothing was deleted. The new"
                f" result is in {self._staged}, any older one in {self._older}, and files of either"
                f" may be in {self._name}. Look at all three before you use one."
            ) from None
        if replacing:
            self._delete(self._older)

    def discard(self) -> None:
        if not self._is_publishing:
            self._delete(self._staged)

    def _delete(self, name: str) -> None:
        with contextlib.suppress(RepairError, OSError), translated():
            self._store.delete(name)


class _Catalog:
    def __init__(self, session: Any) -> None:
        self._session = session

    def beside(self, name: str, tag: str) -> str:
        return ".".join([*name_parts(name)[:-1], f"rsrepair_{tag}"])

    def _quoted(self, name: str) -> str:
        return ".".join("`" + part.replace("`", "``") + "`" for part in name_parts(name))

    def overlap(self, one: str, other: str) -> bool:
        catalog = self._session.catalog
        current = [catalog.currentCatalog(), catalog.currentDatabase()]
        full = [
            [*current[: max(3 - len(p), 0)], *p]
            for p in map(name_parts, (one, other.replace("`", "")))
        ]
        return ".".join(full[0]).lower() == ".".join(full[1]).lower()

    def exists(self, name: str) -> bool:
        return bool(self._session.catalog.tableExists(self._quoted(name)))

    def write(self, frame: Any, name: str) -> Any:
        frame.write.saveAsTable(self._quoted(name))
        return self._session.table(self._quoted(name))

    def rename(self, old: str, new: str) -> None:
        self._session.sql(f"ALTER TABLE {self._quoted(old)} RENAME TO {self._quoted(new)}")

    def delete(self, name: str) -> None:
        self._session.sql(f"DROP TABLE IF EXISTS {self._quoted(name)}")


class _Folders:
    """Local paths, or with a classic session any that Hadoop's file systems reach."""

    def __init__(self, session: Any, name: str) -> None:
        self._session, self._local = session, "://" not in name
        if not self._local and not reaches_jvm(session):
            raise RepairError(
                f"Spark Connect cannot rename {name} into place. Use --output-table, or write"
                " result.kept yourself."
            )

    def beside(self, name: str, tag: str) -> str:
        return f"{name.rstrip('/')}.{tag}"

    def overlap(self, one: str, other: str) -> bool:
        names = (name.removeprefix("file://") for name in (one, other))
        ours, theirs = (Path(name) if "://" in name else Path(name).resolve() for name in names)
        # The other may be a glob; where it is unclear what that matches, take it to match.
        levels = zip(ours.parts, theirs.parts, strict=False)
        return all(mine == its or "{" in its or fnmatchcase(mine, its) for mine, its in levels)

    def _hadoop(self, act: Callable[..., Any], *names: str) -> bool:
        paths = [self._session._jvm.org.apache.hadoop.fs.Path(name) for name in names]
        return bool(act(paths[0].getFileSystem(self._session._jsc.hadoopConfiguration()), *paths))

    def exists(self, name: str) -> bool:
        return (
            Path(name).exists() if self._local else self._hadoop(lambda fs, p: fs.exists(p), name)
        )

    def write(self, frame: Any, name: str) -> Any:
        frame.write.parquet(f"file://{name}" if self._local else name)
        pattern = escaped(name)
        return self._session.read.schema(frame.schema).parquet(
            f"file://{pattern}" if self._local else pattern
        )

    def rename(self, old: str, new: str) -> None:
        if self._local:
            Path(old).rename(new)
        elif not self._hadoop(lambda fs, one, other: fs.rename(one, other), old, new):
            raise RepairError(f"Could not rename {old} to {new}. Check the permissions.")

    def delete(self, name: str) -> None:
        if not self._local:
            self._hadoop(lambda fs, path: fs.delete(path, True), name)
        elif Path(name).is_file():
            Path(name).unlink()
        else:
            shutil.rmtree(name, ignore_errors=True)
