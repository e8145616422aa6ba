"""Headers that a user adds to a forwarded request, and names that suggest a credential."""

import re

CREDENTIAL = re.compile(
    r"signature|hmac|secret|passw|cookie|credential|authoriz|authentic|jwt|api[-_]?key"
    r"|token|(^|[-_])(auth|sig)($|[-_])|(access|private|shared|subscription)[-_]key"
)
_CREDENTIAL_VALUE = re.compile(
    r"(?i:bearer|basic|token) +\S|whsec_|[sr]k_(live|test)_|gh[ps]_|xox[bp]-"
)
HEADER_NAME = re.compile(r"[\w!#$%&'*+.^`|~-]+", re.ASCII)
_OURS = re.compile(
    r"host|connection|content-length|transfer-encoding|te|trailer|upgrade|expect"
    r"|x-hookgate-(key|source|tenant)|webhook-(id|timestamp|signature)"
)


def mistake_in_header(name: str, value: str) -> str | None:
    """It never quotes the value."""
    if not HEADER_NAME.fullmatch(name):
        return "is not a header's name"
    if _OURS.fullmatch(name.lower()):
        return "is set by hookgate itself"
    if not (value.strip() and value.isprintable()):
        return "needs one line of text as its value"
    return None


def looks_like_credential(name: str, value: str) -> bool:
    is_named_so = CREDENTIAL.search(name.lower()) or name.lower().endswith("-key")
    return bool(is_named_so or _CREDENTIAL_VALUE.match(value.strip()))
