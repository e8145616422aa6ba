"""`events = [...]`: which deliveries the user asked for. In doubt, a delivery is kept."""

import re
from fnmatch import fnmatchcase

from hookgate.signing.delivery import View
from hookgate.signing.field_template import Template
from hookgate.signing.request import Request
from hookgate.signing.scheme import Scheme

ANY_NAME = "*"  # as a synonym: this delivery could be of any type

# Habits from other pattern languages, none of which can match here.
_MISTAKES = (
    (r"[,;|]", 'holds several types; give each its own quotes, as in ["a.b", "c.d"]'),
    (r"[{}]", "has braces; it takes a type's name, with * and ? as wildcards"),
    (r"^!", "starts with !, but types cannot be excluded; list those that you want"),
    (r"^\^|\$$|\\|\.\+|^\(|^\.\*", "looks like a regular expression; only * and ? are special"),
    (r"^\[.*\]$|[\"'`\u2018\u2019\u201c\u201d]", "has stray quotes or brackets"),
    (r"[./]\S*\s+\S*[./]", "holds several types; give each its own quotes"),
    (r"\.$", "ends in a dot; add * to match all that starts so"),
)


def mistake_in(pattern: str, scheme: Scheme) -> str | None:
    """Why this pattern can match nothing that the sender sends."""
    if not pattern.isprintable():
        return "holds an invisible character, such as a no-break space"
    # A scheme may itself join a type's parts with any character.
    joiners = re.sub(r"\{[^{}]*\}|\.", "", scheme.event_type.text if scheme.event_type else "")
    for mistake, problem in _MISTAKES:
        if re.search(mistake, "".join(c for c in pattern if c not in joiners)):
            return problem
    if not scheme.event_pattern.fullmatch(re.sub("[*?]", "aaaa", pattern)):
        return f"cannot be a type of '{scheme.name}'; only * and ? are special"
    return None


def names_of(scheme: Scheme, request: Request, view: View | None = None) -> list[str]:
    """Every name by which a filter may ask for this delivery. Empty if it could be anything.

    `view` is a Delivery's. A stored message has been through that check, and needs none.
    """

    def read(template: Template) -> list[str]:
        return template.items(view(template) if view else request)

    names = read(scheme.event_type) if scheme.event_type else [""]
    if not all(names):
        return []
    others = [name for template in scheme.event_names for name in read(template)]
    if not all(others) and request.is_too_complex:
        return []
    return with_synonyms(scheme, list(dict.fromkeys(filter(None, names + others))))


def names_of_each_event(
    scheme: Scheme, request: Request, view: View | None = None
) -> list[list[str]]:
    """Like `names_of`, but apart for each event of a batch."""
    if not (scheme.event_type and names_of(scheme, request, view)):
        return [[]]
    templates = (scheme.event_type, *scheme.event_names)
    types, *others = (each.items(view(each) if view else request) for each in templates)
    events = [[name] for name in types]
    for names in others:
        if len(names) == 1:  # it names the whole request
            names = names * len(events)
        if len(names) == len(events):
            for event, name in zip(events, names, strict=True):
                event += [name] if name else []
    return [with_synonyms(scheme, names) for names in events]


def with_synonyms(scheme: Scheme, names: list[str]) -> list[str]:
    prefix = scheme.event_prefix
    names = names + [name.removeprefix(prefix) for name in names if prefix and name != prefix]
    names += [each for name in names for each in scheme.event_synonyms.get(name.casefold(), ())]
    return [] if ANY_NAME in names else names


def keeps(patterns: tuple[str, ...], names: list[str]) -> bool:
    """For a source's filter, where matching too much loses nothing. A route must be stricter."""
    # So subscription.created also keeps customer.subscription.created.
    longer = tuple(f"*.{each}" for each in patterns if "." in each)
    return matches(patterns + longer, names)


def matches(patterns: tuple[str, ...], names: list[str]) -> bool:
    if not patterns or not names:
        return True
    return any(_match(each.casefold(), name) for name in names for each in patterns)


def _match(pattern: str, name: str) -> bool:
    in_words = re.sub("(?<=[a-z])(?=[A-Z])", "_", name).casefold()
    name = name.casefold()
    if "*" in pattern or "?" in pattern:
        literal = pattern.replace("[", "[[]")
        return (
            fnmatchcase(name, literal)
            or fnmatchcase(name.replace("/", "_"), literal)  # ORDERS_* for orders/create
            or fnmatchcase(in_words, literal)  # BUILD_* for buildUploadStateUpdated
            or fnmatchcase(name, re.sub("[:/]", ".", literal))  # issues:* for issues.opened
            or pattern == name + ".*"  # whoever writes push.* wants push as well
        )
    # Senders spell one type in several ways, as orders/create and ORDERS_CREATE.
    return _letters(pattern) == _letters(name)


def _letters(text: str) -> str:
    return re.sub(r"[-_./: ]", "", text)
