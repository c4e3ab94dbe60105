"""Why an edit that the votes favour is proposed, and not made."""

from enum import IntEnum


class Doubt(IntEnum):
    """From the likeliest edit to the least likely. The queries get the numbers by these names."""

    SETTLED = 0
    PLACEHOLDER = 1
    NO_EVIDENCE = 2
    OTHER_KEY = 3
    EITHER_CELL = 4
    RARE_VALUE = 5
    OTHER_ENTITY = 6


DOUBT_SLOTS = {doubt.name.lower(): int(doubt) for doubt in Doubt}
WHY = {
    Doubt.SETTLED: "The old value looks like an error.",
    Doubt.PLACEHOLDER: 'The old value may stand for "not known".',
    Doubt.NO_EVIDENCE: "Most rows of this key have the new value, but the old one may be true too.",
    Doubt.OTHER_KEY: "The rest of the row fits the new value, but it would move to another key.",
    Doubt.EITHER_CELL: "Most rows of this key have the new value, but the key may be the error.",
    Doubt.RARE_VALUE: "Most rows of this key have the new value, but the old one may just be rare.",
    Doubt.OTHER_ENTITY: "The row differs in other columns too, so it may be about something else.",
}
