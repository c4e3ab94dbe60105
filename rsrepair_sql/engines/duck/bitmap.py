"""The verdicts on DuckDB as one bit for each row.

A join would lose the order of the rows, and sorting them back costs as much as writing them. A
bitmap turns the verdict into a plain filter, which streams in order.
"""

import numpy as np
from sqlglot import exp

from rsrepair_sql.arrays import Bools, ranks_within
from rsrepair_sql.engines.base import Verdicts
from rsrepair_sql.engines.duck.session import DuckSession
from rsrepair_sql.engines.templates import Relation, call

# The piece of the verdicts that DuckDB copies for each vector of rows: small enough for a cache.
_BITMAP_BYTES = 1 << 17


def verdicts_as_bitmap(
    session: DuckSession, drawn: exp.Query, source: Relation, rows: int
) -> Verdicts:
    """See `Engine.fix_verdicts`."""
    size, deciding = (rows // 8 + 1) * 8, session.render(drawn)
    ((lost,),) = session.run(
        f"SELECT CAST(bitstring_agg(row_id, 0, {size - 1}) AS BLOB)"
        f" FROM ({deciding}) WHERE bucket > last_bucket"
    )
    packed = np.frombuffer(lost or bytes(size // 8), np.uint8)
    mask = np.unpackbits(~packed, count=rows).view(bool)
    found = session.run_for_arrays(
        f"SELECT row_id, draw, stratum, still_needed FROM ({deciding}) WHERE bucket = last_bucket"
    )
    ranks = ranks_within(found["stratum"], found["draw"], found["row_id"])
    mask[found["row_id"]] = ranks < found["still_needed"]
    return verdicts_of_mask(session, mask, source)


def verdicts_of_mask(session: DuckSession, mask: Bools, source: Relation) -> Verdicts:
    """See `Engine.verdicts_of`."""
    bits = np.append(np.packbits(mask), np.uint8(0))  # a bit string cannot be empty
    return Verdicts(source, mask, is_kept=_bit_of_row(session, bits.tobytes(), 0).eq(1))


def _bit_of_row(session: DuckSession, packed: bytes, first: int) -> exp.Expr:
    """SQL for the bit of a row's `row_id`, where the first of these bits is that of row `first`."""
    # DuckDB copies a constant for each vector of rows, so one large bitmap would take
    # quadratic time. A search tree leads each vector to a small piece.
    row = exp.column("row_id")
    if len(packed) > _BITMAP_BYTES:
        half = len(packed) // 2
        middle = first + 8 * half
        low = _bit_of_row(session, packed[:half], first)
        high = _bit_of_row(session, packed[half:], middle)
        return exp.Case().when(row < middle, low, copy=False).else_(high, copy=False)
    name = session.new_name("kept")
    session.run(f"SET VARIABLE {name} = CAST(CAST($1 AS BLOB) AS BIT)", packed)
    session.on_close(f"RESET VARIABLE {name}")
    return call("get_bit", call("getvariable", name), exp.cast(row - first, "INT"))
