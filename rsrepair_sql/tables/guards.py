"""The refusals that keep a command from replacing what it must not, on every engine and place."""

from collections.abc import Sequence

from rsrepair_sql.errors import RepairError
from rsrepair_sql.options import PathLike
from rsrepair_sql.spelling import Setting
from rsrepair_sql.tables.places.base import Footprint, Place
from rsrepair_sql.tables.places.local_files.staging import check_writable, is_one_of


def check_destinations(places: Sequence[Place], source: Footprint, *, overwrite: bool) -> None:
    for position, place in enumerate(places):
        if place.feeds(source):
            raise RepairError(f"The source reads the {place}. Choose another name.")
        if any(place.overlaps(other.footprint) for other in places[:position]):
            raise RepairError(f"Two outputs have the same destination, {place}. Give each its own.")
        _check(place, is_source=place.overlaps(source), is_taken=not overwrite and place.exists())


def check_text_file(name: PathLike, source: Footprint, *, overwrite: bool) -> None:
    """The same for a page or a rules file, which holds no rows."""
    path = check_writable(name)
    is_taken = not overwrite and path.exists()
    is_source = is_one_of(path, source.paths) or source.touches(path.as_posix())
    _check(name, is_source=is_source, is_taken=is_taken)


def _check(name: object, *, is_source: bool, is_taken: bool) -> None:
    if is_source:
        raise RepairError(
            f"The destination {name} is the source, or holds it, and is never overwritten. Choose"
            f" another name. Only {Setting('--in-place')} changes a table where it is."
        )
    if is_taken:
        raise RepairError(
            f"The destination {name} already exists. Pass {Setting('--overwrite')}, or choose"
            " another name."
        )
