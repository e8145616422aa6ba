"""`make scan`: checkov on the template, with the default parameters and with every option on."""

import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from scripts.local_stack import ROOT, TOOLS
from scripts.preflight import EVERY_OPTION
from scripts.sam_cli import tools_environment


def with_every_option(text: str) -> str:
    """checkov judges only the defaults. A finding that KmsKeyArn is said to mend must now pass."""
    for name, value in EVERY_OPTION.items():
        default = rf"(?m)^(  {name}:\n    Type: \w+\n    Default: ).*"
        text = re.sub(default, rf"\g<1>{json.dumps(value)}", text)
    return re.sub(r".*checkov:skip=.*set KmsKeyArn\n", "", text)


def main() -> int:
    text = (ROOT / "template.yaml").read_text()
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "defaults.yaml").write_text(text)
        Path(folder, "every-option.yaml").write_text(with_every_option(text))
        command = [str(TOOLS / "checkov/bin/checkov"), "--directory", folder]
        command += ["--framework", "cloudformation", "--skip-download", "--compact", "--quiet"]
        env = tools_environment() | {"CKV_SKIP_PACKAGE_UPDATE_CHECK": "true"}
        return subprocess.run(command, env=env).returncode


if __name__ == "__main__":
    sys.exit(main())
