"""Finding, reading and deleting objects through s3fs, with its errors as ours."""

import contextlib
import errno
import re
import shutil
from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePosixPath
from typing import Any

from rsrepair_sql.errors import RepairError, require, shorten
from rsrepair_sql.spelling import Setting
from rsrepair_sql.tables.places.base import Context

_URL = re.compile(r"(?is)s3a?://([a-z0-9][\w.-]{1,254})(?:/(.*))?")
_BLOCK = 16 << 20
# s3fs tries each request five times, and botocore would multiply that.
_CLIENT_SETTINGS = {"retries": {"total_max_attempts": 2}, "connect_timeout": 5, "read_timeout": 60}


class ObjectPath(PurePosixPath):
    """An object or a prefix, which reads as its URL in messages.

    >>> print(ObjectPath("s3://lake/people") / "a.csv")
    s3://lake/people/a.csv
    """

    def __str__(self) -> str:
        return super().__str__().replace("s3:/", "s3://", 1)


class StoreError(RepairError):
    # S3's own name for the error, such as PreconditionFailed. It is empty if no answer came.
    code = ""


def split_url(url: str) -> tuple[str, str]:
    """The bucket and the key."""
    found = _URL.fullmatch(url)
    if not found or re.search(r"\?\w[\w-]*=", url):
        raise RepairError(
            f"{url} is no S3 address. Write it as s3://bucket/key, and give credentials in AWS's"
            " own variables or files."
        )
    return found[1], found[2] or ""


def plain_url(url: str) -> str:
    """The URL as s3://bucket/key, with no slash at its end."""
    bucket, key = split_url(url)
    return f"s3://{bucket}/{key}".rstrip("/")


def store_of(context: Context) -> "Store":
    return context.shared(Store, Store)


@cache
def _descriptions() -> Any:
    """botocore's descriptions of the services, which take longer to read than a small run does."""
    from botocore.loaders import create_loader

    return create_loader()


def _session() -> Any:
    from aiobotocore.session import AioSession

    session = AioSession()
    session.register_component("data_loader", _descriptions())
    return session


class Store:
    def __init__(self) -> None:
        s3fs = require("s3fs", "s3", "S3")
        # A shared instance would keep the credentials and the endpoint of an earlier call.
        self._files = s3fs.S3FileSystem(
            session=_session(),
            skip_instance_cache=True,
            use_listings_cache=False,
            config_kwargs=_CLIENT_SETTINGS,
        )

    def call(self, method: str, url: str, **arguments: Any) -> Any:
        """One request of the S3 API about this object."""
        bucket, key = split_url(url)
        return self._files.call_s3(method, Bucket=bucket, Key=key, **arguments)

    def head(self, url: str) -> dict[str, Any]:
        """What S3 says of the object, which is nothing if there is none."""
        with translated(f"look up {url}"), contextlib.suppress(FileNotFoundError):
            return dict(self.call("head_object", url))
        return {}

    def version_of(self, url: str) -> str | None:
        """The object's ETag, or None if there is no such object."""
        return self.head(url).get("ETag") if split_url(url)[1] else None

    def objects(
        self, prefix: str, most: int | None = None, name: object = None
    ) -> Iterator[tuple[str, str]]:
        """The URL and ETag of each object that starts so. S3 lists them in pages of 1,000.

        `name` is what errors call the prefix.
        """
        bucket, start = split_url(prefix)
        page: dict[str, Any] = {"MaxKeys": most} if most else {}
        while True:
            with translated(f"list {name or prefix}"):
                found = self._files.call_s3("list_objects_v2", Bucket=bucket, Prefix=start, **page)
            for one in found.get("Contents", ()):
                yield f"s3://{bucket}/{one['Key']}", one.get("ETag", "")
            # A page may be empty although more follow, as where many objects were deleted.
            if (most and found.get("Contents")) or not found.get("IsTruncated"):
                return
            page["ContinuationToken"] = found["NextContinuationToken"]

    def has(self, folder: object, pattern: str) -> bool:
        """Whether the folder has an object or a folder like this. Without the right to list, no."""
        start, star, end = pattern.partition("*")
        try:
            prefix, most = (f"{folder}/{start}", None) if star else (f"{folder}/{start}/", 1)
            return any(key.endswith(end) for key, _ in self.objects(prefix, most, name=folder))
        except StoreError as error:
            if error.code != "AccessDenied":
                raise
        return False

    def matching(self, pattern: str) -> Iterator[tuple[str, str]]:
        """List the objects under a glob's fixed prefix, and yield those that match it."""
        from fsspec.utils import glob_translate

        matches = re.compile(glob_translate(pattern)).match
        return (one for one in self.objects(re.split(r"[*?\[]", pattern)[0]) if matches(one[0]))

    def download(self, url: str, path: Path) -> None:
        """s3fs asks for each block by the object's ETag, so a mix of two versions is an error."""
        with (
            translated(f"read {url}"),
            self._files.open(url, block_size=_BLOCK, cache_type="none") as given,
            path.open("wb") as out,
        ):
            shutil.copyfileobj(given, out, _BLOCK)

    def delete(self, url: str) -> None:
        with translated(f"delete {url}"):
            self.call("delete_object", url)

    def settings_for_delta(self, url: str) -> dict[str, str]:
        """The same credentials and endpoint, as deltalake takes them."""
        import botocore.session

        bucket, key = split_url(url)
        with translated(f"open {url}"):
            # The answer names the bucket's region, which deltalake does not find by itself.
            answer = self._files.call_s3(
                "list_objects_v2", Bucket=bucket, Prefix=f"{key}/", MaxKeys=1
            )
            keys = botocore.session.get_session().get_credentials().get_frozen_credentials()
        client, headers = self._files.s3.meta, answer["ResponseMetadata"]["HTTPHeaders"]
        settings = {
            "aws_access_key_id": keys.access_key,
            "aws_secret_access_key": keys.secret_key,
            "aws_session_token": keys.token,
            "aws_region": headers.get("x-amz-bucket-region") or client.region_name,
        }
        if not re.fullmatch(r"https://s3[\w.-]*\.amazonaws\.com", client.endpoint_url):
            settings["aws_endpoint_url"] = client.endpoint_url
            settings["aws_allow_http"] = str(client.endpoint_url.startswith("http:")).lower()
        return {name: value for name, value in settings.items() if value}


@contextlib.contextmanager
def translated(doing: str) -> Iterator[None]:
    """`doing` completes "Cannot", as in "read s3://lake/a.csv"."""
    from aiohttp import ClientError
    from botocore.exceptions import BotoCoreError
    from s3fs.utils import FileExpired

    try:
        yield
    except FileExpired:
        raise RepairError(f"Cannot {doing}: it changed while it was read. Run again.") from None
    except (OSError, BotoCoreError, ClientError, ValueError) as error:
        answer = getattr(error.__cause__, "response", None)
        code = answer["Error"].get("Code", "") if isinstance(answer, dict) else ""
        cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
        # A request's own URL has the id of an upload, and may have a signature.
        cause = shorten(re.sub(r'\?[^\s"]+', "", cause.split("\n")[0]).rstrip("."), 300)
        found = StoreError(f"Cannot {doing}: {cause}. {_advice(error, code)}")
        found.code = code
        raise found from None


def _advice(error: Exception, code: str) -> str:
    name = type(error).__name__
    if re.search("Credential|Profile|Token|SSO|Config", name):
        return "Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE, or log in again."
    if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) and not code:
        return f"The temporary folder's disk is full. Free it, or set {Setting('--temp-dir')}."
    if code == "NoSuchBucket":
        return "Check the bucket's name, and AWS_ENDPOINT_URL."
    if isinstance(error, PermissionError):
        return "Check the credentials, and that their policy allows this."
    if isinstance(error, FileNotFoundError):
        return "It may have been deleted during the run. Check the name, and run again."
    if code:
        return "Check the bucket's quota and settings, and run again."
    return "Check the network and AWS_ENDPOINT_URL, and run again."
