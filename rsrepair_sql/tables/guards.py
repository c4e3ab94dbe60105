"""The refusals that keep a command from replacing what it must not, on every engine and place."""

from collections.abc import Sequence

from rsrepair_sql.errors import RepairError
from rsrepair_sql.options import PathLike
from rsrepair_sql.spelling import Setting
from rsrepair_sql.tables.places.base import Footprint, Place
from rsrepair_sql.tables.places.local_files.staging import check_writable, is_one_of


def check_destinations(places: Sequence[Place], source: Footprint) -> None:
    """Refuse a destination that would harm the source or another, or that exists unasked."""
    for position, place in enumerate(places):
        if place.feeds(source):
            raise RepairError(f"The source reads the {place}. Choose another name.")
        if any(place.overlaps(other.footprint) for other in places[:position]):
            raise RepairError(f"Two outputs have the same destination, {place}. Give each its own.")
        if place.overlaps(source):
            raise _is_the_source(place)
        wanted = place.context.wanted
        if not (wanted.overwrite or (wanted.append and place.can_append)) and place.exists():
            raise RepairError(f"The destination {place} already exists. {_ways_on(place)}")


def _ways_on(place: Place) -> str:
    """The safe ways come first, and then what --overwrite would do."""
    wanted, append, overwrite = place.context.wanted, Setting("--append"), Setting("--overwrite")
    safe = "Choose another name."
    if place.can_append and wanted.offers_append:
        safe = f"Pass {append} to add the rows to it, or choose another name."
    elif wanted.append:
        safe = f"It is a file, and {append} adds only to tables. {safe}"
    if place.keeps_older:
        return f"{safe} {overwrite} would move the rows that it has to another name."
    definition = ", and if its columns differ its keys, checks and grants" * place.can_append
    return f"{safe} {overwrite} would delete the rows that it has{definition}."


def check_text_file(name: PathLike, source: Footprint, *, overwrite: bool) -> None:
    """The same for a page or a rules file, which holds no rows."""
    path = check_writable(name)
    if is_one_of(path, source.paths) or source.touches(path.as_posix()):
        raise _is_the_source(name)
    if not overwrite and path.exists():
        raise RepairError(
            f"The destination {name} already exists. Choose another name."
            f" {Setting('--overwrite')} would replace it, and any edits to it would be lost."
        )


def _is_the_source(name: object) -> RepairError:
    return RepairError(
        f"The destination {name} is the source, or holds it, and is never overwritten. Choose"
        f" another name. Only {Setting('--in-place')} changes a table where it is, and it saves the"
        " rows or cells that go."
    )
