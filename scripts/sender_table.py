"""Write the table in docs/senders.md from the scheme data. `make generate` runs this."""

from pathlib import Path

from hookgate import Scheme, builtin_names, get_scheme

PAGE = Path(__file__).parents[1] / "docs/senders.md"
HEADING = (
    "| Scheme | Signed | Dedup key | A captured request can | Retries | Secret from | Evidence |"
)


def _duration(seconds: int) -> str:
    size, unit = next(
        each for each in ((3600, "h"), (60, "min"), (1, "s")) if not seconds % each[0]
    )
    return f"{seconds // size} {unit}"


def _code(text: str) -> str:
    return "`" + text.replace("|", "\\|") + "`"


def _dedup_key(scheme: Scheme) -> str:
    if key := scheme.dedup_key or scheme.delivery_id:
        return _code(key.text) + (
            f" and {_code(scheme.distinct_by.text)}" if scheme.distinct_by else ""
        )
    return "none" if scheme.equal_bodies_are_distinct else "the body"


def _exposure(scheme: Scheme) -> str:
    signature = scheme.signatures[0]
    if signature.signed is None:
        return "give away the secret"
    window = (
        f" for {_duration(max(scheme.tolerance_seconds, scheme.retry_seconds))}"
        if signature.timestamp
        else " at any time"
    )
    if not signature.signs_body:
        return f"carry another body{window}, if it arrives first"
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


def table() -> str:
    lines = [HEADING, "|---" * 7 + "|"]
    for scheme in map(get_scheme, builtin_names()):
        signed = scheme.signatures[0].signed
        cells = [
            f"`{scheme.name}`",
            _code(signed.text) if signed else "nothing",
            _dedup_key(scheme),
            _exposure(scheme),
            scheme.retries,
            {"receiver": "you", "either": "either, or unknown"}.get(scheme.secret_from, "sender"),
            ", ".join(scheme.evidence) or "documentation only",
        ]
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def updated(page: str) -> str:
    before, _, rest = page.partition(HEADING)
    return before + table() + "\n\n" + rest.partition("\n\n")[2]


if __name__ == "__main__":
    PAGE.write_text(updated(PAGE.read_text()))
