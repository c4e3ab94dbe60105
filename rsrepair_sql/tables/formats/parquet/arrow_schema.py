"""The schema that Arrow leaves in a file's metadata, for what Parquet cannot say: zones, units."""

import base64
from typing import Any

ARROW_SCHEMA = b"ARROW:schema"


def decode_schema(stored: bytes) -> Any:
    """None if this version of PyArrow cannot read it."""
    import pyarrow as pa

    try:
        return pa.ipc.read_schema(pa.py_buffer(base64.b64decode(stored)))
    except (pa.ArrowException, OSError, ValueError):
        return None


def encode_schema(schema: Any) -> bytes:
    return base64.b64encode(schema.serialize().to_pybytes())
