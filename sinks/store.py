"""Named blobs under a local path or an S3 URL."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Protocol
from urllib.parse import urlsplit

from schemas.errors import Refusal


class Store(Protocol):
    def url(self, key: str) -> str: ...

    def read(self, key: str) -> bytes:
        """Raises FileNotFoundError."""

    def create(self, key: str, data: bytes) -> None:
        """Whole and durable, or not at all. Raises FileExistsError."""

    def delete(self, key: str) -> None: ...

    def list(self, folder: str, after: str = "") -> dict[str, datetime]:
        """The keys below a folder that sort after a key, in order, with when each was written."""


def open_store(location: str) -> Store:
    url = urlsplit(location)
    if url.scheme == "s3":
        return S3Store(url.netloc, url.path.strip("/"))
    if "://" in location and url.scheme != "file":
        raise Refusal(f"{url.scheme}:// is not supported", "Give a path or an s3:// URL", location)
    return LocalStore(Path(location.removeprefix("file://")).absolute())


class LocalStore:
    def __init__(self, root: Path) -> None:
        self.root = root

    def url(self, key: str) -> str:
        return str(self.root / key)

    def read(self, key: str) -> bytes:
        return (self.root / key).read_bytes()

    def create(self, key: str, data: bytes) -> None:
        path = self.root / key
        new_folders = [folder for folder in path.parents if not folder.exists()]
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(f".{secrets.token_hex(8)}.tmp")
        try:
            with draft.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            # Unlike a rename, a link fails if the name is taken.
            path.hardlink_to(draft)
        finally:
            draft.unlink(missing_ok=True)
        for entry in (path, *new_folders):
            descriptor = os.open(entry.parent, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)

    def delete(self, key: str) -> None:
        (self.root / key).unlink(missing_ok=True)

    def list(self, folder: str, after: str = "") -> dict[str, datetime]:
        found = {}
        for parent, _, names in os.walk(self.root / folder):
            prefix = Path(parent).relative_to(self.root).as_posix()
            for key in (f"{prefix}/{name}".removeprefix("./") for name in names if not name.startswith(".")):
                if key > after:
                    try:
                        found[key] = datetime.fromtimestamp((self.root / key).stat().st_mtime, UTC)
                    except FileNotFoundError:
                        continue
        return dict(sorted(found.items()))


class S3Store:
    """Credentials, region and endpoint come from the usual AWS variables and files."""

    def __init__(self, bucket: str, prefix: str) -> None:
        import boto3

        self._client, self._bucket, self._prefix = boto3.client("s3"), bucket, f"{prefix}/" if prefix else ""

    def url(self, key: str) -> str:
        return f"s3://{self._bucket}/{self._prefix}{key}"

    def read(self, key: str) -> bytes:
        with self._as_os_errors(key):
            return bytes(self._client.get_object(Bucket=self._bucket, Key=self._prefix + key)["Body"].read())

    def create(self, key: str, data: bytes) -> None:
        with self._as_os_errors(key):
            self._client.put_object(Bucket=self._bucket, Key=self._prefix + key, Body=data, IfNoneMatch="*")

    def delete(self, key: str) -> None:
        with self._as_os_errors(key):
            self._client.delete_object(Bucket=self._bucket, Key=self._prefix + key)

    def list(self, folder: str, after: str = "") -> dict[str, datetime]:
        below = self._prefix + (f"{folder}/" if folder else "")
        with self._as_os_errors(folder):
            pages = self._client.get_paginator("list_objects_v2").paginate(
                Bucket=self._bucket, Prefix=below, StartAfter=self._prefix + after
            )
            return {
                item["Key"].removeprefix(self._prefix): item["LastModified"]
                for page in pages
                for item in page.get("Contents", [])
            }

    @contextmanager
    def _as_os_errors(self, key: str) -> Iterator[None]:
        from botocore.exceptions import BotoCoreError, ClientError

        kinds: dict[str, type[OSError]] = {"NoSuchKey": FileNotFoundError, "PreconditionFailed": FileExistsError}
        try:
            yield
        except ClientError as error:
            raise kinds.get(error.response["Error"]["Code"], OSError)(None, str(error), self.url(key)) from None
        except BotoCoreError as error:
            raise OSError(None, str(error), self.url(key)) from None
