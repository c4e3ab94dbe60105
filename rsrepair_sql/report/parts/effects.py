"""What a reader of the table would notice after a repair or a mend."""

from collections.abc import Sequence
from dataclasses import dataclass

from rsrepair_sql.errors import plural, shorten
from rsrepair_sql.report.parts.decisions import Concern
from rsrepair_sql.report.parts.wording import amount, named_value, percent
from rsrepair_sql.report.render.document import Grid, Space
from rsrepair_sql.spelling import Setting, json_lists_all

TOTAL, VANISHED = "total", "vanished"
# A total is a concern once it moves by this part more than the rows do,
_ALARMING = 0.05
# in a table that is too large to be read at a glance.
_LEAST_ROWS = 20


@dataclass(frozen=True, kw_only=True)
class Effect:
    """A column's total before and after, or the rows of a value that is gone."""

    column: str
    kind: str
    value: str | None = None
    before: int | float
    after: int | float
    # The value is a slip of the hand away from one that stays, so its loss is no concern.
    _is_misspelt: bool = False
    # The reason for most of the value's removed rows, unless that is a dependency.
    _removed_for: str | None = None


def effects_grid(effects: Sequence[Effect], space: Space) -> Grid:
    """Tabulate affected totals and value counts, before and after."""
    rest = len(effects) - space.keys
    return Grid(
        "Effects",
        header=["Effect on", "Before", "After"],
        rows=[
            [_subject(one), amount(one.before), amount(one.after)] for one in effects[: space.keys]
        ],
        numbers=range(1, 3),
        footer=f"and {plural(rest, 'smaller effect')}; {json_lists_all()}" if rest > 0 else "",
    )


def _subject(effect: Effect) -> str:
    """Name what was affected: a column's total, or the rows with a value."""
    if effect.kind == TOTAL:
        return f"total of {shorten(effect.column, 40)}"
    return f"rows with {named_value(effect.column, effect.value)}"


def effect_concerns(
    effects: Sequence[Effect], *, rows: int, removed: int = 0, edited: int = 0
) -> tuple[Concern, ...]:
    """The worst effect of each kind. `effects` come with the worst first."""
    concerns = []
    done, look = (
        ("removed", Setting("--removed", "FILE"))
        if removed
        else ("edited", Setting("--changes", "FILE"))
    )
    alarming = [effect for effect in effects if not effect._is_misspelt]
    total, gone = (next((e for e in alarming if e.kind == k), None) for k in (TOTAL, VANISHED))
    if total and rows >= _LEAST_ROWS:
        moved = abs(total.after - total.before)
        if moved >= (_ALARMING + removed / rows) * abs(total.before):
            message = (
                f"The {_subject(total)} {'falls' if total.after < total.before else 'rises'} from"
                f" {amount(total.before)} to {amount(total.after)}, though only"
                f" {percent(removed or edited, rows)} of the rows were {done}. {look} shows them."
            )
            concerns.append(Concern(kind=TOTAL, rows=removed or edited, message=message))
    if gone:
        cause = (
            f", most of them for {gone._removed_for}."
            if gone._removed_for
            else ". If that is a real value and no typo, a rule is false."
        )
        message = (
            f"All {amount(gone.before)} {_subject(gone)} were {done}{cause} {look} shows them."
        )
        concerns.append(Concern(kind=VANISHED, rows=int(gone.before), message=message))
    return tuple(concerns)
