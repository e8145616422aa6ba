"""Costly requests for any scheme, worked out from the fields that its templates read."""

import json
from contextlib import suppress

from hookgate import SignedRequest, Source
from hookgate.signing.reading import request as parsing
from hookgate.signing.reading.json_paths import json_steps
from testkit.senders import DECLARED, SENDERS, declared, deliver, secret_for
from testkit.world import World

PATTERNS = json.dumps([f"a{n}.*.b*" for n in range(5)] + [f"type{n}.created" for n in range(5)])
HEADERS = {f"h{n}": "1" for n in range(1000)}  # about all that API Gateway lets through
ALL_SCHEMES = sorted(SENDERS.keys() | DECLARED.keys())


def world_for(name):
    """With the archive on, and ten patterns on a route if the scheme has types."""
    toml = declared.SOURCES if name in DECLARED else f'[sources.{name}]\nscheme = "{name}"\n'
    toml = "defaults.archive = true\n" + toml
    if World(toml).sources[name].scheme.event_type:
        toml += f'[routes.r]\nto = "bus"\nsources = ["{name}"]\nevents = {PATTERNS}\n'
    return World(toml).store(name)


def paths_read(source: Source):
    scheme = source.scheme
    templates = [scheme.delivery_id, scheme.dedup_key, scheme.distinct_by, scheme.event_type]
    templates += [*scheme.event_names, *(t for each in scheme.handshakes for t, _ in each.when)]
    paths = [path for each in filter(None, templates) for f in each.fields for path in f.json_paths]
    for way in scheme.signatures:
        fields = [*way.location.fields, *(field for slot in way.slots for field in slot)]
        each = "notificationItems[].NotificationRequestItem" if way.block == "adyen" else way.each
        paths += [json_steps(each) + path for field in fields for path in field.json_paths]
    return list(dict.fromkeys(map(tuple, paths)))


def _document(paths, count, value_at):
    """JSON with a value at each path, whose innermost lists have `count` items."""

    def build(wanted, n):
        if ended := [whole for whole, rest in wanted if not rest]:
            return value_at(ended[0], n)
        below = {}
        for whole, rest in wanted:
            below.setdefault(rest[0], []).append((whole, rest[1:]))
        if "[]" not in below:
            return {step: build(each, n) for step, each in below.items()}
        is_innermost = not any("[]" in rest for _, rest in below["[]"])
        return [build(below["[]"], item) for item in range(count if is_innermost else 1)]

    return json.dumps(build([(path, path) for path in paths], 0), separators=(",", ":")).encode()


def _bodies(source, size):
    paths = paths_read(source)
    batched = [path for path in paths if "[]" in path]
    places = {path[-1] for field in source.scheme.token_places for path in field.json_paths}

    def short(path, n):
        return secret_for(source.name) if path[-1] in places else f"aB{n}"

    def long(length, where):
        return lambda path, n: (
            "aB" * (length // 2) if path in where and path[-1] not in places else short(path, n)
        )

    yield "many fields", b"a=%41&" * (size // 6)
    if paths:
        yield "long fields", _document(paths, 1, long(size // len(paths) - 200, paths))
    for path in batched:
        alone = [each for each in paths if each not in batched]
        start = path[: len(path) - path[::-1].index("[]")]
        most = min(size // 4, parsing.MAX_JSON_MARKS - 50)
        yield f"empty items at {'.'.join(start)}", _document([start], most, lambda *_: 0)
        wanted = list(dict.fromkeys([path, *alone, *(p for p in batched if p[-1] in places)]))
        one = _document(wanted, 2, short)
        marks = sum(map(one.count, b",:[{"))
        count = min(size // len(one), parsing.MAX_JSON_MARKS // marks)
        beside = long(size // 4 // max(1, len(alone)), alone)
        yield f"many items at {'.'.join(path)}", _document(wanted, count, short)
        yield (
            f"fairly long fields beside {'.'.join(path)}",
            _document(wanted, count, long(30_000 // max(1, len(alone)), alone)),
        )
        yield f"long fields beside {'.'.join(path)}", _document(wanted, count, beside)


def costly_requests(source, size):
    """Each body from a stranger, and signed too if the sender's formula takes any body."""
    honest = deliver(source.name)
    for title, body in dict(_bodies(source, size)).items():
        headers = {**HEADERS, **honest.headers}
        yield f"{title}, unsigned", SignedRequest(headers, body, honest.url, "POST")
        with suppress(ValueError):
            yield f"{title}, signed", deliver(source.name, body=body, headers=HEADERS)


def awkward_secrets(size):
    """A tenant chooses both its secret and its body."""
    for secret, filler in (
        ("\\" * 20 + "x", "\\"),
        ("/" * 500 + "x", "/"),
        ("a+" * 250 + "x", "a+"),
    ):
        yield secret, filler.encode() * (size // len(filler))
