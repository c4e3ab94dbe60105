"""The door: the keyword arguments that the API takes, checked and turned into Options."""

from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any, TypedDict

from rsrepair_sql.algorithms.registry import ALGORITHMS
from rsrepair_sql.errors import Mistakes, suggest
from rsrepair_sql.options import Options, PathLike, Suggested, Texts, flag_of

CHOICES = {
    "algorithm": tuple(ALGORITHMS),
    "engine": ("duckdb", "spark"),
    "formulation": ("choices", "pairs"),
    "solver": ("auto", "cp-sat", "gurobi"),
}
# The least value of each option that takes a whole number.
_WHOLE_NUMBERS = {"seed": 0, "threads": 1, "skip": 0, "limit": 0, "min_group": 0, "max_left": 1}


class RuleKeywords(TypedDict, total=False):
    fds: Texts
    shares: Texts
    preserve: Texts
    tolerance: str | float | Fraction | None
    nulls: str | None
    missing: Texts | None
    weight: str | None
    protect: Texts | None
    min_group: int | None
    exempt: Texts | None
    majority: str | float | Fraction | None
    max_removed: str | int | float | Fraction | None
    id: str | None
    fd_file: PathLike | Sequence[PathLike] | None
    share_file: PathLike | Sequence[PathLike] | None
    rules: PathLike | Suggested | None


class ReadKeywords(TypedDict, total=False):
    table: str | None
    query: str | None
    sheet: str | None
    delimiter: str | None
    encoding: str | None
    header: bool
    quotes: bool
    skip: int | None
    skip_empty_rows: bool
    null_text: Texts


class EngineKeywords(TypedDict, total=False):
    connection: Any
    engine: str | None
    spark_master: str | None
    threads: int | None
    memory_limit: str | None
    temp_dir: PathLike | None
    show_sql: bool


class Keywords(RuleKeywords, ReadKeywords, EngineKeywords, total=False):
    progress: Callable[[str], None] | None


class SuggestKeywords(ReadKeywords, EngineKeywords, total=False):
    preserve: Texts
    missing: Texts | None
    progress: Callable[[str], None] | None


class SearchKeywords(Keywords, total=False):
    formulation: str
    solver: str
    time_limit: float
    seed: int


class WriteKeywords(TypedDict, total=False):
    output: PathLike | None
    output_table: str | None
    in_place: bool
    removed: PathLike | None
    removed_table: str | None
    overwrite: bool


class RepairKeywords(SearchKeywords, WriteKeywords, total=False):
    decisions: PathLike | None
    explain: bool


class MendKeywords(Keywords, total=False):
    output: PathLike | None
    output_table: str | None
    in_place: bool
    changes: PathLike | None
    changes_table: str | None
    proposals: PathLike | None
    apply: Any
    overwrite: bool


def options_from(keywords: Mapping[str, Any], allowed: type, **named: Any) -> Options:
    """Refuse unknown keywords and values out of range, all in one message. None is the default."""
    mistakes = Mistakes()
    known = list(allowed.__annotations__)
    for name in keywords:
        if name not in known:
            mistakes.add(f"Unknown argument {name!r}. {suggest(name, known, 'arguments')}")
    given = {name: value for name, value in {**keywords, **named}.items() if value is not None}
    for name, value in given.items():
        if wanted := _unmet_need(name, value):
            mistakes.add(f"{flag_of(name)} cannot be {value!r}. {wanted}")
    mistakes.raise_any()
    return Options(**given)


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
