"""Paths into parsed JSON, such as `data.id` and `events[].id`."""

from hookgate.signing.reading.request import Value


def json_steps(path: str) -> list[str]:
    return [step for step in path.replace("[]", ".[].").split(".") if step]


def json_nodes(document: object, steps: list[str]) -> list[object]:
    """What a path leads to: one node, or one for each item past a `[]`. None marks a gap."""
    nodes = [document]
    for step in steps:
        if step == "[]":
            lists = (node if isinstance(node, list) else [None] for node in nodes)
            nodes = [item for items in lists for item in items]
        else:
            nodes = [node.get(step) if isinstance(node, dict) else None for node in nodes]
    return nodes


def json_at(document: object, steps: list[str]) -> Value:
    values = [n if isinstance(n, str) and n.strip() else "" for n in json_nodes(document, steps)]
    if not any(values):
        return None
    if "[]" not in steps:
        return values[0]
    # A batch's values get joined with commas, and two batches must never read the same.
    return [value.replace("%", "%25").replace(",", "%2C") for value in values]
