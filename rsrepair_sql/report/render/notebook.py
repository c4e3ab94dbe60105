"""Reports in a notebook: plain HTML that takes the notebook's own style, and needs no extra."""

from collections.abc import Sequence
from html import escape

from rsrepair_sql.errors import printable
from rsrepair_sql.report.render.document import Block, Grid, Notice


def render_fragment(document: Sequence[Block], warnings: Sequence[str]) -> str:
    """Render blocks and warnings as HTML that a notebook shows without MathJax."""
    headline, *rest = document
    blocks = [*rest, Notice("Warnings", warnings)] if warnings else rest
    parts = [f"<p><strong>{_text(str(headline))}</strong></p>", *map(_block, blocks)]
    # The classes keep MathJax from reading the dollar signs of users' values.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _text(text: str) -> str:
    """Make text printable and escape it for HTML."""
    return escape(printable(text))


def _block(block: Block) -> str:
    """Render a table, notice or paragraph as HTML."""
    if isinstance(block, Grid):
        rows = "".join(_row(block, row, "td") for row in block.rows)
        footer = f"<p>{_text(block.footer)}</p>" if block.footer else ""
        header = _row(block, block.header, "th")
        return f"<table><thead>{header}</thead><tbody>{rows}</tbody></table>{footer}"
    if isinstance(block, Notice):
        items = "".join(f"<li>{_text(item)}</li>" for item in block.items)
        return f"<p><strong>{_text(block.title)}:</strong></p><ul>{items}</ul>"
    return f"<p>{_text(block)}</p>"


def _row(grid: Grid, cells: Sequence[str], tag: str) -> str:
    """Render an HTML table row, with numbers aligned right."""
    sides = ("right" if index in grid.numbers else "left" for index in range(len(cells)))
    pairs = zip(sides, map(_text, cells), strict=True)
    return (
        "<tr>" + "".join(f'<{tag} style="text-align: {s}">{c}</{tag}>' for s, c in pairs) + "</tr>"
    )
