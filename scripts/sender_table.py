"""Write the tables in docs/senders.md from the scheme data. `make generate` runs this."""

import re
from pathlib import Path

from hookgate import builtin_names, get_scheme
from hookgate_cli.commands.senders import COLUMNS, summary

PAGE = Path(__file__).parents[1] / "docs/senders.md"
HEADING = f"| {' | '.join(COLUMNS)} |"


def table() -> str:
    lines = [HEADING, "|---" * len(COLUMNS) + "|"]
    for name, *cells in (summary(get_scheme(each)) for each in builtin_names()):
        link = f"[{name}](../layers/verifier/hookgate/schemes/{name}.toml)"
        cells[-1] = re.sub(r"(\w+ vector) at ([^\s,]+)", r"[\1](\2)", cells[-1])
        lines.append(f"| {' | '.join([link, *cells])} |")
    return "\n".join(lines)


REPEATS_HEADING = "| Scheme | Repeats get in | Because |"


def repeats_table() -> str:
    lines = [REPEATS_HEADING, "|---|---|---|"]
    schemes = [each for each in map(get_scheme, builtin_names()) if each.repeats_note]
    for which in ("always", "sometimes"):
        for each in schemes:
            if (which == "always") == (not (each.dedup_key or each.delivery_id)):
                lines.append(f"| `{each.name}` | {which} | {each.repeats_note} |")
    return "\n".join(lines)


def updated(page: str) -> str:
    for heading, text in ((HEADING, table()), (REPEATS_HEADING, repeats_table())):
        before, _, rest = page.partition(heading)
        page = before + text + "\n\n" + rest.partition("\n\n")[2]
    return page


if __name__ == "__main__":
    PAGE.write_text(updated(PAGE.read_text()))
