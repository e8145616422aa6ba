"""`make bench`."""

import platform
import tempfile
from pathlib import Path

from benchmarks import hostile, receivers, verifiers

if __name__ == "__main__":
    print(f"Python {platform.python_version()} on {platform.machine()}")
    with tempfile.TemporaryDirectory() as folder:
        receivers.report(Path(folder))
    verifiers.report()
    hostile.report()
