"""What an app answered, as one line of text, and what to do about it."""

import re
from html.parser import HTMLParser

from hookgate.aws.storage.journeys import REDIRECTS_TO, Attempt

MOST_CHARACTERS = 160
_REFUSED_HOST = re.compile(
    r"(?i)DisallowedHost|invalid (http_)?host|blocked hosts?|host .{0,80}is not (allowed|trusted)"
)
_ABOUT_CSRF = re.compile("(?i)csrf|authenticity.?token")
_DJANGO_WANTS_A_SLASH = re.compile(r"RuntimeError\s+at /[^\s<]*[^/\s<][\s<]")
_ABOUT_A_SIGNATURE = re.compile("(?i)signature|hmac|verif")
_FOR_ERRORS = {
    "ConnectionRefusedError": "Nothing listens at that address. Is the app running, on that port?",
    "gaierror": "Its host name was not found. Check the route's `to`.",
    "SSLCertVerificationError": "Its certificate must be valid, and from a public authority.",
    "TimeoutError": "Check any firewall. If the app is only slow, raise timeout_seconds.",
}


class _Words(HTMLParser):
    """A page's text up to its first line break, which is where a stack trace starts."""

    def __init__(self) -> None:
        super().__init__()
        self.pieces: list[str] = []
        self._has_ended = False

    def handle_starttag(self, tag: str, attrs: object) -> None:
        self._has_ended |= tag == "br" and bool(self.pieces)

    def handle_data(self, data: str) -> None:
        if data.strip() and not (self._has_ended or self.cdata_elem in ("script", "style")):
            self.pieces.append(" ".join(data.split()))


def one_line(reply: str | None) -> str:
    text = reply or ""
    if re.match(r"(?i)\s*<(!doctype html|html|head|body|h1|title|pre)\b", text):
        words = _Words()
        words.feed(text)
        pieces: list[str] = []
        for piece in words.pieces:
            if not any(f" {piece.strip('()')} " in f" {earlier} " for earlier in pieces):
                pieces.append(piece)
        # A title such as "Error" is often only the start of what follows it.
        if len(pieces) > 1 and pieces[0] in pieces[1]:
            del pieces[0]
        text = ": ".join(pieces).replace(".: ", ". ")
    text = " ".join(text.split())
    return text if len(text) <= MOST_CHARACTERS else text[: MOST_CHARACTERS - 3] + "..."


def describe_attempt(attempt: Attempt) -> str:
    words = [attempt.status or attempt.error or "taken", f"{attempt.milliseconds} ms"]
    return "  ".join(map(str, [*words, one_line(attempt.reply)])).strip()


def advice(attempt: Attempt) -> str | None:
    """For the common failures."""
    status = attempt.status or 0
    reply = attempt.reply or ""
    if attempt.error:
        return next((text for name, text in _FOR_ERRORS.items() if name in attempt.error), None)
    if 300 <= status < 400:
        if reply.startswith(REDIRECTS_TO) and reply.endswith("/"):
            return (
                "A redirect is never followed. If only the last slash differs, add it to the URL."
            )
        return "A redirect is never followed. Use the URL that it leads to, unless that is a login."
    if status == 413:
        return "Raise the app's limit on a body's size. Express's is 100 KB unless you set `limit`."
    remedy = why_turned_away(attempt)
    if remedy:
        return remedy
    if status == 500 and _DJANGO_WANTS_A_SLASH.search(reply):
        return "If the app's path ends in a slash, add that to the URL."
    if status == 401 or (status >= 400 and _ABOUT_A_SIGNATURE.search(reply)):
        return "The app may have another secret than the one that signed this."
    if status in (404, 405):
        return "Check the URL's path. Some apps also answer this way to an unknown event type."
    if status == 400 and not reply:
        return (
            "The app gives no reason. To see if it has the right secret, use `hookgate route test`."
        )
    return None


def why_turned_away(attempt: Attempt) -> str | None:
    """What to do if the app's framework refused the request before the handler saw it."""
    reply = attempt.reply or ""
    if _REFUSED_HOST.search(reply):
        return "The app refuses this host name. Add it to the app's allowed hosts."
    if attempt.status in (403, 419, 422) and _ABOUT_CSRF.search(one_line(reply)):
        return "Exempt this path from the app's CSRF check. The signature protects it."
    if attempt.status == 400 and "Bad Request (400)" in reply:
        return "Django answers this way to a host name that is not in ALLOWED_HOSTS."
    return None
