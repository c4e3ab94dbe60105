"""The options of a call, as one typed object. Each default is stated here, and nowhere else."""

import os
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Protocol, TypeAlias, runtime_checkable

PathLike: TypeAlias = str | os.PathLike[str]
Texts: TypeAlias = str | Sequence[str]
Paths: TypeAlias = PathLike | Sequence[PathLike]
Progress: TypeAlias = Callable[[str], None]

# The progress message after which outputs get their names.
FINISHING = "Finishing"
# The logger that gets every warning.
LOGGER = "rsrepair_sql"
# Set where the process is the command's own, so that no library loaded in it can meet a caller's.
own_process: ContextVar[bool] = ContextVar("own_process", default=False)
# The keyword of each flag of the command line, in the order in which they were typed.
typed_order: ContextVar[Sequence[str]] = ContextVar("typed_order", default=())


@runtime_checkable
class Suggested(Protocol):
    """The report of `suggest`, which stands for its rules file."""

    def to_toml(self) -> str: ...


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RuleOptions:
    """Rules as they were written. None leaves a single value to the rules file."""

    eligible: Texts = ()
    by: Texts = ()
    fds: Texts = ()
    not_null: Texts = ()
    require: Texts = ()
    unique: Texts = ()
    prefer: Texts | None = None
    references: Texts = ()
    # Only a table of a rules file can have it.
    referenced_by: Texts = ()
    unit: str | None = None
    shares: Texts = ()
    preserve: Texts = ()
    tolerance: str | float | Fraction | None = None
    # A path, a table's name or data in memory.
    target: Any = None
    target_weight: str | None = None
    reweight: str | None = None
    max_weight: str | float | None = None
    flag: str | None = None
    nulls: str | None = None
    missing: Texts = ()
    normalize: Texts = ()
    weight: str | None = None
    protect: Texts = ()
    min_group: int | None = None
    exempt: Texts = ()
    majority: str | float | Fraction | None = None
    max_removed: str | int | float | Fraction | None = None
    id: str | None = None
    fd_file: Paths = ()
    share_file: Paths = ()
    rules: Paths | Suggested | None = None
    like: str | None = None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ReadOptions:
    table: str | None = None
    query: str | None = None
    sheet: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    header: bool = True
    quotes: bool = True
    skip: int | None = None
    skip_empty_rows: bool = False
    pad_rows: bool = False
    null_text: Texts = ()


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EngineOptions:
    connection: Any = None
    engine: str | None = None
    spark_master: str | None = None
    threads: int | None = None
    memory_limit: str | None = None
    temp_dir: PathLike | None = None
    show_sql: bool = False


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SearchOptions:
    algorithm: str = "auto"
    formulation: str = "choices"
    solver: str = "auto"
    time_limit: float = 60.0
    gap: str | float = 0
    seed: int = 0


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class WriteOptions:
    output: PathLike | None = None
    output_table: str | None = None
    output_schema: str | None = None
    in_place: bool = False
    removed: PathLike | None = None
    removed_table: str | None = None
    decisions: PathLike | None = None
    changes: PathLike | None = None
    changes_table: str | None = None
    proposals: PathLike | None = None
    # The rows that --in-place saves to a table: "removed", or for `mend` "changes".
    backup_role: str = "removed"
    html: PathLike | None = None
    junit: PathLike | None = None
    overwrite: bool = False
    append: bool = False
    # Whether the command has that flag, so that a message may advise it.
    offers_append: bool = True


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Options(RuleOptions, ReadOptions, EngineOptions, SearchOptions, WriteOptions):
    """All of the above, and what only one command takes."""

    progress: Progress | None = None
    allow_empty: bool = False
    explain: bool = False
    drift: bool = True
    diagnostics: bool = True
    keep_rows: bool = True
    sweep: bool = False
    columns: Texts = ()
    # A file or a frame of edits.
    apply: Any = None
    max_left: int = 2
    choose_likely: bool = False
    dialect: str = "duckdb"
    limit: int = 20
    # The later stages of an audit.
    after: Any = ()
    # The keywords in the order in which they were given. A flag is there each time that it was.
    written_order: Sequence[str] = ()

    def given(self, *names: str) -> list[str]:
        """Those of these options that differ from their defaults."""
        return [name for name in names if getattr(self, name) != getattr(Options, name)]


def as_list(value: Any) -> list[Any]:
    """One value stands for a list of one."""
    if value is None:
        return []
    return list(value) if isinstance(value, list | tuple) else [value]
