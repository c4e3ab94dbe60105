"""Why an edit is proposed, and not made."""

from enum import IntEnum


class Doubt(IntEnum):
    """From the likeliest edit to the least likely. The queries get the numbers by these names."""

    SETTLED = 0
    PUNCTUATION = 1
    PLACEHOLDER = 2
    SLIP = 3
    NO_EVIDENCE = 4
    EITHER_SPELLING = 5
    OTHER_KEY = 6
    EITHER_CELL = 7
    RARE_VALUE = 8
    OTHER_ENTITY = 9


DOUBT_SLOTS = {doubt.name.lower(): int(doubt) for doubt in Doubt}
WHY = {
    Doubt.SETTLED: "The old value looks like an error.",
    Doubt.PUNCTUATION: "The two values differ only in punctuation or accents.",
    Doubt.SLIP: "The old value is rare and one slip from the new one, but it may be true too.",
    Doubt.EITHER_SPELLING: "The two come from different hands, so either may be the misspelt one.",
    Doubt.PLACEHOLDER: 'The old value may stand for "not known".',
    Doubt.NO_EVIDENCE: "Most rows of this key have the new value, but the old one may be true too.",
    Doubt.OTHER_KEY: "The rest of the row fits the new value, but it would move to another key.",
    Doubt.EITHER_CELL: "Most rows of this key have the new value, but the key may be the error.",
    Doubt.RARE_VALUE: "Most rows of this key have the new value, but the old one may just be rare.",
    Doubt.OTHER_ENTITY: "The row differs in other columns too, so it may be about something else.",
}
