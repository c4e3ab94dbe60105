"""What is declared of each keyword: its flag, its help and its section of --help."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, TypeAlias

from rsrepair_sql.algorithms.registry import ALGORITHMS
from rsrepair_sql.options import PathLike

Portion: TypeAlias = str | float | Fraction | None
File: TypeAlias = PathLike | None

CHOICES = {
    "algorithm": tuple(ALGORITHMS),
    "engine": ("duckdb", "spark"),
    "formulation": ("choices", "pairs"),
    "solver": ("auto", "cp-sat", "gurobi"),
}


@dataclass(frozen=True)
class Flag:
    """`usage` has the spellings and a placeholder, or is empty for a keyword of Python alone."""

    # The section of --help.
    topic: str
    usage: str
    help: str
    # What the command line converts its text to. A list makes the flag repeatable.
    kind: Any = str


def _topic(title: str) -> Callable[..., Flag]:
    return lambda usage, help, kind=str: Flag(title, usage, help, kind)


# The sections of --help, the commonest first.
TOPICS = (
    "Rules",
    "Suggesting",
    "Writing",
    "More rules",
    "Reading",
    "Showing",
    "Searching",
    "Resources",
)
rule, suggesting, writing, rarer_rule, reading, showing, searching, resource = map(_topic, TOPICS)
MANY = list[str]
MISSING = (
    "--missing COLUMN:VALUE",
    'A value that stands for "not known" in one column, such as "year:0".',
    MANY,
)
NORMALIZE = (
    "--normalize COLUMN",
    'Its values are one if they differ only in case, spaces or Unicode form; "*" is all text.',
    MANY,
)


def flags_of(keywords: type) -> dict[str, Flag]:
    return {name: hint.__metadata__[0] for name, hint in keywords.__annotations__.items()}
