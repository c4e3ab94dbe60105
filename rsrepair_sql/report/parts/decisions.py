"""How the contested keys were decided, and what an analyst should look at."""

from collections.abc import Sequence
from dataclasses import dataclass

from rsrepair_sql.report.parts.wording import contrasted, some_of, values_text
from rsrepair_sql.report.render.document import Grid, Notice
from rsrepair_sql.spelling import Setting


@dataclass(frozen=True, kw_only=True)
class OptionOutcome:
    values: tuple[str | None, ...]
    before: int
    after: int


@dataclass(frozen=True, kw_only=True)
class Decision:
    rule: str
    key: tuple[str | None, ...]
    # Those of "overruled", "tied", "missing_won" and "systematic" that it counts under.
    kinds: tuple[str, ...]
    # The rows of the options that lost.
    rows_removed: int
    option_count: int
    options: tuple[OptionOutcome, ...]


@dataclass(frozen=True, kw_only=True)
class Decisions:
    """Counts of keys, and the costliest."""

    contested: int = 0
    overruled: int = 0
    tied: int = 0
    missing_won: int = 0
    systematic: int = 0
    examples: tuple[Decision, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Concern:
    kind: str
    # The rows at stake, which rank it.
    rows: int
    message: str
    # The flags that the message advises, as a shell takes them, and the rows they keep at least.
    flags: str | None = None
    rows_kept: int | None = None
    # The values that the message names as lost, each after the number of its column.
    _lost_values: tuple[tuple[int | None, str | None], ...] = ()


def concerns_notice(concerns: Sequence[Concern]) -> Notice:
    """List the concerns in a notice to read before using the result."""
    return Notice("Look at this before you use the result", [one.message for one in concerns])


def decisions_grid(decisions: Decisions) -> Grid:
    """Tabulate the costliest contested keys and which values were kept."""
    rows = [
        [
            one.rule,
            values_text(one.key) or "(all rows)",
            _outcomes(one),
            f"{one.rows_removed:,}",
            ", ".join(one.kinds).replace("_", " "),
        ]
        for one in decisions.examples
    ]
    return Grid(
        "Decisions",
        header=["Dependency", "Key", "Values (rows kept of all)", "Removed", "Note"],
        rows=rows,
        numbers=range(3, 4),
        footer=(
            f"The costliest of {decisions.contested:,} contested keys. Overruled:"
            f" {decisions.overruled:,}. Tied: {decisions.tied:,}. Won by a missing value:"
            f" {decisions.missing_won:,}. Too many rows for typos: {decisions.systematic:,}."
            f" repair {Setting('--decisions', 'FILE')} lists all."
        ),
    )


def _outcomes(decision: Decision) -> str:
    """List a key's competing values, each with its rows kept of all."""
    pairs = zip(contrasted(*(o.values for o in decision.options)), decision.options, strict=True)
    listed = [f"{text} ({option.after:,} of {option.before:,})" for text, option in pairs]
    return some_of(listed, decision.option_count)
