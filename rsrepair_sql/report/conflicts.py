"""The report of `conflicts`."""

from collections.abc import Iterator
from dataclasses import dataclass

from rsrepair_sql.errors import plural, shorten
from rsrepair_sql.report.base import Report
from rsrepair_sql.report.parts.figures import Written
from rsrepair_sql.report.parts.wording import shown, values_text
from rsrepair_sql.report.render.document import Block, Grid, Space
from rsrepair_sql.spelling import Setting


@dataclass(frozen=True)
class Pair:
    first_row: int
    second_row: int
    dependency: str
    key: str
    first_value: str
    second_value: str
    # With --id.
    first_id: str | None = None
    second_id: str | None = None


@dataclass(frozen=True, kw_only=True)
class PairCount:
    rule: str
    pairs: int


@dataclass(frozen=True, repr=False)
class ConflictsReport(Report):
    """How many pairs of rows conflict, and some of them."""

    total: int
    dependencies: tuple[PairCount, ...]
    pairs: tuple[Pair, ...]
    written: tuple[Written, ...]

    def _blocks(self, space: Space) -> Iterator[Block]:
        """Yield the count of conflicting pairs, in all and by rule, and the pairs."""
        headline = f"{plural(self.total, 'conflicting pair')} of rows."
        if self.total and (self.rules.not_null or self.rules.require):
            headline += " A row that fails a condition is a pair with itself."
        yield headline
        yield Grid(
            "Rules",
            header=["Rule", "Pairs"],
            rows=[[rule.rule, f"{rule.pairs:,}"] for rule in self.dependencies],
            numbers=range(1, 2),
        )
        more = 0 if self.written else self.total - len(self.pairs)
        yield Grid(
            "Pairs",
            header=[self.rules.id or "Rows", "Rule", "Key", "First", "Second"],
            rows=[_pair_row(pair) for pair in self.pairs],
            footer=(
                f"and {more:,} more; raise {Setting('--limit')}, or write all with"
                f" {Setting('-o', 'FILE')}"
            )
            if more
            else "",
        )
        yield " ".join(f"All pairs are in {item.to}." for item in self.written)


def _pair_row(pair: Pair) -> list[str]:
    """Format two conflicting rows as table cells: rows, rule, key and values."""
    texts = pair.key, pair.first_value, pair.second_value
    is_alone = pair.first_row == pair.second_row
    values = [shorten(text if text in ("NULL", "") else shown(text), 48) for text in texts]
    rows = f"{pair.first_row}" if is_alone else f"{pair.first_row}, {pair.second_row}"
    if pair.first_id is not None or pair.second_id is not None:
        rows = values_text([pair.first_id] if is_alone else [pair.first_id, pair.second_id])
    if is_alone:
        values[2] = ""
    elif any(texts[1:]):
        values[1:] = [value or "''" for value in values[1:]]
    return [rows, pair.dependency, *values]
