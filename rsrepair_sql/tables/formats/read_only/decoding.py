"""The texts of a file that was read as Latin-1, a character for each byte, in their real encoding.

ReadStat's own conversion has other names for encodings, and drops a bad byte at a text's end.
"""

from collections.abc import Iterable

from rsrepair_sql.encoding import LENIENT, guess_code_page, named_encoding
from rsrepair_sql.errors import RepairError
from rsrepair_sql.spelling import Setting
from rsrepair_sql.tables.files import SourceFile

AS_BYTES = "ISO-8859-1"
_SAMPLED_TEXTS = 5000


def decoded(
    file: SourceFile, texts: Iterable[str], encoding: str | None
) -> tuple[dict[str, str], list[str]]:
    """What each text beyond ASCII stands for, and a warning if the encoding was guessed."""
    raw = {text: text.encode("latin-1") for text in texts if not text.isascii()}
    chosen, warnings = named_encoding(encoding or "utf-8"), []
    # Where most texts are UTF-8, the others are damaged, and a code page would garble them all.
    if not encoding and 2 * sum(map(_is_utf8, raw.values())) < len(raw):
        chosen = guess_code_page(b"\n".join(list(raw.values())[:_SAMPLED_TEXTS]))
        warnings.append(
            f"{file.shown} names no encoding and was read as {chosen}. If that is wrong, pass"
            f" {Setting('--encoding')}."
        )
    errors = LENIENT if chosen == "cp1252" else "strict"
    try:
        return {text: data.decode(chosen, errors) for text, data in raw.items()}, warnings
    except UnicodeError:
        raise wrong_encoding(file, chosen) from None


def wrong_encoding(file: SourceFile, encoding: str) -> RepairError:
    """Make the error for text that is not valid in an encoding, pointing to --encoding."""
    return RepairError(
        f"{file.shown} has text that is not valid in {encoding}. Name its encoding with"
        f" {Setting('--encoding')}."
    )


def _is_utf8(data: bytes) -> bool:
    return data.decode(errors="ignore").encode() == data
