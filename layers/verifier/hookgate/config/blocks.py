"""The options of signing/verifying/blocks/, and the combinations that would be unsafe."""

import re
from collections.abc import Callable
from typing import Any

from hookgate.config.strict_toml import TomlTable
from hookgate.signing.reading.field_template import Template
from hookgate.signing.verifying.requirements import CONSTANT

# For each block, the options that it needs, and those that it may have.
_OPTIONS: dict[str, tuple[set[str], set[str]]] = {
    "none": (set(), set()),
    "each-item": ({"each"}, set()),
    "certificate": ({"keys_from", "keys_allowed"}, set()),
    "jwt": (set(), {"claims", "claim_for_body"}),
    "jwt-fetched": ({"keys_from", "claims"}, {"claim_for_body"}),
    "jws-chain": ({"trusted_roots"}, {"chain_extensions"}),
    "adyen": (set(), set()),
    "apple": ({"trusted_roots"}, {"chain_extensions"}),
    "sns": (set(), set()),
}
# These know by themselves what is signed, and with which algorithm.
SELF_CONTAINED = ("jwt", "jwt-fetched", "jws-chain", "adyen", "apple", "sns")
BLOCK_OPTIONS = (
    *("block", "each", "claims", "claim_for_body"),
    *("keys_from", "keys_allowed", "trusted_roots", "chain_extensions"),
)


def block_settings(table: TomlTable, template: Callable[[str], Template | None]) -> dict[str, Any]:
    block = table.choice("block", _OPTIONS, "none")
    needed, allowed = _OPTIONS[block]
    for option in BLOCK_OPTIONS[1:]:
        if option in needed and not table.values.get(option):
            raise table.error(option, f'is needed with block = "{block}"')
        if table.values.get(option) and option not in needed | allowed:
            raise table.error(option, "has no effect with this block, or without one")
    if block == "none":
        return {}
    algorithm = table.get("algorithm", "").strip().lower()
    if block in SELF_CONTAINED and algorithm:
        raise table.error("algorithm", "cannot be set: the block fixes it")
    if block == "certificate" and not algorithm.startswith("rsa-"):
        raise table.error("algorithm", "must be rsa-sha256 or rsa-sha1 with a certificate")
    keys_from = table.get("keys_from", "")
    allowed_addresses = checked_pattern(table, "keys_allowed", table.get("keys_allowed", ""))
    if keys_from and not (allowed_addresses or keys_from).startswith("https://"):
        raise table.error(
            "keys_allowed" if allowed_addresses else "keys_from", "must start with https://"
        )
    return {
        "block": block,
        "each": table.get("each", ""),
        "claims": {
            k: checked_pattern(table, "claims", v) for k, v in table.mapping("claims").items()
        },
        "claim_for_body": table.get("claim_for_body", ""),
        "keys_from": template("keys_from") if block == "certificate" else keys_from,
        "keys_allowed": allowed_addresses,
        "trusted_roots": table.texts("trusted_roots"),
        "chain_extensions": table.texts("chain_extensions"),
    }


def checked_pattern(table: TomlTable, option: str, pattern: str) -> str:
    try:
        re.compile(CONSTANT.sub("(?:x)", pattern), re.DOTALL | re.ASCII)
    except (re.error, ValueError, RecursionError, OverflowError) as error:
        raise table.error(option, f"is not a regular expression: {error}") from None
    return pattern
