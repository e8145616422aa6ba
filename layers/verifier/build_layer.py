"""Build the layer, for `sam build` and `hookgate build` alike.

Beyond what SAM's Python builder does, this:

- stops the build on a mistake in sources.toml;
- adds bytecode, which Lambda's read-only disk would otherwise recompile at every cold start;
- holds native code for both architectures, so the layer fits any function that attaches it.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import hookgate
from hookgate.config.sources import open_sources

HERE = Path(__file__).parent


def install(machine: str, target: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        # Amazon Linux 2023 has glibc 2.34.
        tags = ["manylinux2014", "manylinux_2_28", "manylinux_2_34"]
        command = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-compile"]
        command += ["--only-binary=:all:", "--target", folder, "-r", str(HERE / "requirements.txt")]
        command += ["--python-version=3.13", "--implementation=cp", "--disable-pip-version-check"]
        command += [f"--platform={tag}_{machine}" for tag in tags]
        if subprocess.run(command).returncode:
            sys.exit("pip could not fetch the layer's packages")
        # Python looks first for the suffix that names its own machine, so the two can coexist.
        for library in list(Path(folder).rglob("*.abi3.so")):
            suffix = f".cpython-313-{machine}-linux-gnu.so"
            library.rename(library.with_name(library.name.replace(".abi3.so", suffix)))
        ignore = shutil.ignore_patterns("bin", "RECORD")  # these name the folder they were built in
        shutil.copytree(folder, target, ignore=ignore, dirs_exist_ok=True)


def main(target: Path, sources: Path, compile_with: str) -> None:
    try:
        mistakes = "\n".join(open_sources(sources, "").mistakes())
    except hookgate.ConfigError as error:
        mistakes = str(error)
    if mistakes:
        sys.exit(f"sources.toml has mistakes:\n{mistakes}")
    for machine in ("aarch64", "x86_64"):
        install(machine, target)
    library = Path(hookgate.__file__).parent
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(library, target / "hookgate", ignore=ignore, dirs_exist_ok=True)
    shutil.copyfile(sources, target / "sources.toml")
    # SAM's zip resets every timestamp, so only bytecode that does not depend on one stays valid.
    command = [compile_with, "-I", "-m", "compileall", "-q", "--invalidation-mode=unchecked-hash"]
    if compile_with and subprocess.run([*command, "-d", "/opt/python", target]).returncode:
        sys.exit("the layer did not compile")


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("folder", type=Path)
    parser.add_argument("--sources", type=Path, default=HERE / "sources.toml")
    parser.add_argument("--compile-with", default=sys.executable, help="Python 3.13, or nothing")
    given = parser.parse_args()
    main(given.folder / "python", given.sources, given.compile_with)
