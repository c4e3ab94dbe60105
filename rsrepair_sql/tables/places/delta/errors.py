"""deltalake's errors as one line each, with a next step."""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path

from rsrepair_sql.errors import RepairError, full_disk, shorten
from rsrepair_sql.tables.places.loading import row_in_words

_FULL = "no space|quota|too large"


class DeltaError(RepairError):
    cause = ""
    # The constraint that rejected a row, and that row.
    breach = ""

    @property
    def is_disk_full(self) -> bool:
        return bool(re.search(_FULL, self.cause, re.I))


@contextlib.contextmanager
def translated(doing: str, on_disk: Path | None = None) -> Iterator[None]:
    """`doing` completes "Cannot". deltalake raises errors of many classes, some of them bare."""
    try:
        yield
    except (RepairError, MemoryError):
        raise
    except Exception as error:
        found = DeltaError()
        found.cause, found.breach = _cause_of(error), _breach_in(str(error))
        problem = f"{found.breach or shorten(found.cause, 300)}. {_advice(found.cause)}"
        if found.is_disk_full and on_disk:
            problem = full_disk(on_disk)
        found.args = RepairError(f"Cannot {doing}: {problem}").args
        raise found from None


def _cause_of(error: Exception) -> str:
    """On one line, without colours, backtraces and the queries of requests."""
    text = re.split(r"(?i)\n\s*(?:stack )?backtrace|\n\s+\d+: |Traceback \(", str(error))[0]
    text = re.sub(r"(?s)<\?xml.*?<Code>(\w+)</Code>.*", r"\1", text)
    noise = r"\x1b\[[\d;]*m|↳|<\?xml.*|\?\S+|[^\n]*RUST_BACKTRACE[^\n]*"
    text = " ".join(re.sub(noise, " ", text, flags=re.S).split())
    return re.sub(r"^((C Data interface|External|Parquet) error: )+", "", text).rstrip(".: ")


def _breach_in(text: str) -> str:
    """The error lists the checks that failed, and then draws a table of the rows."""
    checks = re.findall(r"(?m)^- (.*)", text.partition("Preview")[0])
    lines = [re.split(r" *\| *", line)[1:-1] for line in text.splitlines() if line[:1] == "|"]
    if "failed validation" not in text or len(lines) < 2:
        return ""
    return f"{' or '.join(checks) or 'a constraint'} rejects {row_in_words(lines[0], lines[1])}"


def _advice(cause: str) -> str:
    by_cause = {
        "ExpiredToken|InvalidToken": "Log in again, or renew the keys.",
        _FULL: "Free some space.",
        "denied|forbidden|privileges|read-only": "Check the rights on its folder.",
        "not (yet )?supported|unsupported|feature|protocol": "Upgrade deltalake, or write a file.",
        "not found|no such file": "A file that its log names is gone. Restore that, or run again.",
        "constraint|invariant|validation": "Correct the edit, or write a new table.",
    }
    default = "Check the table and the connection, and run again."
    return next((text for key, text in by_cause.items() if re.search(key, cause, re.I)), default)
