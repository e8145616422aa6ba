"""A value that an unsigned set-up request offered, as Notion's does. Anyone could have sent it."""

from hookgate.aws.storage.table import Table, number_in, seconds, text, text_in

KEPT_SECONDS = 86400


def save_offered(table: Table, source: str, value: str, now: float) -> None:
    table.put(f"held#{source}", {"value": text(value), "expires_at": seconds(now + KEPT_SECONDS)})


def read_offered(table: Table, source: str, now: float) -> str | None:
    item = table.get(f"held#{source}")
    return text_in(item, "value") if number_in(item, "expires_at") > now else None
