"""`events = [...]`: which deliveries the user asked for. In doubt, a delivery is kept."""

import re
from fnmatch import fnmatchcase
from functools import lru_cache

from hookgate.signing.reading.field_template import Template
from hookgate.signing.reading.request import Request
from hookgate.signing.scheme import Scheme
from hookgate.signing.verifying.delivery import View

ANY_NAME = "*"  # as a synonym: this delivery could be of any type

# Beyond these, a delivery counts as one whose type cannot be read.
MAX_NAMES = 1000
MAX_NAMES_LENGTH = 32_768

_ANY_GAP = "[._]{0,3}"
_GAPS = {".": r"\.", "_": "[._]"}  # what each separator of a pattern matches, beside a *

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
    distinct = list(dict.fromkeys(filter(None, names + others)))
    if len(distinct) > MAX_NAMES or sum(map(len, distinct)) > MAX_NAMES_LENGTH:
        return []
    return with_synonyms(scheme, distinct)


def names_of_each_event(
    scheme: Scheme, request: Request, view: View | None = None
) -> list[list[str]]:
    """Like `names_of`, but apart for each kind of event in a batch."""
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
    distinct = dict.fromkeys(map(tuple, events))
    if sum(len(name) for names in distinct for name in names) > 4 * MAX_NAMES_LENGTH:
        return [[]]
    return [with_synonyms(scheme, list(names)) for names in distinct]


def with_synonyms(scheme: Scheme, names: list[str]) -> list[str]:
    prefix = scheme.event_prefix
    names = names + [name.removeprefix(prefix) for name in names if prefix and name != prefix]
    names += [each for name in names for each in scheme.event_synonyms.get(name.casefold(), ())]
    return [] if ANY_NAME in names else names


def keeps(patterns: tuple[str, ...], names: list[str]) -> bool:
    """For a source's filter, where matching too much loses nothing. A route must be stricter."""
    # So subscription.created also keeps customer.subscription.created.
    longer = tuple(f"*.{each}" for each in patterns if "." in each)
    if not any("." in _in_words(name) for name in names):  # so invoice.* keeps invoice_paid
        names = names + [_in_words(name).replace("_", ".") for name in names]
    return matches(patterns + longer, names)


def matches(patterns: tuple[str, ...], names: list[str]) -> bool:
    if not patterns or not names:
        return True
    for name in names:
        as_it_is = name.casefold()
        in_words = _in_words(name)
        for pattern in patterns:
            if _as_regex(pattern).fullmatch(in_words):
                return True
            if fnmatchcase(as_it_is, pattern.casefold().replace("[", "[[]")):
                return True
    return False


def _in_words(text: str) -> str:
    """With a dot between its parts, and an underscore between the words of one part."""
    text = re.sub("(?<=[a-z])(?=[A-Z])", "_", text).casefold()
    return re.sub("[-_ ]+", "_", re.sub("[./:]+", ".", text))


@lru_cache(maxsize=1024)
def _as_regex(pattern: str) -> re.Pattern[str]:
    """Senders spell one type in several ways, as orders/create and ORDERS_CREATE.

    So separators count only beside a `*`: pull_request.* must not match pull_request_review.edited.
    """
    pieces = _in_words(pattern).split("*")
    parts = []
    for position, piece in enumerate(pieces):
        letters = ["." if c == "?" else re.escape(c) for c in piece if c not in "._"]
        is_first = position == 0
        is_last = position == len(pieces) - 1
        before = _ANY_GAP if is_first else _GAPS.get(piece[:1], "")
        after = _ANY_GAP if is_last else _GAPS.get(piece[-1:], "")
        if piece.endswith(".") and pieces[position + 1 :] == [""]:
            after = r"(?:\.|\Z)"  # whoever writes push.* wants push as well
        part = before + _ANY_GAP.join(letters) + after if letters else _GAPS.get(piece[:1], "")
        if is_first:
            parts.append(part)
        elif is_last:
            parts.append(".*" + part)
        else:
            parts.append(f"(?>.*?{part})")  # never tried again, so the cost stays linear
    return re.compile("".join(parts), re.DOTALL)
