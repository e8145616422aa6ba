"""The functions' environment."""

import os
from typing import NamedTuple


class Settings(NamedTuple):
    table_name: str
    queue_url: str
    bucket_name: str
    secret_prefix: str
    topic_arn: str
    sources_file: str

    @classmethod
    def from_environment(cls) -> "Settings":
        return cls(*(os.environ.get(name.upper(), "") for name in cls._fields))
