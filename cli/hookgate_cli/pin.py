"""Whether this copy of hookgate is the one that the project's requirements.txt pins."""

import re
from pathlib import Path
from urllib.parse import unquote

from packaging.specifiers import InvalidSpecifier, SpecifierSet

from hookgate_cli import installation

REINSTALL = "pip install --force-reinstall -r requirements.txt"
_BY_NAME = re.compile(r"hookgate(?![\w.-])\s*(?:\[.*?\])?([^;]*)", re.IGNORECASE)
_WHEEL = re.compile(r"hookgate-([^-/]+)-py3-none-any\.whl")


def unmet_pin() -> str | None:
    """The pin, if there is one and this copy is another."""
    path = Path("requirements.txt")
    if not path.exists():
        return None
    data = path.read_bytes()
    is_utf16 = data.startswith((b"\xff\xfe", b"\xfe\xff"))  # as PowerShell writes it
    for line in data.decode("utf-16" if is_utf16 else "utf-8-sig", "replace").splitlines():
        pin = re.sub(r"(^|\s)(#|--hash|\\$).*", "", line).strip()
        if not _is_met(pin):
            return _without_login(pin)
    return None


def _is_met(line: str) -> bool:
    """True too of a line that is about some other package."""
    if wheel := _WHEEL.search(line):  # it may lie elsewhere on each machine
        return wheel[1] == installation.version()
    named = _BY_NAME.match(line)
    if not named:
        return True
    wanted = named[1].strip()
    if wanted.startswith("@"):
        return _bare(wanted[1:]) in map(_bare, installation.origins())
    try:
        return SpecifierSet(wanted).contains(installation.version(), prereleases=True)
    except InvalidSpecifier:
        return False


def _bare(url: str) -> str:
    """Without a user name, a fragment or spaces."""
    return re.sub(r"#.*|\s", "", _without_login(unquote(url))).rstrip("/")


def _without_login(text: str) -> str:
    return re.sub(r"(?<=://)[^/]*@", "", text)
