"""Formats that are read and never written: SAS, Stata, SPSS and Arrow. All come in as Arrow tables.

arrow_ipc     Arrow files and streams, and Feather
statistical   the other three, through pyreadstat; decoding, times and wholeness serve it
stacking      several files as one table
"""

from rsrepair_sql.tables.formats.base import Format, deferred

LOSS = "The labels of variables and values are lost, and all kinds of missing value become one."

SAS_TRANSPORT = rb"HEADER RECORD\*{7}LIB(?:RARY|V8)"
SAS_DATA = rb"\x00{12}\xc2\xea\x81\x60"
# Up to Stata 12 a file starts with its version and byte order, and later ones with a tag.
STATA = rb"[\x66-\x73][\x00-\x02]\x01|<stata_dta>"
SPSS_DATA = rb"\$FL[23](?:@\(#\)|(?s:.{60})\x00{0,3}[\x02\x03])"
SPSS_PORTABLE = rb"(?s:.{40}ASCII SPSS PORT FILE|.{150,300}0123456789.{150,220}SPSSPORT)"
ARROW_FILE = rb"ARROW1\x00\x00"
FEATHER_1 = rb"FEA1[\x00-\x08]"
# Before Arrow 0.15 a stream had no mark, but for the start of its schema.
_ARROW_STREAM = rb"\xff{4}|(?s:..)\x00\x00\x10\x00{5}\x0a\x00"


def _statistical(name: str, suffixes: tuple[str, ...], *marks: bytes) -> Format:
    """Describe a read-only format of a statistics program by its suffixes and first bytes."""
    return Format(
        name=name,
        read_only_suffixes=suffixes,
        signature=b"|".join(marks),
        options=("encoding",),
        read=deferred(f"{__name__}.statistical", "read"),
        loss=LOSS,
    )


FORMATS = (
    _statistical("SAS", (".xpt", ".sas7bdat"), SAS_TRANSPORT, SAS_DATA),
    _statistical("Stata", (".dta",), STATA),
    _statistical("SPSS", (".sav", ".zsav", ".por"), SPSS_DATA, SPSS_PORTABLE),
    Format(
        name="Arrow",
        read_only_suffixes=(".arrow", ".arrows", ".feather", ".ipc"),
        signature=b"|".join([ARROW_FILE, FEATHER_1, _ARROW_STREAM]),
        read=deferred(f"{__name__}.arrow_ipc", "read"),
    ),
)
