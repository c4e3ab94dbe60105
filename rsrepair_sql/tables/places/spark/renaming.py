"""Writing on Spark, which has no transactions: rows go to a staging name and are then renamed."""

import contextlib
import secrets
from abc import ABC, abstractmethod
from typing import Any

from rsrepair_sql.engines.spark import SparkEngine, translated
from rsrepair_sql.engines.templates import columns, select
from rsrepair_sql.errors import RepairError
from rsrepair_sql.tables.places.base import Place
from rsrepair_sql.tables.table import Rows


def spark_frame(engine: SparkEngine, rows: Rows) -> Any:
    return engine.frame(select(rows.relation, *columns(rows.cells))).toDF(*rows.names)


class RenamedPlace(Place, ABC):
    """A subclass sets `name`, and says how its names are made, written, renamed and deleted."""

    engine_type = SparkEngine
    engine: SparkEngine
    name: str
    _is_publishing = False

    def exists(self) -> bool:
        with translated("Check the destination."):
            return self._exists(self.name)

    def stage(self, rows: Rows) -> int:
        """Write the rows under a temporary name beside the destination, and count them there."""
        token = secrets.token_hex(4)
        self._staged, self._older = self._beside(f"partial_{token}"), self._beside(f"older_{token}")
        self.context.cleanup.callback(self._discard)
        frame = spark_frame(self.engine, rows)
        with translated("Check that the destination can be written."):
            return int(self._write(frame, self._staged).count())

    def publish(self) -> None:
        """Rename any older result aside and the staged one into place, then delete the older."""
        # On an object store a rename copies file by file, and can stop anywhere.
        self._is_publishing = True
        try:
            with translated(""):
                if replacing := self._exists(self.name):
                    self._rename(self.name, self._older)
                self._rename(self._staged, self.name)
        except (RepairError, OSError) as error:
            raise RepairError(
                f"{str(error).strip()} Renaming stopped partway, and nothing was deleted. The new"
                f" result is in {self._staged}, any older one in {self._older}, and files of either"
                f" may be in {self.name}. Look at all three before you use one."
            ) from None
        if replacing:
            self._try_delete(self._older)

    def _discard(self) -> None:
        """Delete the staged rows, unless publishing began: they may then be needed to recover."""
        if not self._is_publishing:
            self._try_delete(self._staged)

    def _try_delete(self, name: str) -> None:
        with contextlib.suppress(RepairError, OSError), translated():
            self._delete(name)

    @abstractmethod
    def _beside(self, tag: str) -> str:
        """A name in the same folder or schema."""

    @abstractmethod
    def _exists(self, name: str) -> bool: ...

    @abstractmethod
    def _write(self, frame: Any, name: str) -> Any:
        """Write the frame, and return one that reads it back."""

    @abstractmethod
    def _rename(self, old: str, new: str) -> None: ...

    @abstractmethod
    def _delete(self, name: str) -> None: ...
