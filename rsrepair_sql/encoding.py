"""Finding the encoding of a text file. Tables and rule files share it."""

import codecs
import re
import unicodedata

from rsrepair_sql.errors import RepairError

# UTF-32 first: its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = [
    *("cp932", "euc_jp", "gb18030", "big5", "cp949", "cp874", "koi8_r", "cp866", "cp850"),
    *("cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("mac_roman", "iso8859_2"),
]
_WESTERN_SIGNS = frozenset("\u20ac\xa3\xa5\xb0\xa7\xa9\xae\u2122\xab\xbb\xbf\xa1\xb7\xd7\xb1\xbd")
_WESTERN_PUNCTUATION = frozenset("\u2018\u2019\u201c\u201d\u2013\u2014\u2026\u2022\xa0\xb2\xb4")


def named_encoding(name: str) -> str:
    try:
        "".encode(name)
    except (LookupError, ValueError):
        raise RepairError(
            f"Unknown encoding {name!r}. Use a Python codec name such as utf-8 or cp1252."
        ) from None
    return codecs.lookup(name).name


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark, or UTF-16's pattern of zeros, gives away."""
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    even, odd = head[0:4000:2], head[1:4000:2]
    if odd.count(0) > len(odd) / 3 and even.count(0) < len(even) / 10:
        return "utf-16-le"
    if even.count(0) > len(even) / 3 and odd.count(0) < len(odd) / 10:
        return "utf-16-be"
    return None


def guess_code_page(sample: bytes) -> str:
    """Guess the encoding of whole lines that are not UTF-8."""
    if _reads_as_western(sample):
        return "cp1252"
    import charset_normalizer

    match = charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return match.encoding if match else "latin-1"


def _reads_as_western(sample: bytes) -> bool:
    # Statistical detection mistakes a few accents in a table of codes for another alphabet.
    try:
        text = sample.decode("cp1252")
    except UnicodeDecodeError:
        return False
    foreign = [char for char in text if not char.isascii()]
    usual = _WESTERN_SIGNS | _WESTERN_PUNCTUATION
    odd = sum(char not in usual and unicodedata.category(char)[0] != "L" for char in foreign)
    in_runs = sum(map(len, re.findall(r"[^\x00-\x7f]{3,}", text)))
    in_words = len(
        re.findall(r"(?<=[A-Za-z])[\xa3\xa5\xb3\xb9\xbf\u0152\u0178\x8f](?=[a-z])", text)
    )
    # Double-byte text shows as punctuation and capitals that alternate with ASCII.
    paired = sum(map(len, re.findall(r"(?:[\u0152-\u2122][^\s,;]){2,}", text)))
    return odd + in_runs + in_words + paired <= len(foreign) / 20


def decode(data: bytes) -> str:
    """Decode a small file in whatever encoding it has."""
    try:
        return data.decode(marked_encoding(data) or "utf-8")
    except UnicodeDecodeError:
        return data.decode(guess_code_page(data), errors="replace")
