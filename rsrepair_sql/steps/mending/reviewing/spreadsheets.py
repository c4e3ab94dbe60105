"""What a spreadsheet does to a text that it opens and saves, so that it can be undone."""

import re
from decimal import Decimal, InvalidOperation

_EXACT_DIGITS = 15
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_DATE_OR_TIME = re.compile(rf"(?i)(?=.*[-/.: ])(?:\d{{1,6}}(?!\d)|{_MONTHS}|[ap]m|[-/.:, t])+")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d.*")
_PART_OF_DATE = re.compile(
    rf"(?i)(\d+ )?\d{{1,4}}[-/:]\d{{1,4}}|({_MONTHS})[a-z]*[- ]?\d{{1,4}}"
    rf"|\d\d?[- ]?({_MONTHS})[a-z]*"
)


def may_be_resaved(text: str, original: str) -> bool:
    """Whether a spreadsheet may have made `text` of `original`, with no one typing anything.

    >>> [may_be_resaved(*pair) for pair in [("2134", "02134"), ("1/31/2020", "2020-01-31")]]
    [True, True]
    >>> [may_be_resaved(*pair) for pair in [("02134", "2134"), ("2020-02-01", "2020-01-02")]]
    [False, False]
    >>> [may_be_resaved(*pair) for pair in [("0.12", "12%"), ("2000000", "2E6"), ("13%", "12%")]]
    [True, True, False]
    """
    return (
        text in _other_spellings(original)
        or _is_same_number(text, original)
        or _is_same_moment(text, original)
        or _is_same_figure(text, original)
    )


def may_be_spoilt(text: str, original: str) -> bool:
    """Whether `text`, typed over `original`, has since lost its leading zeros or its date format.

    >>> may_be_spoilt("2140", "02134"), may_be_spoilt("02140", "02134")
    (True, False)
    >>> [may_be_spoilt(text, "1/2") for text in ("2026-01-02", "46024", "1/3")]
    [True, True, False]
    """
    if re.fullmatch(r"0\d+", original):
        return text.isdecimal() and len(text) < len(original)
    if _ISO_DATE.fullmatch(original):
        return bool(re.match(r"\d\d?[/.]\d\d?[/.]\d\d", text))
    # 1/2, 3-4 and SEPT2 become dates, in whatever year and format, or the numbers of such dates.
    is_converted = _number(text) is not None or bool(_DATE_OR_TIME.fullmatch(text))
    return (
        bool(_PART_OF_DATE.fullmatch(original))
        and is_converted
        and _layout(text) != _layout(original)
    )


def _is_same_figure(text: str, original: str) -> bool:
    """The value of 12%, $5, (7) or 2E6, as a plain number or with other zeros."""
    value = _figure(original)
    is_dressed = bool(re.search(r"[eE%($\u20ac\xa3]", original))
    return is_dressed and value is not None and value == _figure(text)


def _figure(text: str) -> Decimal | None:
    """Parse a number with currency, percent, brackets or separators; else None."""
    found = re.fullmatch(
        r"(\(?)(-?)[$\u20ac\xa3]? ?([^%()$\u20ac\xa3 ]+) ?[$\u20ac\xa3]?(%?)\)?", text
    )
    if not found or re.match(r"0\d", found[3]):
        return None
    has_thousands = re.fullmatch(r"\d{1,3}(,\d{3})+(\.\d+)?", found[3])
    if (number := _number(found[3].replace(",", "" if has_thousands else "."))) is None:
        return None
    return number * (-1 if found[1] or found[2] else 1) / (100 if found[4] else 1)


def _other_spellings(original: str) -> set[str]:
    """The texts that opening and saving a file in a spreadsheet can make of this one."""
    spellings = {
        original,
        # We write an apostrophe before a text that looks like a formula.
        f"'{original}",
        original.replace("\r\n", "\n"),
        original.replace("\n", "\r\n"),
        # Saved in the Western code page, or opened as if it were in it.
        original.encode("cp1252", "replace").decode("cp1252"),
        original.encode(errors="replace").decode("cp1252", "replace"),
    }
    if original.lower() in ("true", "false"):
        spellings |= {original.upper(), original.lower()}
    return spellings


def _is_same_number(text: str, original: str) -> bool:
    """Whether the text may be the original number, reformatted or rounded."""
    has_thousands = re.fullmatch(r"-?\d{1,3}(,\d{3})+(\.\d+)?", original)
    shown = _number(text.replace(",", "."))
    true = _number(original.replace(",", "" if has_thousands else "."))
    if shown is None or true is None or re.match(r"-?0\d", text):
        return False
    if true == shown or _number(original.replace(",", ".")) == shown:
        # A spreadsheet drops zeros, and adds at most those of 5.0.
        return len(text) < len(original) or "e" in text.lower() or text == f"{original}.0"
    is_cut = "e" in text.lower() or len(shown.as_tuple().digits) >= 9
    if not is_cut or len(true.as_tuple().digits) <= len(shown.normalize().as_tuple().digits):
        return False
    digits = min(len(shown.normalize().as_tuple().digits), _EXACT_DIGITS)
    return abs(shown - true) <= Decimal(10) ** (true.adjusted() + 1 - digits)


def _number(text: str) -> Decimal | None:
    """Parse plain or scientific notation as a decimal; else None."""
    if not re.fullmatch(r"\s*[-+]?[\d.]{1,40}([eE][-+]?\d{1,3})?\s*", text):
        return None
    try:
        return Decimal(text)
    except InvalidOperation:
        return None


def _is_same_moment(text: str, original: str) -> bool:
    """The same day, month, year and time, in another format."""
    if not all(len(one) < 40 and _DATE_OR_TIME.fullmatch(one) for one in (text, original)):
        return False
    if _number(original) is not None or _layout(text) == _layout(original):
        return _numbers_in(text) == _numbers_in(original) and len(text) < len(original)
    return sorted(_parts(text)) == sorted(_parts(original))


def _layout(moment: str) -> str:
    """Reduce a date or time to its pattern, with "d" for every one or two digits."""
    return re.sub(r"\d{1,2}", "d", moment)


def _numbers_in(moment: str) -> list[int]:
    """The runs of digits in a date or time, as numbers."""
    return [int(digits) for digits in re.findall(r"\d+", moment)]


def _parts(moment: str) -> list[int]:
    """Its numbers other than 0, with a two-digit year and a 24-hour clock."""
    folded = moment.lower()
    if clock := re.search(r"(\d+)(:[\d:]+) ?([ap])m", folded):
        hour = int(clock[1]) % 12 + (12 if clock[3] == "p" else 0)
        folded = folded.replace(clock[0], f"{hour}{clock[2]}")
    months = [_MONTHS.index(name) // 4 + 1 for name in re.findall(_MONTHS, folded)]
    return [number % 100 for number in (*_numbers_in(folded), *months) if number % 100]
