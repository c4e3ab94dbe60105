"""Fitting a grid to a terminal's width without cutting a name or a figure.

Text wraps, and figures never do. Columns that still do not fit go into a further table, which
repeats the first column.
"""

from collections.abc import Iterator, Sequence

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from rsrepair_sql.errors import printable
from rsrepair_sql.report.render.document import Grid

_STYLES = {
    "binds": "yellow",
    "broken": "red",
    "holds": "green",
    "passes": "green",
    "optimal": "green",
}
_GAP = 2
# Text wraps to no fewer characters than the first, and a word longer than the second may be broken.
_NARROWEST_TEXT, _LONGEST_WORD = 12, 24


def tables_of(grid: Grid, console: Console) -> Iterator[Text]:
    """The grid as one table that fits the console, or as several if its columns do not."""
    width = console.width
    texts = [list(map(printable, column)) for column in zip(grid.header, *grid.rows, strict=True)]
    full = [max(map(cell_len, column)) for column in texts]
    least = [_least_width(column, is_figure=n in grid.numbers) for n, column in enumerate(texts)]
    parts = [[0]]
    for column in range(1, len(texts)):
        is_full = _span([least[n] for n in [*parts[-1], column]]) > width
        if is_full and parts[-1][1:] and full[column]:
            parts.append([0])
        parts[-1] += [column] * bool(full[column])
    for part in parts[1:]:
        # A header such as the second "Share" means nothing without the one before it.
        if (first := part[1]) > 1 and texts[first][0] in grid.header[:first] and texts[first][0]:
            texts[first][0] = f"{texts[first - 1][0]} {texts[first][0].lower()}"
    for part in parts:
        widths = {n: full[n] for n in part}
        for _ in range(_span(list(widths.values())) - width):
            widest = max(part, key=lambda n: widths[n] - least[n])
            widths[widest] = max(widths[widest] - 1, least[widest])
        yield _table(grid, texts, widths, console)


def _least_width(column: Sequence[str], *, is_figure: bool) -> int:
    """The narrowest a column may be, with text wrapped and figures whole."""
    wrapping, whole = (column[:1], column[1:]) if is_figure else (column, [])
    word = max((cell_len(word) for text in wrapping for word in text.split()), default=0)
    narrowest = min(max(map(cell_len, wrapping)), 0 if is_figure else _NARROWEST_TEXT)
    return max(min(word, _LONGEST_WORD), narrowest, *map(cell_len, whole))


def _span(widths: Sequence[int]) -> int:
    """The total width of columns and the gaps between them."""
    return sum(widths) + _GAP * (len(widths) - 1)


def _table(grid: Grid, texts: list[list[str]], widths: dict[int, int], console: Console) -> Text:
    """Lay out the columns in `widths`, each wrapped to its width, under a ruled header."""
    lines = []
    for number, row in enumerate(zip(*texts, strict=True)):
        cells = []
        for n, width in widths.items():
            style = "bold" if not number else "" if grid.header[n] else _STYLES.get(row[n], "")
            cells.append(list(Text(row[n], style).wrap(console, width, overflow="fold")))
        height = max(map(len, cells))
        for cell, (n, width) in zip(cells, widths.items(), strict=True):
            # A header stands on its rule, and a row hangs from its first line.
            place = len(cell) if number else 0
            cell[place:place] = [Text() for _ in range(height - len(cell))]
            for line in cell:
                line.rstrip()
                line.align("right" if n in grid.numbers else "left", width)
        lines += [Text(" " * _GAP).join(parts) for parts in zip(*cells, strict=True)]
        if not number:
            rule = "-" if console.options.ascii_only else "\u2500"
            lines.append(Text(rule * _span(list(widths.values()))))
    for line in lines:
        line.rstrip()
    return Text("\n").join(lines)
