"""Find text in a body, however JSON or a form has escaped it."""

import json
import re
from urllib.parse import unquote_plus

from hookgate.aws import Message

# A surrogate pair is two escapes, and one character.
_ESCAPE = re.compile(r'\\u[dD][89abAB]\w{2}\\u[dD][c-fC-F]\w{2}|\\u[0-9a-fA-F]{4}|\\["\\/bfnrt]')
LAYERS = 3  # JSON is often the text of a field of other JSON, as in SNS


def contains(message: Message, wanted: str) -> bool:
    body = message.body.decode(errors="replace")
    texts = [body]
    if "urlencoded" in message.headers.get("content-type", ""):
        texts.append(unquote_plus(body))
    query = message.query or message.unsigned_query
    if query:
        texts.append(unquote_plus(query))
    return any(_holds(text, wanted) for text in texts)


def _holds(text: str, wanted: str) -> bool:
    for _ in range(LAYERS):
        if wanted in text or "\\" not in text:
            break
        text = _ESCAPE.sub(_unescaped, text)
    return wanted in text


def _unescaped(found: re.Match[str]) -> str:
    try:
        return str(json.loads(f'"{found[0]}"'))
    except ValueError:
        return found[0]
