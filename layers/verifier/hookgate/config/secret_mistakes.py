"""Notice a value that plainly is not a signing secret, before it is stored. It is never quoted."""

import re

from hookgate.signing.scheme import Scheme

_MISTAKES = (
    (r"""(?s)^(["'`\u2018\u201c]).*["'`\u2019\u201d][,;]?$""", "has quotes around it"),
    (
        r"^(export +)?([A-Z][A-Z0-9_]{3,}|\w*(?i:secret|token|_key)) *(=|: ) *[^=]",
        "starts with NAME=",
    ),
    (r"\S[\r\n]+\s*\S", "has more than one line"),
    (r"""^["'][\w+/=-]+$|^[\w+/=-]+["']$""", "has a stray quote"),
    (r"(?s)whsec_.*whsec_", "holds whsec_ twice; store a second secret with --add"),
    (r"\s#\s", "ends in a comment"),
    (r"^(null|None|undefined)$", "is what a script prints when it has no value"),
    (r"(?i)^(y|n|yes|no|q|quit|exit|ok)$", "looks like the answer to some other question"),
    (r"^wh(sec|pk)_\S*\s", "has a space inside it"),
    (r"^Bearer xox|^Bearer [sr]k_", "is an Authorization header"),
    (r"^https?://", "is a URL"),
    (r"[*\u2022\u25cf]{4}|\.\.\.|\u2026", "is masked or cut short; reveal it before you copy it"),
    (
        r"^<[\w -]+>$|^\$\{?[A-Z_][A-Z0-9_]*\}?$",
        "is a placeholder, or a variable that was not expanded",
    ),
    (r'^\[\s*"', 'is a bare list; write {"secret": ["...", "..."]}'),
    (r"[\x00-\x08\x1b\u200b-\u200f\u2060\ufeff]", "holds an invisible character"),
)


def mistake_in_secret(text: str, scheme: Scheme | None = None) -> str | None:
    text = text.strip()
    if scheme and scheme.signatures[0].key_encoding == "pem":
        return None  # it has several lines, and is refused elsewhere unless it is a key
    for mistake, problem in _MISTAKES:
        if re.search(mistake, text):
            return problem
    if scheme is None:
        return None
    for start, what in scheme.wrong_secrets.items():
        if start.match(text):
            return f"looks like {what}, not the signing secret of '{scheme.name}'"
    if not text.startswith(scheme.secret_prefix) or text == scheme.secret_prefix:
        return f"is not {scheme.secret_prefix}..., as a signing secret of '{scheme.name}' is"
    return None
