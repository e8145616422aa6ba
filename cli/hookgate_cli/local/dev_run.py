"""One run of `hookgate dev`: start the stack, show what happens, and apply edits."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout, suppress
from pathlib import Path

import click

from hookgate import ConfigError
from hookgate_cli.deployed.stack import Stack
from hookgate_cli.local import child
from hookgate_cli.local.dev_stack import DevStack
from hookgate_cli.local.emulator import free_port, running_emulator
from hookgate_cli.local.environment import environment, sealed_environment
from hookgate_cli.page.serving import PageServer
from hookgate_cli.project import overview
from hookgate_cli.project.dev_sources import dev_sources
from hookgate_cli.queries import log
from hookgate_cli.terminal.console import plain, print_table, say
from hookgate_cli.terminal.failures import EXPECTED, one_line
from hookgate_cli.terminal.log_lines import describe

USUAL_PORT = 4566
SHELL_FILE = Path(".aws-sam/dev.env")
POLL_SECONDS = 0.3
READY = "Ready."


def run_until_stopped(path: Path, parameters: Mapping[str, str], port: int | None) -> None:
    port = port or free_port(USUAL_PORT) or 0
    with suppress(KeyboardInterrupt), _started(path, parameters, port) as (dev, watcher):
        dev.write_shell_file(SHELL_FILE)
        page = PageServer(dev.stack, port=0)
        threading.Thread(target=page.serve, daemon=True).start()
        say(f"\nThe page: {page.new_address()}\nThat address works once. Press Enter for another.")
        page.offer_more_addresses()
        say(
            f"\nIn a second terminal, in this folder:\n\n  . {SHELL_FILE}\n"
            f"  hookgate send {_example_source(dev.stack)}\n\n"
            f"{READY} Edits to {path} take effect by themselves. Ctrl-C stops the stack.\n"
        )
        watcher.watch_until(lambda: False)


def run_command(
    path: Path, parameters: Mapping[str, str], port: int | None, command: Sequence[str]
) -> int:
    """Returns the command's status. Standard output is the command's alone."""
    try:
        with redirect_stdout(sys.stderr), _started(path, parameters, port or 0) as (dev, watcher):
            say(f"\n{READY}\n")
            with child.running(command, {**os.environ, **dev.variables}) as process:
                watcher.watch_until(lambda: process.poll() is not None)
            return child.exit_status(process)
    except KeyboardInterrupt:
        return 128 + signal.SIGINT


@contextmanager
def _started(
    path: Path, parameters: Mapping[str, str], port: int
) -> Iterator[tuple[DevStack, "Watcher"]]:
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's `&` has it ignored
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as nohup leaves it
        signal.signal(signal.SIGHUP, signal.default_int_handler)
    say("Starting the stack on this machine ...")
    with running_emulator(port) as emulator, environment(sealed_environment(emulator.endpoint)):
        dev = DevStack(emulator, parameters)
        watcher = Watcher(dev, path)
        watcher.apply()
        printer = LogPrinter(dev.stack)
        try:
            yield dev, watcher
        finally:
            printer.finish()


class Watcher:
    """Deploys sources.toml whenever it changes."""

    def __init__(self, dev: DevStack, path: Path) -> None:
        self._dev = dev
        self._path = path
        self._applied: bytes | None = None

    def apply(self) -> None:
        self._applied = self._read()
        sources = dev_sources(self._path)
        self._dev.apply(sources.text)
        _show_sources(self._dev.stack, sources.notes)

    def watch_until(self, is_over: Callable[[], bool]) -> None:
        seen = self._applied
        while not is_over():
            time.sleep(POLL_SECONDS)
            self._dev.emulator.raise_if_stopped()
            earlier = seen
            seen = self._read()
            # Only once it has stood still, since an editor may be half way through saving it.
            if seen != self._applied and seen == earlier:
                self._apply_edit()

    def _apply_edit(self) -> None:
        say(f"\n{self._path} changed.")
        try:
            self.apply()
            say("\nThe change is in effect.\n")
            return
        except ConfigError as error:
            say("\n".join(map(plain, str(error).splitlines())), err=True)
        except (*EXPECTED, click.ClickException) as error:
            say(one_line(error), err=True)
        say("The stack goes on as it was.\n", err=True)

    def _read(self) -> bytes | None:
        with suppress(OSError):
            return self._path.read_bytes()
        return None


class LogPrinter:
    """Prints each delivery and attempt, as `tail` does, from a thread of its own."""

    def __init__(self, stack: Stack) -> None:
        self._stack = stack
        self._is_over = threading.Event()
        self._thread = threading.Thread(target=self._print, daemon=True)
        self._thread.start()

    def finish(self) -> None:
        self._is_over.set()
        self._thread.join(timeout=2)

    def _print(self) -> None:
        follower = log.Follower(self._stack, since=0, with_attempts=True)
        is_last_look = False
        while not is_last_look:
            is_last_look = self._is_over.wait(POLL_SECONDS)
            with suppress(*EXPECTED):  # if the emulator has stopped, the watcher says so
                for at, line in follower.new_lines():
                    say(describe(at, line))


def _show_sources(stack: Stack, notes: list[str]) -> None:
    sources = stack.sources
    named = overview.named_sources(sources)
    urls = [[name, stack.url(sources[name]) + "/TENANT" * sources[name].tenants] for name in named]
    if len(named) < len(sources):
        urls.append(["any built-in sender", stack.outputs["WebhookBaseUrl"] + "NAME"])
    say("")
    print_table(["SOURCE", "URL"], urls)
    say("")
    print_table(overview.COLUMNS, overview.rows(sources))
    if any(sources[name].tenants for name in named) and not stack.has_tenants:
        notes = [
            *notes,
            "Tenants get nothing in until you start dev with --parameter Tenants=true.",
        ]
    for route in sources.routes.values():
        if route.kind == "http":
            notes = [*notes, f"For your app's secret: hookgate secret show {route.name} --route"]
    if notes:
        say("\n" + "\n".join(map(plain, notes)))


def _example_source(stack: Stack) -> str:
    """One whose deliveries go to an app, if there is one."""
    routed = [name for route in stack.sources.routes.values() for name in route.sources]
    return str(next(iter([*routed, *stack.sources])))
