"""Values of a normalized column that may be one, though only a person can tell.

They differ in punctuation or accents, as `CC BY` and `CC-BY` do. Or one is rare and a slip of the
hand from a common one, as `Leds` is from `Leeds`.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from sqlglot import exp

from rsrepair_sql import limits
from rsrepair_sql.engines.templates import columns, fill, select
from rsrepair_sql.steps.evidence.error_model import BULK_ROWS, RIVAL
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.mending.reviewing.locating import upload_texts
from rsrepair_sql.steps.mending.voting.doubts import Doubt
from rsrepair_sql.steps.spellings import usual_spellings

# On Latin and Greek letters. Elsewhere, such a mark makes another letter.
_ACCENTS = re.compile("(?<=[a-z\u03b1-\u03c9])[\u0300-\u036f]+")
_INVISIBLE = re.compile("[\u00ad\u200b-\u200f\u2060\ufeff]")
_WORD_LETTER = re.compile(r"(?!e)[^\W\d_]")
# Marks that separate words. They stay where they may mean more: between digits (1.5, 1-2), before
# a number (-5, .5), and as a hyphen at the end (A-).
_PUNCTUATION = re.compile(
    r"(?!(?<=\d)\W+\d|(?<!\w)[-.]\d|-$)[-_.,:;/()&'\"`\u2010-\u2015\u2018\u2019\u201c\u201d ]"
)
_DIGITS = re.compile(r"\d+")
# A longer text is a sentence, and a shorter one has too many neighbours.
_SLIP_LENGTHS = range(3, 100)


@dataclass(frozen=True)
class Value:
    normal: str
    usual: str
    rows: int


@dataclass(frozen=True)
class ProposedMerge:
    old: Value
    new: Value
    doubt: Doubt


def find_merges(job: Job, column: int) -> list[ProposedMerge]:
    """No value is both merged and merged into, so any of the merges can be made alone.

    A value that a protected row has is not merged.
    """
    counted = usual_spellings(job, job.rules.columns[column])
    query = select(counted, *columns(["normal", "usual", "value_rows"])).where("normal <> ''")
    found = job.engine.fetch(query.limit(limits.MERGED_VALUES + 1))
    if len(found) > limits.MERGED_VALUES:
        job.warnings.append(
            f"{job.table.names[column]} has over {limits.MERGED_VALUES:,} values, so no merges of"
            " them are proposed."
        )
        return []
    values = sorted((Value(*row) for row in found), key=lambda one: (-one.rows, one.normal))
    commonest: dict[str, Value] = {}
    heads = {one: commonest.setdefault(bare_form(one.normal) or one.normal, one) for one in values}
    merges = [
        ProposedMerge(one, head, Doubt.PUNCTUATION) for one, head in heads.items() if one != head
    ]
    slips = _slips(job, list(commonest.values()), {merge.new for merge in merges})
    merges += [ProposedMerge(old, new, Doubt.SLIP) for old, new in slips.items()]
    protected = _protected_values(job, column) if merges else set()
    return [merge for merge in merges if merge.old.normal not in protected]


def _protected_values(job: Job, column: int) -> set[str]:
    """Fetch the distinct values that protected rows have in a column."""
    if job.rules.protect is None:
        return set()
    query = select(job.table.rows, job.rules.columns[column].compared).distinct()
    return {
        text for (text,) in job.engine.fetch(query.where(job.rules.terms[job.rules.protect].sql))
    }


def bare_form(text: str) -> str:
    """The text without accents and punctuation.

    >>> [bare_form(text) for text in ("cc-by 4.0", "s\\u00e3o paulo", "-1.5", "a-", "c++")]
    ['ccby4.0', 'saopaulo', '-1.5', 'a-', 'c++']
    """
    text = _ACCENTS.sub("", unicodedata.normalize("NFD", _INVISIBLE.sub("", text)))
    # In a number, such as (5) or 1e-5, every mark counts.
    return _PUNCTUATION.sub("", text) if _WORD_LETTER.search(text) else text


def _slips(job: Job, values: Sequence[Value], staying: set[Value]) -> dict[Value, Value]:
    """For each rare value that is one slip from just one common value: that one.

    `values` go by falling rows, and those in `staying` are merged into.
    """
    pairs = [pair for pair in _near_pairs(values) if pair[0] not in staying]
    if not pairs:
        return {}
    texts: Mapping[str, list[str | None]] = {
        "own_text": [old.normal for old, _ in pairs],
        "winner_text": [new.normal for _, new in pairs],
    }
    given = select(upload_texts(job, dict(texts)), exp.Star())
    judged = fill("near_spellings", pairs=given.select("0 AS rule", "FALSE AS wins_elsewhere"))
    slips = set(job.engine.fetch(select(judged, *columns(texts)).where(exp.column("is_misspelt"))))
    meant = defaultdict(list)
    for old, new in pairs:
        if (old.normal, new.normal) in slips:
            meant[old].append(new)
    return {old: new for old, (new, *more) in meant.items() if not more and new not in meant}


def _near_pairs(values: Sequence[Value]) -> Iterator[tuple[Value, Value]]:
    """Rare values, each with the far commoner ones that it may be a slip for.

    Two texts that are one slip apart are equal once each has lost at most one letter. So an index
    of those forms finds the pairs, without comparing every two values.
    """
    index: dict[tuple[str, ...], list[Value]] = defaultdict(list)
    for value in values:
        may_be_rare = index and value.rows <= RIVAL * values[0].rows
        if len(value.normal) not in _SLIP_LENGTHS or not (may_be_rare or value.rows >= BULK_ROWS):
            continue
        text, numbers = value.normal, _DIGITS.findall(value.normal)
        forms = {text, *(text[:at] + text[at + 1 :] for at in range(len(text)))}
        keys = [(form, *numbers) for form in forms]
        near = {other for key in keys for other in index.get(key, ())} if may_be_rare else ()
        yield from ((value, other) for other in near if value.rows <= RIVAL * other.rows)
        for key in keys if value.rows >= BULK_ROWS else ():
            index[key].append(value)
