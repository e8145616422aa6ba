"""What an unsigned set-up request offered."""


def held_item(source: str) -> dict[str, dict[str, str]]:
    return {"pk": {"S": f"held#{source}"}}
