"""Rewrite what people paste as raw HTTP: bare headers, GitHub's delivery log, a curl command."""

import re
import shlex

from hookgate import HookgateError

_CURL_BODY = ("-d", "--data", "--data-raw", "--data-binary", "--json")


def as_http(raw: bytes) -> bytes | None:
    curl = re.match(rb"\s*(?:\$ )?(curl\s.*)", raw, re.DOTALL)
    if curl:
        return _from_curl(curl[1].decode("utf-8", "surrogateescape"))
    raw = re.sub(rb"\AHeaders\s*\n", b"", raw)
    if not re.match(rb"[\w. -]+:", raw):
        return None
    parts = re.split(rb"\r?\n(?:(?:\r?\n)?Payload\s*\n|\r?\n|(?=[{\[]))", raw, maxsplit=1)
    lines = []
    method = b"POST"
    url = b"/"
    for line in parts[0].splitlines():
        name, _, value = line.partition(b":")
        if name.lower() == b"request url":
            url = value.strip() or url
        elif name.lower() == b"request method":
            method = value.strip() or method
        else:
            lines.append(line)
    return b"\n".join([method + b" " + url, *lines, b"", b"".join(parts[1:])])


def _from_curl(command: str) -> bytes:
    if re.search(r"\s\$'", command):
        raise HookgateError(
            "the curl command uses $'...' quoting; pass --header and --body instead"
        )
    try:
        words = iter(shlex.split(re.sub(r"(?<=\s)\\\r?\n", "", command))[1:])
    except ValueError:
        raise HookgateError("the curl command has a quote that is not closed") from None
    method = "POST"
    url = "/"
    headers = []
    bodies = []
    for word in words:
        if word in ("-H", "--header"):
            headers.append(next(words, ""))
        elif word in _CURL_BODY:
            bodies.append(next(words, ""))
            if bodies[-1].startswith("@") and word != "--data-raw":
                raise HookgateError(
                    "the curl command reads a file; pass --header and --body instead"
                )
        elif word in ("-X", "--request"):
            method = next(words, "") or method
        elif re.match("https?://", word):
            url = word
    lines = [f"{method} {url}", *headers, "", "&".join(bodies)]
    return "\n".join(lines).encode("utf-8", "surrogateescape")
