"""The server's and the driver's errors as one line each, with a next step."""

import re

from rsrepair_sql.errors import RepairError, shorten
from rsrepair_sql.spelling import Setting

# The codes are SQLSTATEs, from appendix A of PostgreSQL's manual. Two characters stand for a class.
UNDEFINED_FUNCTION, NOT_SUPPORTED = "42883", "0A000"
_LOST = re.compile(
    "(?i)closed the connection|connection (reset|not open|to server was lost)|no connection|"
    "could not (receive|send) data|terminating connection|SSL SYSCALL"
)
_CODES_BY_TEXT = {
    "read-only transaction": "25006",
    "permission denied": "42501",
    "lock timeout": "55P03",
    "statement timeout": "57014",
    "No space left": "53100",
    "temp_file_limit": "53400",
    "violates": "23000",
    "could not identify an": UNDEFINED_FUNCTION,
}
_BAD_VALUE = re.compile("invalid input|out of range|overflow|malformed|cannot convert")
_LOST_CODES = ("08", "57P0", "25P03", "25P04")


class ServerError(RepairError):
    """`code` is the SQLSTATE, `cause` the server's own sentence, and `detail` its second."""

    code = cause = detail = ""

    @property
    def is_about_a_value(self) -> bool:
        return bool(_BAD_VALUE.search(self.cause))

    @property
    def is_connection_lost(self) -> bool:
        return self.code.startswith(_LOST_CODES) or (
            not self.code and bool(_LOST.search(self.cause))
        )


def cause_of(error: BaseException) -> str:
    """Without the driver's prefixes, and without the statement, which it quotes at the end."""
    text = str(error).partition("Query was:")[0]
    text = re.split(r"(?:ERROR|FATAL|PANIC):\s+", text, maxsplit=1)[-1]
    text = re.sub(r"^(?:[A-Z_]+: )?(?:\[libpq\] )?(?:(?:Failed to|Fetch|Error)[^:]*: )*", "", text)
    return shorten(text.strip().split("\n")[0].rstrip(". "), 300) or "the connection was lost"


def detail_of(error: BaseException) -> str:
    """Such as "Key (id)=(7) already exists"."""
    found = re.search(r"\nDETAIL:\s+(.*)", str(error).partition("Query was:")[0])
    return shorten(found[1].rstrip(". "), 300) if found else ""


def refused_connection(url: object, cause: str) -> RepairError:
    """The error for a failed connection, with advice that suits its cause."""
    advice = "Check the host and the port, and that the server is running."
    if re.search("(?i)password|authentication", cause):
        advice = "Check the user, and the password in the URL, PGPASSWORD or ~/.pgpass."
    elif re.search("(?i)does not exist|pg_hba|permission denied|not permitted|URI", cause):
        advice = "Check the user and the database in the URL."
    return RepairError(f"Cannot connect to {url}: {cause}. {advice}")


def server_error(error: BaseException, cause: str, doing: str) -> ServerError:
    """`doing` completes "Cannot", as in "read sales.people"."""
    found = ServerError()
    found.code, found.cause = getattr(error, "sqlstate", None) or _code_from(cause), cause
    found.detail = detail_of(error)
    advice = _advice(found, is_reading=doing.startswith("read "))
    found.args = RepairError(f"Cannot {doing}: {cause}. Nothing was changed. {advice}").args
    return found


def _code_from(cause: str) -> str:
    """The driver drops the code of an error that comes while rows stream."""
    return next((code for text, code in _CODES_BY_TEXT.items() if text in cause), "")


def _advice(error: ServerError, *, is_reading: bool) -> str:
    to_file, to_table = f"write a file with {Setting('-o')}", f"use {Setting('--output-table')}"
    if error.is_connection_lost:
        return "The connection was lost; check the server, and run again."
    if "row-level security" in error.cause:
        return (
            "Rows that a policy hides would go unchecked. Use the table's owner or a role with"
            " BYPASSRLS."
        )
    if "replica identity" in error.cause:
        return f"Give it a primary key or a REPLICA IDENTITY, or {to_table}."
    by_code = {
        "42501": "Ask for that right."
        if is_reading
        else f"Ask for that right, or {to_file}, which needs only SELECT.",
        "55P03": "Another session holds a lock on it. Run again once that has ended.",
        "40": "Another session came in between. Run again.",
        "25006": f"A query may not write, nor may a standby server. To get rows out, {to_file}.",
        "53100": f"The server's disk is full. Free some space there, or {to_file}.",
        "53": f"The server is short of disk or memory. Free some, or {to_file}.",
        "57014": "Raise statement_timeout for this role, or in PGOPTIONS.",
        "23503": f"Deal with the rows that refer to these first, or {to_table}.",
        "23": f"Keep that column out of the edits with {Setting('--column')}, or {to_table}.",
        "2BP01": "Choose another name, or give the rows the columns that the table has.",
        "42P07": "It appeared during the run. Choose another name.",
        "3F000": "Create the schema, or name another.",
    }
    default = f"Check the names and the query; {Setting('--show-sql')} prints the statement."
    return next((text for code, text in by_code.items() if error.code.startswith(code)), default)
