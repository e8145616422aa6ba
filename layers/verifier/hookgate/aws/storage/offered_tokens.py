"""A value that a set-up request offered, as Notion's does. Anyone can send an unsigned one."""

from hookgate.aws.runtime.table import Table, number_in, seconds, text, text_in

KEPT_SECONDS = 86400
NO_SIGNED_ONE = "attribute_not_exists(is_signed) OR expires_at <= :now"


def save_offered(
    table: Table, source: str, value: str, now: float, is_signed: bool = False
) -> bool:
    """Whether it was kept. An unsigned value never replaces a signed one."""
    pk = f"held#{source}"
    item = {"value": text(value), "expires_at": seconds(now + KEPT_SECONDS)}
    if is_signed:
        table.put(pk, {**item, "is_signed": {"BOOL": True}})
        return True
    return table.put_if(pk, item, NO_SIGNED_ONE, {":now": seconds(now)}) is None


def read_offered(table: Table, source: str, now: float) -> str | None:
    item = table.get(f"held#{source}")
    return text_in(item, "value") if number_in(item, "expires_at") > now else None


def forget_offered(table: Table, source: str) -> None:
    table.delete(f"held#{source}")
