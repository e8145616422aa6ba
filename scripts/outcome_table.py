"""Write the table of outcomes in docs/troubleshooting.md."""

import re
from pathlib import Path

from hookgate.aws.gateway import STATUSES
from hookgate_cli.terminal.outcomes import meanings

PAGE = Path(__file__).parents[1] / "docs/troubleshooting.md"


def table() -> str:
    rows = [f"| {STATUSES[code]} | `{code}` | {text} |" for code, text in meanings().items()]
    return "\n".join(["| Status | Code | Meaning, and what to do |", "|---|---|---|", *rows])


if __name__ == "__main__":
    PAGE.write_text(re.sub(r"\| Status \|.*(\n\|.*)*", lambda _: table(), PAGE.read_text()))
