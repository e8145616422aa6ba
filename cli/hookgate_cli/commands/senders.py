"""`senders`: search the built-in schemes, and say what one of them does."""

import re
from difflib import get_close_matches

import click

from hookgate import Scheme, builtin_names, get_scheme
from hookgate_cli.terminal.console import print_table, say
from hookgate_cli.terminal.flags import stack_options


@click.command()
@click.argument("word", required=False, default="")
@stack_options
def senders(word: str) -> None:
    """List the built-in schemes that mention WORD, and describe the one that is named so."""
    word = word.strip().lower()
    starts = re.compile(rf"\b{re.escape(word)}", re.IGNORECASE)
    found = [
        each
        for each in map(get_scheme, builtin_names())
        if starts.search(" ".join([each.name, each.note, *each.products]))
        or word in (product.replace(" ", "") for product in each.products)
    ]
    if not found:
        close = get_close_matches(word, builtin_names(), n=1, cutoff=0.8)
        hint = f"; did you mean '{close[0]}'?" if close else _NO_SCHEME
        raise click.ClickException(f"no built-in scheme mentions '{word}'{hint}")
    if word in builtin_names():
        for name, value in details(get_scheme(word)).items():
            say(f"{name:<24}{value}")
        others = [each.name for each in found if each.name != word]
        if others:
            say(f"{'See also':<24}{', '.join(others)}")
    else:
        rows = ([re.sub(r" at https:[^\s,]+", "", cell) for cell in summary(x)] for x in found)
        print_table([each.upper() for each in COLUMNS], rows)


_NO_SCHEME = "; use `token` if it signs nothing, or add one: hookgate docs schemes"
COLUMNS = ("Scheme", "Checked by", "Repeats known by", "Evidence")
_BLOCK_ALGORITHMS = {
    "jwt": "jwt",
    "jwt-fetched": "jwt-fetched",
    "jws-chain": "jws-chain",
    "apple": "jws-chain",
}


def summary(scheme: Scheme) -> list[str]:
    signature = scheme.signatures[0]
    how = _BLOCK_ALGORITHMS.get(signature.block, signature.algorithm)
    if not (signature.signs_body or how == "token" or signature.trusted_roots):
        how += ", body not signed"
    if scheme.dedup_key or scheme.delivery_id:
        repeats = "its fields" if scheme.dedup_key or scheme.distinct_by else "its ID"
        repeats += ", if present" if scheme.repeats_note else ""
    else:
        repeats = "nothing" if scheme.equal_bodies_are_distinct else "its body"
    return [scheme.name, how, repeats, ", ".join(scheme.evidence) or "documentation"]


def details(scheme: Scheme) -> dict[str, str]:
    signature = scheme.signatures[0]
    key = scheme.dedup_key or scheme.delivery_id
    origin = {"receiver": "you", "either": "either, or unknown"}.get(
        scheme.secret_from, "the sender"
    )
    found = {
        **dict(zip(COLUMNS, summary(scheme), strict=True)),
        "Signature": " or ".join(dict.fromkeys(each.location.text for each in scheme.signatures)),
        "Signed": repr(signature.signed.text)[1:-1] if signature.signed else "",
        "Dedup key": " and ".join(each.text for each in (key, scheme.distinct_by) if each),
        "Repeats get in because": scheme.repeats_note,
        "Event type": scheme.event_type.text if scheme.event_type else "none",
        "A captured request can": _exposure(scheme),
        "Secret from": origin if scheme.needs_secret else "nobody; it needs none",
        "Constants to set": ", ".join(scheme.needs_constants),
        "Waits": f"{scheme.timeout_seconds} s",
        "Retries": scheme.retries,
        "Note": scheme.note,
    }
    return {name: value for name, value in found.items() if value}


def _duration(seconds: int) -> str:
    size, unit = next(
        each for each in ((3600, "h"), (60, "min"), (1, "s")) if not seconds % each[0]
    )
    return f"{seconds // size} {unit}"


def _exposure(scheme: Scheme) -> str:
    signature = scheme.signatures[0]
    if signature.trusted_roots:
        return f"be queued again after {scheme.retention_seconds // 86400} days"
    if signature.algorithm == "token":
        return "give away the secret"
    window = (
        f" for {_duration(max(scheme.tolerance_seconds, scheme.retry_seconds))}"
        if signature.timestamp
        else " at any time"
    )
    if not signature.signs_body:
        window = " until its token expires" if "exp" in signature.claims else window
        first = ", if it arrives first" if scheme.replay_guard else ""
        return f"be altered in its unsigned parts and sent{window}{first}"
    key = scheme.dedup_key or scheme.delivery_id
    if any(each and not signature.covers(each) for each in (key, scheme.distinct_by)):
        found = f"be queued again under a new ID{window}"
    elif not key and scheme.equal_bodies_are_distinct:
        found = f"be queued again{window}"
    elif signature.timestamp:
        found = "do nothing"
    else:
        found = f"be queued again after {scheme.retention_seconds // 86400} days"
    if any(field.kind == "sorted_form" for slot in signature.slots for field in slot):
        found += "; move text between form fields"
    if "GET" in scheme.methods and not signature.signs_url:
        found += "; carry another query"
    unsigned_type = scheme.event_type and not signature.covers(scheme.event_type)
    return found + ("; claim another type" if unsigned_type else "")
