"""What all reports have in common. Their fields are their JSON keys."""

import html
from collections.abc import Iterable
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any, Self

from rsrepair_sql.report.document import PAGE, TERMINAL, Block, Grid, Room
from rsrepair_sql.report.render.page import render_page

REPORT_FORMAT = 1


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        return {item.name: _plain(getattr(value, item.name)) for item in fields(value)}
    return [_plain(item) for item in value] if isinstance(value, tuple) else value


@dataclass(frozen=True, repr=False)
class Report:
    format: int = field(default=REPORT_FORMAT, init=False)
    warnings: tuple[str, ...] = field(default=(), kw_only=True)

    @property
    def report(self) -> Self:
        """The report itself, so that `.report` works on the result of every function."""
        return self

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        return dict(_plain(self))

    def to_html(self) -> str:
        """The page that `--html` writes. It needs the `html` extra."""
        return render_page(document_of(self, PAGE), self.warnings)

    def _blocks(self, room: Room) -> Iterable[Block]:
        """The answer in a sentence, and then the details. Empty ones are left out."""
        raise NotImplementedError

    def __repr__(self) -> str:
        from rsrepair_sql.report.render.text import as_text  # Rich is slow to load

        return as_text(document_of(self, TERMINAL), self.warnings)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def document_of(report: Report, room: Room) -> list[Block]:
    blocks = report._blocks(room)
    return [block for block in blocks if (block.rows if isinstance(block, Grid) else block)]
