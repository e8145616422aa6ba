"""Make what `sam build` makes in a clone, from the installed package."""

import hashlib
import re
import shutil
import subprocess
import sys
from pathlib import Path

import click

import hookgate
from hookgate_cli.project.installation import STACK_FILES

TARGET = Path(".aws-sam/build")
BUILT_SOURCES = TARGET / "VerifierLayer/python/sources.toml"
STAMP = TARGET / ".fingerprint"
LIBRARY = Path(hookgate.__file__).parent
LAYER = STACK_FILES / "layers/verifier"
_ASK_VERSION = "import sys; sys.exit(sys.implementation.cache_tag != 'cpython-313')"


def is_current(*, has_bytecode: bool) -> bool:
    """Whether the last build is whole, and would be made the same again, but for sources.toml."""
    expected = _fingerprint(has_bytecode=has_bytecode) + _contents()
    return STAMP.exists() and STAMP.read_text() == expected


def is_by_another_copy() -> bool:
    """Whether another version of hookgate made the last build. `sam build` leaves no stamp."""
    if not STAMP.exists():
        return False
    ours = (_fingerprint(has_bytecode=True), _fingerprint(has_bytecode=False))
    return not STAMP.read_text().startswith(ours)


def refuse_another_apps_folder(folder: Path) -> None:
    """There, `sam deploy` would replace that app's resources with ours."""
    templates = [folder / f"template.{end}" for end in ("yaml", "yml", "json")]
    theirs = [
        path
        for path in (*templates, folder / TARGET / "template.yaml")
        if path.exists() and b"hookgate, a webhook inbox" not in path.read_bytes()
    ]
    if not (folder / "sources.toml").exists():
        theirs += folder.glob("samconfig.*")
    if theirs:
        raise click.ClickException(
            f"{theirs[0]} belongs to another stack, so hookgate needs a folder of its own: "
            "hookgate init webhooks"
        )


def python_of_lambda() -> str | None:
    """The path of a Python 3.13. Only that version can make its bytecode."""
    if sys.implementation.cache_tag == "cpython-313":
        return sys.executable
    for command in (["python3.13"], ["py", "-3.13"]):
        if shutil.which(command[0]):  # it may be a version manager's stand-in, which fails
            code = f"import sys; print(sys.executable); {_ASK_VERSION}"
            done = subprocess.run([*command, "-c", code], capture_output=True, text=True)
            if not done.returncode:
                return done.stdout.strip()
    return None


def _fingerprint(*, has_bytecode: bool) -> str:
    """Of all that goes into a build, except sources.toml."""
    paths = [Path(__file__), STACK_FILES / "template.yaml"]
    paths += [LAYER / "build_layer.py", LAYER / "requirements.txt"]
    paths += sorted([*LIBRARY.rglob("*"), *(STACK_FILES / "functions").rglob("*")])
    digest = hashlib.sha256(str(has_bytecode).encode())
    for path in paths:
        if path.is_file() and path.suffix != ".pyc":
            digest.update(path.name.encode() + hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()


def _contents() -> str:
    """A digest of the last build's names and sizes, so that a damaged one is made again."""
    changing = (".fingerprint", "sources.toml")
    paths = [path for path in TARGET.rglob("*") if path.is_file() and path.name not in changing]
    listing = sorted(f"{path} {path.stat().st_size}" for path in paths)
    return hashlib.sha256("\n".join(listing).encode()).hexdigest()


def build_all(sources: Path, python: str | None) -> None:
    """Beside the last build, so that a failure leaves no half of one for `sam deploy` to find."""
    draft = TARGET.with_name("hookgate-draft")
    shutil.rmtree(draft, ignore_errors=True)
    command: list[str | Path] = [sys.executable, LAYER / "build_layer.py", draft / "VerifierLayer"]
    command += ["--sources", sources, "--compile-with", python or ""]
    if subprocess.run(command).returncode:
        raise click.ClickException("the layer could not be built; the reason is above")
    add_functions(draft)
    if TARGET.exists():
        shutil.rmtree(TARGET)
    draft.rename(TARGET)
    STAMP.write_text(_fingerprint(has_bytecode=bool(python)) + _contents())


def add_functions(build: Path) -> None:
    """Write the template and each function's code: all of a build but its layer."""
    template, functions = _built_template()
    for name, folder in functions.items():
        ignore = shutil.ignore_patterns("__pycache__")
        shutil.copytree(STACK_FILES / folder, build / name, ignore=ignore)
    (build / "template.yaml").write_text(template, "utf-8")


def _built_template() -> tuple[str, dict[str, str]]:
    """With each resource's code in a folder of its own name. Also gives each function's source."""
    lines = []
    functions = {}
    resource = ""
    for line in (STACK_FILES / "template.yaml").read_text("utf-8").splitlines():
        heading = re.match(r"  (\w+):", line)
        if heading:
            resource = heading[1]
        code = re.fullmatch(r"( +(CodeUri|ContentUri): )(\S+)", line)
        if code:
            line = code[1] + resource
            if code[2] == "CodeUri":
                functions[resource] = code[3]
        # The layer is built. A parent template's `sam build` must not try that again.
        if "BuildMethod:" not in line:
            lines.append(line)
    return "\n".join([*lines, ""]), functions
