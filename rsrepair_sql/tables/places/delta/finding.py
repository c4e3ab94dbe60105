"""Telling whether an address is that of a Delta table, without loading deltalake."""

import glob
import os
from pathlib import PurePosixPath

from rsrepair_sql.tables.addresses import DELTA_SUFFIX, Address, is_url, names_s3
from rsrepair_sql.tables.places.base import Context
from rsrepair_sql.tables.places.local_files.finding import DELTA_LOG, is_named_data_file


def is_delta(address: Address, context: Context) -> bool:
    """Whether the address has a Delta log or is named as a Delta table. It may ask S3."""
    if not isinstance(name := address.location, str):
        return False
    is_named_so = name.rstrip("/").lower().endswith(DELTA_SUFFIX)
    if names_s3(name):
        is_new_file = not address.is_source and is_named_data_file(PurePosixPath(name))
        if is_named_so or is_new_file or glob.has_magic(name):
            return is_named_so
        from rsrepair_sql.tables.places.s3.store import plain_url, store_of

        return store_of(context).has(plain_url(name), DELTA_LOG)
    if is_url(name):
        return False
    # Unlike pathlib, these answer no for a name that cannot be a path.
    path, is_folder = os.path.expanduser(name), os.path.isdir  # noqa: PTH111
    has_log = is_folder(f"{path}/{DELTA_LOG}")
    return has_log or (is_named_so and (is_folder(path) or not address.is_source))
