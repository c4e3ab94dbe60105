"""What a Delta source and destination share."""

from pathlib import PurePosixPath
from typing import Any

from rsrepair_sql.engines.duck import DuckEngine
from rsrepair_sql.errors import RepairError
from rsrepair_sql.spelling import Setting
from rsrepair_sql.tables.addresses import DELTA_SUFFIX, Address
from rsrepair_sql.tables.places.base import Context, Footprint, Place, backup_endings
from rsrepair_sql.tables.places.delta.folder import folder_at


class InFolder(Place):
    engine_type = DuckEngine
    engine: DuckEngine
    keeps_order = False

    def __init__(self, address: Address, context: Context) -> None:
        super().__init__(address, context)
        self._folder = folder_at(address.location, context)
        self.footprint = Footprint(locations=(self._folder.location,))

    def _name_beside(self, role: str, *, or_taken: bool = False) -> str:
        """The name for a new table beside this one, such as people_removed.delta."""
        name = self._folder.name
        stem = self._folder.location if PurePosixPath(name).name in ("", "..", "~") else name
        names = (
            stem.removesuffix(DELTA_SUFFIX) + one + DELTA_SUFFIX for one in backup_endings(role)
        )
        return next(n for n in names if or_taken or not folder_at(n, self.context).has_files())

    def _check_replaceable(self, handle: Any) -> None:
        """Refuse a table that is marked append-only."""
        if is_append_only(handle):
            raise RepairError(
                f"{self._folder} is append-only, so none of its rows may change. Write a new table"
                f" with {Setting('-o', 'NAME.delta')}."
            )


def is_append_only(handle: Any) -> bool:
    return bool(handle.metadata().configuration.get("delta.appendOnly", "").lower() == "true")
