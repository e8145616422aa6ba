"""python -m testkit.fuzz TARGET SECONDS, or TARGET FILE to run one saved input again."""

import hashlib
import sys
from importlib import import_module
from pathlib import Path

import atheris

TARGETS = ("forms", "tokens", "templates", "gateway")
RUNS = Path(__file__).parents[2] / ".tools/fuzz-runs"


def prepare(target, folder, seconds):
    """Write the seeds and the dictionary, and return libFuzzer's options.

    What earlier runs added to the corpus stays, so a run resumes where the last one stopped.
    """
    corpus, words = folder / "corpus", folder / "words"
    corpus.mkdir(parents=True, exist_ok=True)
    for seed in target.seeds():
        (corpus / hashlib.sha1(seed).hexdigest()).write_bytes(seed)
    escaped = ("".join(f"\\x{byte:02x}" for byte in word) for word in target.WORDS)
    words.write_text("".join(f'"{word}"\n' for word in escaped))
    limits = [f"-max_total_time={seconds}", "-max_len=8192", "-timeout=20"]
    output = [f"-artifact_prefix={folder}/", "-print_final_stats=1"]
    return [str(corpus), f"-dict={words}", *limits, *output]


def main():
    if len(sys.argv) != 3 or sys.argv[1] not in TARGETS:
        sys.exit(f"{__doc__}\nThe targets are {', '.join(TARGETS)}.")
    program, name, seconds_or_file = sys.argv
    # The email package's branches lead the fuzzer to forms that it reads differently from us.
    with atheris.instrument_imports(include=["hookgate", "email" if name == "forms" else "jwt"]):
        target = import_module(f"testkit.fuzz.{name}")
    options = [seconds_or_file]
    if seconds_or_file.isdigit():
        options = prepare(target, RUNS / name, seconds_or_file)
    atheris.Setup([program, *options], target.check)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
