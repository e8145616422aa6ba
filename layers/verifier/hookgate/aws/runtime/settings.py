"""The functions' environment."""

import os
from typing import NamedTuple


class Settings(NamedTuple):
    """The variables that the template sets. Each function gets only those that it needs."""

    table_name: str
    queue_url: str
    bucket_name: str
    secret_prefix: str
    topic_arn: str
    sources_file: str
    webhook_base_urls: str = ""  # separated by spaces
    routing_queue_url: str = ""
    slow_queue_url: str = ""
    route_dead_letter_url: str = ""
    event_bus_name: str = ""
    archive_queue_url: str = ""
    receiver_log_group: str = ""
    route_table_name: str = ""
    backlog_function: str = ""
    archive_days: str = ""
    router_concurrency: str = ""
    tenant_table_name: str = ""

    @classmethod
    def from_environment(cls) -> "Settings":
        return cls(*(os.environ.get(name.upper(), "") for name in cls._fields))
