"""Start the command, or say which package it lacks."""

import sys


def main() -> None:
    try:
        from hookgate_cli.app import hookgate
    except ModuleNotFoundError as error:
        sys.exit(f"hookgate: {error.name} is missing; install hookgate with its [cli] extra")
    hookgate(prog_name="hookgate")
