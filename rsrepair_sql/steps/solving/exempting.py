"""The flags that take the floors of some preserved groups, and of as few others as can be."""

from collections.abc import Container, Sequence
from dataclasses import dataclass

import numpy as np

from rsrepair_sql.rules.shares import Group
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.detecting.groups import Demand, Groups
from rsrepair_sql.steps.job import Job

# A group with fewer rows may well be a typo.
FEW_ROWS = 30
# --min-group may also free other such groups, up to this part of the table.
_SPARE_PART = 0.05
# Up to this many flags of --exempt read better than one --min-group.
_SHORT_LIST = 3
_ROUND_SIZES = [digit * 10**power for power in range(10) for digit in (2, 5, 10)]


@dataclass(frozen=True, kw_only=True)
class Exemption:
    """Flags, and all the floors that they take."""

    flags: list[Setting]
    freed: frozenset[Demand]


def exempting(
    job: Job, groups: Groups, wanted: Sequence[Demand], most_flags: int
) -> Exemption | None:
    """None if it takes more flags. Other groups lose their floors only if they have few rows."""
    preserved = [demand for demand in groups.demands if demand.from_preserve]
    sizes = dict(zip(preserved, groups.counts_for(groups.rows, preserved), strict=True))
    others = sizes.keys() - set(wanted)
    other_sizes = sorted(sizes[demand] for demand in others)
    # The smallest others may lose their floors too, while they are a small part of the table.
    spare = np.cumsum(other_sizes) <= _SPARE_PART * groups.rows.sum()
    staying = [
        n for n, is_spare in zip(other_sizes, spare, strict=True) if n >= FEW_ROWS or not is_spare
    ]
    # One flag for a missing value covers a whole intersection, unless that frees a real group.
    held = {cell for demand in others if sizes[demand] >= FEW_ROWS for cell in _cells(demand)}
    for rest, least_covered in ((other_sizes, _SHORT_LIST + 1), (staying, 1)):
        covered = [sizes[demand] for demand in wanted if rest and sizes[demand] < rest[0]]
        size = _min_group(max(covered), other_sizes) if len(covered) >= least_covered else 0
        named = list(dict.fromkeys(_named(d, held) for d in wanted if sizes[d] >= size))
        if len(named) + bool(size) <= most_flags:
            flags = [Setting("--min-group", size)] if size else []
            flags += [Setting("--exempt", _text(job, cells)) for cells in named]
            freed = [
                demand
                for demand in preserved
                if sizes[demand] < size or any({*cells} <= {*_cells(demand)} for cells in named)
            ]
            return Exemption(flags=flags, freed=frozenset(freed))
    return None


def is_missing(demand: Demand) -> bool:
    """Whether a value that defines the demand's group is missing or blank."""
    return any(_is_blank(value) for _, value in _cells(demand))


def _min_group(largest: int, others: Sequence[int]) -> int:
    """A size above `largest`: a round one, if that reaches no further group."""
    round_size = next(size for size in _ROUND_SIZES if size > largest)
    return largest + 1 if any(largest < rows < round_size for rows in others) else round_size


_Cells = tuple[tuple[int, str | None], ...]


def _cells(demand: Demand) -> _Cells:
    """The (term, value) pairs that define the demand's group."""
    return tuple(zip(demand.grouping.terms, demand.grouping.values[demand.value], strict=True))


def _is_blank(value: str | None) -> bool:
    """Whether a value is missing, empty or only white space."""
    return not (value or "").strip()


def _named(demand: Demand, held: Container[tuple[int, str | None]]) -> _Cells:
    """What --exempt names: a missing value alone if it is not `held`, or else the whole group."""
    cells = _cells(demand)
    return next(((cell,) for cell in cells if _is_blank(cell[1]) and cell not in held), cells)


def _text(job: Job, cells: _Cells) -> str:
    """Write a group in the shortest form that a user can type."""
    names = tuple(job.rules.terms[term].rule_text for term, _ in cells)
    return Group(names, tuple(value for _, value in cells)).shortest_text()
