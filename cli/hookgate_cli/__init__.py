"""The `hookgate` command. Each room imports only from those below it.

commands/       one module or folder for each command; none imports another
local/          the stack on this machine, for `hookgate dev`
page/           the page in the browser
secrets/        reading and changing secrets
reconciling/    comparing what a sender sent with what arrived
queries/        finding deliveries, attempts and log lines
deployed/       the deployed stack
project/        the project on disk
sending/        made-up and forwarded deliveries
terminal/       flags and secrets in, text out
"""

from hookgate_cli.launcher import main

__all__ = ["main"]
