"""Whether this copy of hookgate is the one that the project's requirements.txt pins."""

import re
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote

from packaging.specifiers import InvalidSpecifier, SpecifierSet

from hookgate_cli.project import installation

REINSTALL = "pip install --force-reinstall -r requirements.txt"
_BY_NAME = re.compile(r"hookgate(?![\w.+-])\s*(?:\[.*?\])?([^;]*)", re.IGNORECASE)
_FILE = re.compile(r"(?<![\w.-])hookgate-(\d[^-/]*)(-py3-none-any\.whl|\.tar\.gz)")
_BARE_URL = re.compile(r"(?:-e\s+)?(git\+\S+(/hookgate(\.git)?(@\S+)?$|#egg=hookgate(?![\w-])))")
_INCLUDE = re.compile(r"(?:-[rc]|--requirement|--constraint)[\s=]*(.+)")


def unmet_pin() -> str | None:
    """The pin, if there is one and this copy is another."""
    for line in _lines(Path("requirements.txt"), set()):
        if not _is_met(line):
            return _without_login(line)
    return None


def _lines(path: Path, seen: set[Path]) -> Iterator[str]:
    """Without comments and hashes, and with the lines of each file that it includes."""
    if not path.is_file() or path.resolve() in seen:
        return
    seen.add(path.resolve())
    data = path.read_bytes()
    is_utf16 = data.startswith((b"\xff\xfe", b"\xfe\xff"))  # as PowerShell writes it
    for text in data.decode("utf-16" if is_utf16 else "utf-8-sig", "replace").splitlines():
        line = re.sub(r"(^|\s)(#|;|--hash|\\$).*", "", text).strip()
        included = _INCLUDE.fullmatch(line)
        if included:
            yield from _lines(path.parent / included[1], seen)
        else:
            yield line


def _is_met(line: str) -> bool:
    """True too of a line that is about some other package."""
    file = _FILE.search(line)
    if file:  # it may lie elsewhere on each machine
        return file[1] == installation.version()
    url = _BARE_URL.match(line)
    if url:
        return _is_an_origin(url[1])
    named = _BY_NAME.match(line)
    if not named:
        return True
    wanted = named[1].strip()
    if wanted.startswith("@"):
        return _is_an_origin(wanted[1:])
    try:
        return SpecifierSet(wanted).contains(installation.version(), prereleases=True)
    except InvalidSpecifier:
        return False


def _is_an_origin(url: str) -> bool:
    return _bare(url) in map(_bare, installation.origins())


def _bare(url: str) -> str:
    """Without a user name, a fragment or spaces."""
    return re.sub(r"#.*|\s", "", _without_login(unquote(url))).rstrip("/")


def _without_login(text: str) -> str:
    return re.sub(r"(?<=://)[^/]*@", "", text)
