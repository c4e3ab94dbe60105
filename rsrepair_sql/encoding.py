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
# What stands beside words in Western text: quotes, dashes, spaces, money and units.
_AROUND_WORDS = (
    "\u2018\u2019\u201a\u201c\u201d\u201e\u2013\u2014\u2026\u2022\xa0\xab\xbb\u20ac\xa3\xb0\xbf\xa1"
)
_RARE_SIGNS = frozenset("\u0192\u02c6\u02dc\u2020\u2021\u2030\xa4\xa6\xa8\xac\xad\xaf\xb6\xb8")
# Inside a word, these signs are letters of Central Europe.
_CENTRAL_LETTER = re.compile(r"(?<=[A-Za-z])[\xa3\xa5\xb1\xb3\xb9\xbe\xbf\u0152\u0178](?=[a-z])")
# Windows reads the five bytes that its code page lacks as the control codes of the same number.
LENIENT = "rsrepair-controls"


def _as_controls(error: UnicodeError) -> tuple[str, int]:
    """Handle a decoding error by reading the bad bytes as Latin-1."""
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return error.object[error.start : error.end].decode("latin-1"), error.end


codecs.register_error(LENIENT, _as_controls)


def named_encoding(name: str) -> str:
    """Give Python's standard name for a text encoding, refusing an unknown one."""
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

    # A page under which a word has a sign in its middle is the wrong one.
    pages = [
        p for p in _CODE_PAGES if not _CENTRAL_LETTER.search(sample.decode(p, errors="replace"))
    ]
    if (
        "cp1250" in pages
    ):  # it differs from its ISO counterpart in a few letters, and is the commoner
        pages = [page for page in pages if page != "iso8859_2"]
    match = charset_normalizer.from_bytes(sample, cp_isolation=pages or _CODE_PAGES).best()
    return match.encoding if match else "cp1252"


def _reads_as_western(sample: bytes) -> bool:
    """Windows-1252 wins a doubt: statistics mistake a few accents for another alphabet."""
    text = sample.decode("cp1252", errors=LENIENT)
    foreign = [char for char in text if not char.isascii()]
    odd = sum(char in _RARE_SIGNS or unicodedata.category(char) == "Cc" for char in foreign)
    # Western words have a few accents among plain letters. Other alphabets come in runs.
    runs = re.findall(rf"[^\x00-\x7f{_AROUND_WORDS}]{{3,}}", text)
    runs += re.findall(
        rf"(?<![\w{_AROUND_WORDS}])[\xc0-\xff][^\x00-\x7f{_AROUND_WORDS}](?![\w])", text
    )
    in_words = _CENTRAL_LETTER.findall(text)
    # Double-byte text shows as punctuation and capitals that alternate with other characters.
    paired = re.findall(
        r"(?:[\u0152-\u2122][^\s,;]){3,}|[\u0152-\u02dc\u201a]\S[\u0152-\u2122]\S", text
    )
    return odd + sum(map(len, runs + in_words + paired)) <= len(foreign) / 20


def decode(data: bytes) -> str:
    """Decode a small file in whatever encoding it has."""
    try:
        return data.decode(marked_encoding(data) or "utf-8")
    except UnicodeDecodeError:
        return data.decode(guess_code_page(data), errors="replace")
