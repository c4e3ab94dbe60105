"""An object is uploaded in parts, which nobody sees until one last request gives it its name."""

import contextlib
import math
import secrets
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from rsrepair_sql.errors import RepairError, UnknownOutcomeError
from rsrepair_sql.tables.places.s3.store import Store, StoreError, translated

# S3 takes up to 10,000 parts, each but the last of 5 MiB or more.
_MOST_PARTS, _PART_BYTES = 10_000, 16 << 20
_AT_ONCE = 4
_MARK = "rsrepair"
_LOST_RACE = ("PreconditionFailed", "ConditionalRequestConflict", "NoSuchKey")


class Upload:
    """`send`, then `publish`. `close` drops the parts of an upload that was not published."""

    def __init__(self, store: Store, url: str, name: str | None = None) -> None:
        """`name` is what errors call it, if not by its URL."""
        self._store, self._url, self._name = store, url, name or url
        self._parts: list[dict[str, Any]] = []
        # The object bears it, and so tells whether a request whose answer was lost got through.
        self._mark = secrets.token_hex(8)
        with translated(f"write {self._name}"):
            started = store.call("create_multipart_upload", url, Metadata={_MARK: self._mark})
        self._id: str | None = started["UploadId"]

    def send(self, path: Path) -> None:
        """Upload the file in parts, in parallel. The object does not appear until `publish`."""
        size = path.stat().st_size
        length = max(_PART_BYTES, math.ceil(size / _MOST_PARTS))

        def send_part(number: int) -> dict[str, Any]:
            with path.open("rb") as file:
                file.seek((number - 1) * length)
                body = file.read(length)
            answer = self._call("upload_part", PartNumber=number, Body=body)
            return {"PartNumber": number, "ETag": answer["ETag"]}

        with translated(f"write {self._name}"), workers() as pool:
            self._parts = list(pool.map(send_part, range(1, max(math.ceil(size / length), 1) + 1)))

    def publish(self, **condition: str) -> None:
        """`condition` is IfNoneMatch="*" for a new object, or IfMatch with the ETag of the old.

        After any error but UnknownOutcomeError, the object is sure not to be this upload.
        """
        try:
            with translated(f"write {self._name}"):
                parts = {"Parts": self._parts}
                self._call("complete_multipart_upload", MultipartUpload=parts, **condition)
        except StoreError as error:
            if self._got_through(error):
                return
            if error.code in _LOST_RACE:
                raise RepairError(
                    f"{self._name} was written by another program during the run, and was left as"
                    " that is. Run again, or choose another name."
                ) from None
            raise
        self._id = None

    def _got_through(self, error: StoreError) -> bool:
        """The client tries a request again, so the error may be the answer to a second try."""
        is_over = self._abort() or error.code in (*_LOST_RACE, "AccessDenied")
        with contextlib.suppress(StoreError):
            if self._store.head(self._url).get("Metadata", {}).get(_MARK) == self._mark:
                return True
            if is_over:
                return False
        raise UnknownOutcomeError(
            f"The connection was lost while {self._name} got its name, so it is either whole or as"
            " it was. Look at it before you run again."
        ) from None

    def _abort(self) -> bool:
        """Drop the parts, and tell whether the upload is now sure never to complete."""
        try:
            with translated("abort"):
                self._call("abort_multipart_upload")
        except StoreError as error:
            return error.code == "NoSuchUpload"
        finally:
            self._id = None
        return True

    def close(self) -> None:
        """Abort the upload if it is still open."""
        if self._id:
            self._abort()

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
