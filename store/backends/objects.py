"""The few S3 requests that a store needs. Credentials and endpoint are boto3's usual ones."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from email.utils import parsedate_to_datetime

import boto3
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError

from store.errors import StoreError

CONNECTIONS = 16
_CONDITION_FAILED = {"PreconditionFailed", "ConditionalRequestConflict", "NoSuchKey"}


@dataclass(frozen=True)
class StoredObject:
    data: bytes
    tag: str
    age: float  # seconds since it was written, by the server's own clock


class Objects:
    def __init__(self, url: str) -> None:
        parts = re.fullmatch(r"s3://([^/@:?]+)(?:/([^?]*))?", url)
        if parts is None:
            # The URL is not repeated, as it may hold a password.
            raise StoreError(
                "an S3 store is written s3://BUCKET/PREFIX. Give credentials and the endpoint "
                "in the AWS_* environment variables or an AWS profile, not in the URL"
            )
        self._bucket, prefix = parts[1], (parts[2] or "").strip("/")
        self._prefix = f"{prefix}/" if prefix else ""
        self.location = url.rstrip("/")
        config = Config(
            max_pool_connections=CONNECTIONS + 1,
            connect_timeout=10,
            read_timeout=20,
            retries={"mode": "standard"},
        )
        with self._explained("reach"):
            self._client = boto3.Session().client("s3", config=config)

    def get(self, key: str) -> StoredObject | None:
        with self._explained("read"):
            try:
                reply = self._client.get_object(Bucket=self._bucket, Key=self._prefix + key)
            except self._client.exceptions.NoSuchKey:
                return None
            # Behind some proxies the header comes twice, joined by a comma.
            date = reply["ResponseMetadata"]["HTTPHeaders"]["date"].partition("GMT")[0]
            age = parsedate_to_datetime(f"{date}GMT") - reply["LastModified"]
            return StoredObject(reply["Body"].read(), reply["ETag"], age.total_seconds())

    def swap(self, key: str, data: bytes, tag: str | None) -> str | None:
        """Write only if the key has this tag (None: is absent). The new tag, or None if not."""
        condition = {"IfMatch": tag} if tag else {"IfNoneMatch": "*"}
        with self._explained("write"):
            try:
                return self._client.put_object(
                    Bucket=self._bucket, Key=self._prefix + key, Body=data, **condition
                )["ETag"]
            except ClientError as error:
                if error.response["Error"]["Code"] not in _CONDITION_FAILED:
                    raise
        # The request may have been sent twice, after the first reply was lost.
        found = self.get(key)
        return found.tag if found and found.data == data else None

    def delete(self, key: str) -> None:
        with self._explained("write"):
            self._client.delete_object(Bucket=self._bucket, Key=self._prefix + key)

    def names(self, folder: str, *, deep: bool) -> list[str]:
        options = {} if deep else {"Delimiter": "/"}
        names = []
        with self._explained("read"):
            for page in self._client.get_paginator("list_objects_v2").paginate(
                Bucket=self._bucket, Prefix=self._prefix + folder, **options
            ):
                names += [entry["Key"] for entry in page.get("Contents", [])]
                names += [entry["Prefix"][:-1] for entry in page.get("CommonPrefixes", [])]
        return [name.removeprefix(self._prefix) for name in names]

    @contextmanager
    def _explained(self, verb: str) -> Iterator[None]:
        try:
            yield
        except (BotoCoreError, ClientError, ValueError) as error:
            raise StoreError(f"cannot {verb} the store {self.location}: {error}") from error
