"""`listen`: pass each new delivery on to an app on this machine. It consumes no message."""

import time
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import click
from botocore.exceptions import BotoCoreError, ClientError

from hookgate.aws import Message
from hookgate_cli.deployed.stack import Stack
from hookgate_cli.queries.archive_reader import ArchiveReader, Selection, cursor, describe_archived
from hookgate_cli.sending.local_app import LocalApp, header_option, read_url, why_refused
from hookgate_cli.terminal.console import plain, say
from hookgate_cli.terminal.failures import is_denial, one_line
from hookgate_cli.terminal.flags import source_argument, stack_options
from hookgate_cli.terminal.moments import read_moment, stamp

POLL_SECONDS = 1
# A delivery is named for its arrival, and may be written half a minute later than a newer one.
# The rest allows for this machine's clock.
LOOK_BACK = timedelta(minutes=5)
MAX_BREAKS = 3  # an app that dies on one delivery must not be sent it for ever


@click.command()
@source_argument
@click.option("--to", required=True, callback=read_url, help="Such as http://127.0.0.1:3000/hook.")
@click.option("--event", "events", multiple=True, help="Only this type, with * and ?. Repeatable.")
@click.option("--since", callback=read_moment, help="Start this far back, such as 10m.")
@click.option("--filtered", is_flag=True, help="Also pass on those that the filter dropped.")
@header_option
@stack_options
def listen(
    name: str,
    to: str,
    events: tuple[str, ...],
    since: str | None,
    filtered: bool,
    headers: dict[str, str],
) -> None:
    """Post each new delivery to an app, signed as its sender would. Ctrl-C stops it."""
    stack = Stack()
    source = stack.source(name)
    archive = ArchiveReader(stack)
    if not source.archive:
        raise click.ClickException(f"it reads the archive; set archive = true on [sources.{name}]")
    wanted = Selection(since or _look_back(), events=events)
    seen = {} if since else {each.name: each.received_at for each in archive.find([name], wanted)}
    app = LocalApp(source, to, headers)
    say(plain(f"Listening to '{name}', for {to}"), err=True)
    with suppress(KeyboardInterrupt):
        while True:
            next_since = max(wanted.since or "", _look_back())
            try:
                for each in archive.find([name], wanted, skipping=seen):
                    is_wanted = filtered or each.outcome != "filtered"
                    message = archive.read(each) if is_wanted else None
                    status = "---"
                    reason = ""
                    if message and not message.is_large_test:
                        status, reason = _post(app, message)
                    say(f"{status}  {describe_archived(each)}{reason}")
                    if each.received_at >= next_since:
                        seen[each.name] = each.received_at
                    else:  # catching up: nothing older can still turn up
                        wanted.after = cursor(each)
            except (BotoCoreError, ClientError) as error:
                if is_denial(error):
                    raise
                say(f"{one_line(error)}; trying again", err=True)
            else:
                wanted.since = next_since
                seen = {each: at for each, at in seen.items() if at >= next_since}
            time.sleep(POLL_SECONDS)


def _look_back() -> str:
    return stamp(datetime.now(UTC) - LOOK_BACK)


def _post(app: LocalApp, message: Message) -> tuple[str, str]:
    """The app's status, and its reason for a refusal. It waits for an app that is not running."""
    breaks = 0
    is_waiting = False
    while True:
        try:
            attempt = app.post(message)
            return str(attempt.status), why_refused(attempt)
        except ConnectionRefusedError:
            if not is_waiting:
                say("The app is not running; waiting for it.", err=True)
            is_waiting = True
        except OSError as error:
            breaks += 1
            if breaks == MAX_BREAKS or isinstance(error, TimeoutError):
                return f"no reply ({type(error).__name__})", ""
        time.sleep(POLL_SECONDS)
