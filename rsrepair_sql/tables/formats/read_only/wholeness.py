"""Faults of a file that pyreadstat passes over, giving fewer rows or made-up ones."""

import mmap
import re
from pathlib import Path

_CARD = 80
_HEADER = re.compile(rb"HEADER RECORD\*{7}(MEMB|OBS)(?:ER|V8)? +HEADER RECORD!{7}(.{32})", re.S)
_CUT = "it ends too early"


class DamagedError(Exception):
    """Its text says what is wrong with the file."""


def transport_members(path: Path) -> list[tuple[int, int]]:
    """For each data set of a SAS transport file: where its rows start, and how many it declares."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        found = [(m.end(), m[1], m[2]) for m in _HEADER.finditer(data) if m.start() % _CARD == 0]
    # Only version 8 may declare a number, and pads it with spaces.
    counts = ((end, re.match(rb" +(\d+) ", rest)) for end, kind, rest in found if kind == b"OBS")
    return [(end, int(count[1]) if count else 0) for end, count in counts]


def transport_rows(path: Path, *, start: int, declared: int, read: int, width: int) -> int:
    """The number of rows, which is more than were `read` if the last ones are all blank.

    The file is made of 80-byte cards, and blanks fill up the last.
    """
    size = path.stat().st_size
    with path.open("rb") as file:
        file.seek(start + read * width)
        rest = file.read()
    if size % _CARD or rest.strip(b" \0") or start + declared * width > size:
        raise DamagedError(_CUT)
    return max(read, declared, (size - start - _CARD) // max(width, 1) + 1)


def check_stata_end(path: Path) -> None:
    """Refuse a tagged Stata file that lacks its closing tag, as it was cut short."""
    with path.open("rb") as file:
        is_tagged = file.read(1) == b"<"
        file.seek(max(0, path.stat().st_size - 4096))
        if is_tagged and b"</stata_dta>" not in file.read():
            raise DamagedError(_CUT)
