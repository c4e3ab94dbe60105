"""An object is uploaded in parts, which nobody sees until one last request gives it its name."""

import contextlib
import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from rsrepair_sql.errors import RepairError, UnknownOutcomeError
from rsrepair_sql.tables.places.s3.store import Store, StoreError, translated

# S3 takes up to 10,000 parts, each but the last of 5 MiB or more.
_MOST_PARTS, _PART_BYTES = 10_000, 16 << 20
_AT_ONCE = 4
_LOST_RACE = ("PreconditionFailed", "ConditionalRequestConflict", "NoSuchKey")


class Upload:
    """`send`, then `publish`. `close` drops the parts of an upload that was not published."""

    def __init__(self, store: Store, url: str) -> None:
        self._store, self._url = store, url
        self._parts: list[dict[str, Any]] = []
        with translated(f"write {url}"):
            self._id: str | None = store.call("create_multipart_upload", url)["UploadId"]

    def send(self, path: Path) -> None:
        size = path.stat().st_size
        length = max(_PART_BYTES, math.ceil(size / _MOST_PARTS))

        def send_part(number: int) -> dict[str, Any]:
            with path.open("rb") as file:
                file.seek((number - 1) * length)
                body = file.read(length)
            answer = self._call("upload_part", PartNumber=number, Body=body)
            return {"PartNumber": number, "ETag": answer["ETag"]}

        with translated(f"write {self._url}"), workers() as pool:
            self._parts = list(pool.map(send_part, range(1, max(math.ceil(size / length), 1) + 1)))

    def publish(self, **condition: str) -> None:
        """`condition` is IfNoneMatch="*" for a new object, or IfMatch with the ETag of the old."""
        try:
            with translated(f"write {self._url}"):
                parts = {"Parts": self._parts}
                self._call("complete_multipart_upload", MultipartUpload=parts, **condition)
        except StoreError as error:
            if error.code in _LOST_RACE:
                raise RepairError(
                    f"{self._url} was written by another program during the run, and was left as"
                    " that is. Run again, or choose another name."
                ) from None
            # A second try finds no such upload if the first one got through.
            if error.code in ("", "NoSuchUpload"):
                raise UnknownOutcomeError(
                    f"The connection was lost while {self._url} got its name, so it is either whole"
                    " or as it was. Look at it before you run again."
                ) from None
            raise
        self._id = None

    def close(self) -> None:
        if self._id:
            with contextlib.suppress(StoreError), translated("abort"):
                self._call("abort_multipart_upload")
        self._id = None

    def _call(self, method: str, **arguments: Any) -> Any:
        return self._store.call(method, self._url, UploadId=self._id, **arguments)


@contextlib.contextmanager
def workers() -> Iterator[ThreadPoolExecutor]:
    """After an error or Ctrl-C, the transfers that have not started never do."""
    pool = ThreadPoolExecutor(_AT_ONCE)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)
