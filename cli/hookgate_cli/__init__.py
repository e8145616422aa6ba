"""The `hookgate` command."""

from hookgate_cli.launcher import main

__all__ = ["main"]
