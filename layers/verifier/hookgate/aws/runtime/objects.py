"""List S3 objects in the order of their names, a page at a time."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mypy_boto3_s3 import S3Client


def list_objects(
    s3: "S3Client", bucket: str, prefix: str, after: str = ""
) -> Iterator[tuple[str, int]]:
    """Each object's name and size."""
    while True:
        page = s3.list_objects_v2(Bucket=bucket, Prefix=prefix, StartAfter=after or prefix)
        for each in page.get("Contents", ()):
            yield (after := each["Key"]), each["Size"]
        if not page.get("IsTruncated"):
            return


def list_folders(s3: "S3Client", bucket: str, prefix: str) -> list[str]:
    """The names one level below a prefix that ends in a slash."""
    pages = s3.get_paginator("list_objects_v2").paginate(
        Bucket=bucket, Prefix=prefix, Delimiter="/"
    )
    found = (each["Prefix"] for page in pages for each in page.get("CommonPrefixes", ()))
    return [name.removeprefix(prefix).rstrip("/") for name in found]
