"""Write the table in docs/senders.md from the scheme data. `make generate` runs this."""

from pathlib import Path

from hookgate import builtin_names, get_scheme
from hookgate_cli.commands.senders import COLUMNS, summary

PAGE = Path(__file__).parents[1] / "docs/senders.md"
HEADING = f"| {' | '.join(COLUMNS)} |"


def table() -> str:
    lines = [HEADING, "|---" * len(COLUMNS) + "|"]
    for name, *cells in (summary(get_scheme(each)) for each in builtin_names()):
        link = f"[{name}](../layers/verifier/hookgate/schemes/{name}.toml)"
        lines.append(f"| {' | '.join([link, *cells])} |")
    return "\n".join(lines)


def updated(page: str) -> str:
    before, _, rest = page.partition(HEADING)
    return before + table() + "\n\n" + rest.partition("\n\n")[2]


if __name__ == "__main__":
    PAGE.write_text(updated(PAGE.read_text()))
