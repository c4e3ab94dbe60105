"""Reports in the terminal. Nothing that came from a user is read as markup."""

import io
from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from rsrepair_sql.errors import printable
from rsrepair_sql.report.document import Block, Grid, Notice
from rsrepair_sql.report.render.wrapping import wrapped

_STYLES = {
    "binds": "yellow",
    "broken": "red",
    "holds": "green",
    "passes": "green",
    "optimal": "green",
}


def _table(grid: Grid) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, title in enumerate(grid.header):
        if index in grid.numbers:
            table.add_column(Text(printable(title)), justify="right", no_wrap=True)
        else:
            table.add_column(Text(printable(title)), overflow="fold")
    for row in grid.rows:
        styles = [
            "" if title else _STYLES.get(cell, "")
            for title, cell in zip(grid.header, row, strict=True)
        ]
        table.add_row(*map(Text, map(printable, row), styles))
    return table


def show(document: Sequence[Block], console: Console) -> None:
    for position, block in enumerate(document):
        if position:
            console.print()
        if isinstance(block, Grid):
            console.print(_table(block))
            if block.footer:
                console.print(Text(block.footer, "dim"))
        elif isinstance(block, Notice):
            console.print(Text(f"{block.title}:", "yellow"))
            for item in block.items:
                _paragraph(console, item, first="- ", later="  ")
        else:
            _paragraph(console, block, style="" if position else "bold")


def _paragraph(
    console: Console, text: str, *, style: str = "", first: str = "", later: str = ""
) -> None:
    lines = wrapped(printable(text), console.width, first=first, later=later)
    console.print(Text(lines, style), soft_wrap=True)


def as_text(document: Sequence[Block], warnings: Sequence[str]) -> str:
    out = io.StringIO()
    console = Console(file=out, width=88, color_system=None, force_jupyter=False)
    show(document, console)
    for warning in warnings:
        console.print()
        _paragraph(console, warning, first="Warning: ", later="  ")
    return "\n".join(line.rstrip() for line in out.getvalue().splitlines())
