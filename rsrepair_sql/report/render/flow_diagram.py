"""A flow as SVG in black and white, laid out as CONSORT and STROBE diagrams are.

[ Input ]
    |------> [ Removed by ... ]
[ Kept ]
"""

import unicodedata
from collections.abc import Iterator
from html import escape

from rsrepair_sql.errors import printable, shorten
from rsrepair_sql.report.render.document import FlowBox, FlowChart

_WIDTH, _MARGIN = 820, 2
_LEFT_WIDTH, _RIGHT_X = 370, 400
_FONT, _LINE, _PADDING, _GAP = 13, 18, 10, 14
_LONGEST_TITLE = 240


def draw_flow(chart: FlowChart) -> str:
    """Draw an SVG of the rows left at each step, with the removed ones beside."""
    shapes, y, middle = [], float(_MARGIN), _MARGIN + _LEFT_WIDTH / 2
    for left, removed in zip(chart.left, [*chart.removed, None], strict=True):
        box, height = _box(left, _MARGIN, y, _LEFT_WIDTH)
        shapes.append(box)
        y += height
        if removed is None:
            break
        # A tall box reaches up and down beside its neighbours, as far as their middles.
        width = _WIDTH - _MARGIN - _RIGHT_X
        needed = _box(removed, 0, 0, width)[1] + _GAP
        gap = max(needed - height, 3 * _GAP)
        shapes.append(_box(removed, _RIGHT_X, y + (gap - needed + _GAP) / 2, width)[0])
        shapes.append(_arrow(middle, y, middle, y + gap))
        shapes.append(_arrow(middle, y + gap / 2, _RIGHT_X, y + gap / 2))
        y += gap
    return (
        f'<svg viewBox="0 0 {_WIDTH} {y + _MARGIN:g}" width="{_WIDTH}" height="{y + _MARGIN:g}"'
        f' font-family="Arial, Helvetica, sans-serif" font-size="{_FONT}" role="img">'
        f'<title>Flow of rows</title><rect width="100%" height="100%" fill="#fff"/>'
        f"{''.join(shapes)}</svg>"
    )


def _arrow(x1: float, y1: float, x2: float, y2: float) -> str:
    """One that points down or to the right."""
    head = "l-4,-8h8z" if x1 == x2 else "l-8,-4v8z"
    return f'<path d="M{x1:g},{y1:g}L{x2:g},{y2:g}" stroke="#000"/><path d="M{x2:g},{y2:g}{head}"/>'


def _box(box: FlowBox, x: float, y: float, width: float) -> tuple[str, float]:
    """The box with its top left corner there, and its height."""
    room, count = width - 2 * _PADDING, f"n = {box.rows:,}"
    texts, baseline = [], y + _PADDING - 5
    for n, (name, figure) in enumerate([(shorten(box.title, _LONGEST_TITLE), count), *box.lines]):
        weight = ' font-weight="bold"' if not n else "" if figure else ' font-style="italic"'
        end = f'<text x="{x + width - _PADDING:g}" y="{baseline + _LINE:g}" text-anchor="end"'
        texts.append(f"{end}{weight}>{escape(figure)}</text>")
        for line in lines_of(printable(name), room - _width(figure) - _PADDING):
            baseline += _LINE
            texts.append(
                f'<text x="{x + _PADDING:g}" y="{baseline:g}"{weight}>{escape(line)}</text>'
            )
    height = baseline + _PADDING - y
    frame = f'<rect x="{x:g}" y="{y:g}" width="{width:g}" height="{height:g}"'
    return f'{frame} fill="#fff" stroke="#000"/>{"".join(texts)}', height


def _width(text: str) -> float:
    """A generous estimate, since the reader's program picks the font."""

    def of(char: str) -> float:
        """Estimate a character's width as a multiple of the font size."""
        if unicodedata.east_asian_width(char) in "WF" or char in "MWmw@%":
            return 1.05
        return 0.36 if char in " .,:;'()ijlft" else 0.8 if char.isupper() else 0.65

    return _FONT * sum(map(of, text))


def lines_of(text: str, room: float) -> Iterator[str]:
    """Break a text into lines of `room` pixels, at a space where there is one."""
    while _width(text) > room:
        fitting = max([1, *(n for n in range(len(text)) if _width(text[:n]) <= room)])
        cut = space if (space := text.rfind(" ", 0, fitting + 1)) > fitting // 3 else fitting
        yield text[:cut]
        text = text[cut:].lstrip(" ")
    yield text
