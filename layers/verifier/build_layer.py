"""Build the layer. Beyond what SAM's Python builder does, this:

- stops the build on a mistake in sources.toml;
- adds bytecode, which Lambda's read-only disk would otherwise recompile at every cold start;
- holds native code for both architectures, so the layer fits any function that attaches it.
"""

import compileall
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from py_compile import PycInvalidationMode

from hookgate import ConfigError, load_sources

HERE = Path(__file__).parent


def install(machine: str, target: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        # Amazon Linux 2023 has glibc 2.34.
        tags = ["manylinux2014", "manylinux_2_28", "manylinux_2_34"]
        command = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-compile"]
        command += ["--only-binary=:all:", "--target", folder, "-r", str(HERE / "requirements.txt")]
        subprocess.run([*command, *(f"--platform={tag}_{machine}" for tag in tags)], check=True)
        # Python looks first for the suffix that names its own machine, so the two can coexist.
        for library in list(Path(folder).rglob("*.abi3.so")):
            suffix = f".cpython-313-{machine}-linux-gnu.so"
            library.rename(library.with_name(library.name.replace(".abi3.so", suffix)))
        ignore = shutil.ignore_patterns("bin", "RECORD")  # these name the folder they were built in
        shutil.copytree(folder, target, ignore=ignore, dirs_exist_ok=True)


def main(target: Path) -> None:
    try:
        mistakes = "\n".join(load_sources(HERE / "sources.toml").mistakes())
    except ConfigError as error:
        mistakes = str(error)
    if mistakes:
        sys.exit(f"sources.toml has mistakes:\n{mistakes}")
    for machine in ("aarch64", "x86_64"):
        install(machine, target)
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(HERE / "hookgate", target / "hookgate", ignore=ignore, dirs_exist_ok=True)
    shutil.copy(HERE / "sources.toml", target)
    # SAM's zip resets every timestamp, so only bytecode that does not depend on one stays valid.
    mode = PycInvalidationMode.UNCHECKED_HASH
    if not compileall.compile_dir(target, ddir="/opt/python", quiet=1, invalidation_mode=mode):
        sys.exit("the layer did not compile")


if __name__ == "__main__":
    main(Path(sys.argv[1]) / "python")
