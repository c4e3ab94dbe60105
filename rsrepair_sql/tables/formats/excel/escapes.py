"""The _xHHHH_ escapes, by which a workbook holds the characters that XML cannot."""

import re

# An underscore is escaped where it could be taken for the start of an escape.
_UNSAFE = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4})")
# A pair of surrogates, or one unit that is no surrogate.
_ESCAPE = re.compile(
    r"_x(?i:(d[89ab][0-9a-f]{2})__x(d[c-f][0-9a-f]{2})|(?!d[89a-f])([0-9a-f]{4}))_"
)
# XML parsers turn a bare CR into LF.
_MARKUP = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", "\r": "&#13;"})
_ATTRIBUTE_MARKUP = str.maketrans({'"': "&quot;", "\n": "&#10;", "\t": "&#9;"})


def escape(text: str) -> str:
    """The text as the content of an XML element."""
    return _UNSAFE.sub(lambda found: f"_x{ord(found[0]):04X}_", text).translate(_MARKUP)


def escape_attribute(text: str) -> str:
    return escape(text).translate(_ATTRIBUTE_MARKUP)


def unescape(text: str) -> str:
    """The text that an XML parser's result stands for."""
    return _ESCAPE.sub(
        lambda found: bytes.fromhex("".join(found.groups(""))).decode("utf-16-be"), text
    )
