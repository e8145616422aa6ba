"""The ways in which senders respell a URL before signing it."""

import re
from collections.abc import Callable


def either_port(url: str) -> list[str]:
    parts = re.fullmatch(r"(https?)://(?:[^/?@]*@)?([^/?]*?)(:\d{1,5})?([/?].*)?", url, re.DOTALL)
    if not parts:
        return [url]
    scheme, host, port, rest = parts.groups("")
    if port:
        return [f"{scheme}://{host}{port}{rest}", f"{scheme}://{host}{rest}"]
    port = ":443" if scheme == "https" else ":80"
    return [f"{scheme}://{host}{rest}", f"{scheme}://{host}{port}{rest}"]


def decode_reserved(url: str) -> list[str]:
    return [re.sub("%(3[ABF]|2[14789ACF]|40)", lambda m: chr(int(m[1], 16)), url), url]


URL_RULES: dict[str, Callable[[str], list[str]]] = {
    "either-port": either_port,
    "decode-reserved": decode_reserved,
}


def url_spellings(url: str, rules: tuple[str, ...]) -> list[str]:
    """Each URL that the sender may have signed, the likeliest first."""
    urls = [url]
    for rule in rules:
        urls = [spelling for each in urls for spelling in URL_RULES[rule](each)]
    return list(dict.fromkeys(urls))
