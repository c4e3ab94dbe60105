"""Reports in the terminal. Nothing that came from a user is read as markup."""

import io
from collections.abc import Sequence

from rich.console import Console
from rich.text import Text

from rsrepair_sql.errors import printable
from rsrepair_sql.report.render.document import Block, Grid, Notice
from rsrepair_sql.report.render.grids import tables_of
from rsrepair_sql.report.render.wrapping import wrapped


def show(document: Sequence[Block], console: Console) -> None:
    """Print the report's tables, notices and paragraphs to the console."""
    for position, block in enumerate(document):
        if position:
            console.print()
        if isinstance(block, Grid):
            for number, table in enumerate(tables_of(block, console)):
                if number:
                    console.print()
                console.print(table, soft_wrap=True)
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
    """Print text wrapped to the console's width, with the given line prefixes."""
    lines = wrapped(printable(text), console.width, first=first, later=later)
    console.print(Text(lines, style), soft_wrap=True)


def as_text(document: Sequence[Block], warnings: Sequence[str]) -> str:
    """Render blocks and warnings as colourless text, 88 columns wide."""
    out = io.StringIO()
    console = Console(file=out, width=88, color_system=None, force_jupyter=False)
    show(document, console)
    for warning in warnings:
        console.print()
        _paragraph(console, warning, first="Warning: ", later="  ")
    return "\n".join(line.rstrip() for line in out.getvalue().splitlines())
