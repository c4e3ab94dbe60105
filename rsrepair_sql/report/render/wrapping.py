"""Wrapping a message at words, and never inside a flag that someone will copy."""

import re

# A flag stays with its value, if that is in quotes or a number. A rule's condition is SQL, so it
# may break anywhere outside its own quotes.
_WORD = re.compile(
    r"""(?:--fd |fds=)"[^"]*? WHERE\b"""
    r"""|(?:--[a-z-]+ |\w+=)(?:"[^"]*"|(?:'[^']*'|"'")+|\d)\S*"""
    r"""|(?:'[^']*')+\S*|\S+"""
)


def wrapped(text: str, width: int, *, first: str = "", later: str = "") -> str:
    """`first` starts the first line, and `later` the others."""
    lines, end = [first], 0
    for word in _WORD.finditer(text):
        gap, end = text[end : word.start()], word.end()
        if gap and len(lines[-1] + gap + word[0]) > width:
            lines.append(later + word[0])
        else:
            lines[-1] += gap + word[0]
    return "\n".join(lines)
