"""The keyword arguments that the API functions share, and their allowed values."""

import os
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any, TypeAlias, TypedDict

from rsrepair_sql.errors import Mistakes, suggest

PathLike: TypeAlias = str | os.PathLike[str]
Texts: TypeAlias = str | Sequence[str]

ALGORITHMS = (
    "auto",
    "lhs-chain-dp",
    "global-ilp",
    "fd-cleanser",
    "lp-greedy-rounding",
    "lp-repr-rounding",
    "ilp-baseline",
    "dp-baseline",
    "vc-approx-baseline",
    "muse-baseline",
)
CHOICES = {
    "algorithm": ALGORITHMS,
    "engine": ("duckdb", "spark"),
    "formulation": ("choices", "pairs"),
    "solver": ("auto", "cp-sat", "gurobi"),
}
_WHOLE_NUMBERS = {"seed": 0, "threads": 1, "skip": 0, "limit": 0}
DEFAULT_TIME_LIMIT = 60.0
# The progress message after which outputs get their names.
FINISHING = "Finishing"


class RuleOptions(TypedDict, total=False):
    fds: Texts
    shares: Texts
    preserve: Texts
    tolerance: str | float | Fraction | None
    nulls: str | None
    weight: str | None
    protect: Texts | None
    fd_file: PathLike | Sequence[PathLike] | None
    share_file: PathLike | Sequence[PathLike] | None
    rules: PathLike | None


class ReadOptions(TypedDict, total=False):
    table: str | None
    query: str | None
    sheet: str | None
    delimiter: str | None
    encoding: str | None
    header: bool
    skip: int | None
    skip_empty_rows: bool
    null_text: Texts


class EngineOptions(TypedDict, total=False):
    connection: Any
    engine: str | None
    spark_master: str | None
    threads: int | None
    memory_limit: str | None
    temp_dir: PathLike | None
    show_sql: bool


class Options(RuleOptions, ReadOptions, EngineOptions, total=False):
    progress: Callable[[str], None] | None


class SearchOptions(Options, total=False):
    formulation: str
    solver: str
    time_limit: float
    seed: int


class WriteOptions(TypedDict, total=False):
    output: PathLike | None
    output_table: str | None
    in_place: bool
    removed: PathLike | None
    removed_table: str | None
    overwrite: bool


class RepairOptions(SearchOptions, WriteOptions, total=False):
    pass


def as_list(value: Any) -> list[Any]:
    """One value stands for a list of one."""
    if value is None:
        return []
    return list(value) if isinstance(value, list | tuple) else [value]


def validate(options: Mapping[str, Any], allowed: type, **named: Any) -> None:
    """Refuse unknown keywords and values out of range, all in one message."""
    mistakes = Mistakes()
    known = list(allowed.__annotations__)
    for name in options:
        if name not in known:
            mistakes.add(f"Unknown argument {name!r}. {suggest(name, known, 'arguments')}")
    for name, value in {**options, **named}.items():
        if value is not None and (wanted := _unmet_need(name, value)):
            mistakes.add(f"--{name.replace('_', '-')} cannot be {value!r}. {wanted}")
    mistakes.raise_any()


def _unmet_need(name: str, value: Any) -> str | None:
    if name in CHOICES and value not in CHOICES[name]:
        return f"Choose from {', '.join(CHOICES[name])}."
    if name in _WHOLE_NUMBERS:
        least = _WHOLE_NUMBERS[name]
        if not (hasattr(value, "__index__") and least <= value < 2**31):
            return f"Give a whole number from {least} to {2**31 - 1:,}."
    if name == "time_limit" and not (isinstance(value, int | float) and value >= 0):
        return "Give a number of seconds, 0 or more."
    return None
