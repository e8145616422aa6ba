"""`--to URL`: post archived deliveries straight from this machine to an app."""

import os
import re
import time
from collections.abc import Mapping

import click

from hookgate import Source
from hookgate.aws import Message
from hookgate.aws.routing import forward
from hookgate.aws.routing.targets import start_of_reply
from hookgate.aws.runtime import http
from hookgate.aws.secrets.route_secret import RouteSecret
from hookgate.aws.storage.journeys import Attempt
from hookgate.config.headers import mistake_in_header
from hookgate.config.routes import mistake_in_url, why_not_as_sender
from hookgate.signing.secret import Secret, check_secret, generate_secret, parse_secret
from hookgate_cli.terminal.console import plain, say
from hookgate_cli.terminal.replies import advice, one_line

TIMEOUT_SECONDS = 60  # the app may be stopped at a breakpoint


def read_url(ctx: click.Context, option: click.Parameter, url: str | None) -> str | None:
    if url and re.match(r"(localhost|127\.0\.0\.1|\[::1\])([:/]|$)", url):
        url = f"http://{url}"
    elif url and "://" not in url:
        raise click.BadParameter("add https:// before it, or give 127.0.0.1:PORT/PATH")
    if url is not None and (problem := mistake_in_url(url)):
        raise click.BadParameter(f"it {problem}")
    return url


def _read_headers(
    ctx: click.Context, option: click.Parameter, lines: tuple[str, ...]
) -> dict[str, str]:
    headers = {}
    for line in lines:
        name, colon, value = (part.strip() for part in line.partition(":"))
        if not colon:
            raise click.BadParameter("write each as 'Name: value'")
        mistake = mistake_in_header(name, value)
        if mistake:
            raise click.BadParameter(f"{name[:40]!r} {mistake}")
        headers[name] = value
    return headers


header_option = click.option(
    "--header",
    "-H",
    "headers",
    multiple=True,
    callback=_read_headers,
    metavar="'NAME: VALUE'",
    help="Add this to each request to the app. Repeatable.",
)


class LocalApp:
    """An app to which the command line itself posts deliveries."""

    def __init__(self, source: Source, url: str, headers: Mapping[str, str] | None = None) -> None:
        self._headers = headers
        self.url = url
        self._sender = None if why_not_as_sender(source.scheme) else source
        scheme = forward.signing_scheme(self._sender)
        if not self._sender:
            reason = why_not_as_sender(source.scheme)
            say(f"Signing by Standard Webhooks, since {reason}.", err=True)
        given = os.environ.get("HOOKGATE_SECRET")
        if given:
            self._secret = check_secret(scheme, parse_secret(given))
            say(f"Signing as {scheme.name}, under HOOKGATE_SECRET.", err=True)
        else:
            self._secret = Secret((generate_secret(scheme),))
            say(
                f"Signing as {scheme.name}, under this throwaway secret: {self._secret.text}\n"
                "Give it to your app, or set HOOKGATE_SECRET to the one that your app has.",
                err=True,
            )

    def post(self, message: Message) -> Attempt:
        """Raises OSError if the app does not answer."""
        began = time.time()
        request = forward.sign_message(
            message, self.url, self._secret, self._sender, time.time(), self._headers
        )
        reply = http.send_delivery(request, TIMEOUT_SECONDS, keep_connection=False)
        text = None if reply.is_success else start_of_reply(reply, self._credentials)
        return Attempt(began, reply.status, None, round((time.time() - began) * 1000), text)

    @property
    def _credentials(self) -> RouteSecret:
        return RouteSecret(self._secret.listed, self._headers or {})


def why_refused(attempt: Attempt) -> str:
    """Lines to print below a delivery. Empty if the app took it."""
    lines = filter(None, [one_line(attempt.reply), advice(attempt)])
    return "".join(f"\n     {plain(line)}" for line in lines)
