"""Read and change a route's secret: what it signs with, and its credential headers."""

import time
from contextlib import suppress
from dataclasses import replace

import click

from hookgate import SecretError
from hookgate.aws.secrets.route_secret import RouteSecret, parse_route_secret
from hookgate.config.headers import mistake_in_header
from hookgate.signing.secret import Secret, check_secret
from hookgate_cli.deployed.stack import Stack
from hookgate_cli.secrets.stored_secrets import put_value
from hookgate_cli.terminal.console import say


class RouteSecrets:
    """One route's secret, for the commands that read or change it."""

    def __init__(self, stack: Stack, name: str) -> None:
        self._stack = stack
        self.route = stack.route(name)
        if self.route.kind != "http":
            raise click.ClickException(f"'{name}' does not lead to a URL, so it has no secret")
        self.stored = stack.route_secret(self.route)
        self.schemes = stack.signing_schemes(self.route)

    def read(self) -> RouteSecret:
        current = self.stored.stages().current
        with suppress(SecretError):  # an unusable value has nothing to keep
            version = current and self.stored.version(current)
            if version:
                return parse_route_secret(version.stored)
        return RouteSecret()

    def set_secret(self, new: Secret, *, add: bool = False) -> None:
        for scheme in self.schemes:
            for text in new.listed:
                check_secret(scheme, Secret((text,)))
        old = self.read()
        now = time.time()
        given = parse_route_secret(new.stored())
        listed = tuple(dict.fromkeys(old.listed + new.listed)) if add else new.listed
        headers = {**old.headers, **given.headers}
        others = {**old.others, **given.others}
        value = replace(old, listed=listed, headers=headers, others=others)
        if set(old.listed) - set(listed) and self.route.overlap_seconds:
            earlier = tuple(each for each in old.signing(now).listed if each not in listed)
            value = replace(
                value, previous=earlier, previous_until=now + self.route.overlap_seconds
            )
            say(self._about_the_overlap(), err=True)
        elif len(listed) > 1 and not self.overlaps:
            say("Its requests have one signature, so only the first secret signs.", err=True)
        put_value(self._stack, self.stored, value)

    def _about_the_overlap(self) -> str:
        single = sorted({each.name for each in self.schemes if not each.sends_several_signatures})
        sentences = []
        if single:
            sentences.append(
                f"A request from {', '.join(single)} has one signature, so only the new secret "
                "signs it. What your app refuses until it has the new one is retried."
            )
        if self.overlaps:
            sentences.append(
                f"{'For the other senders, the' if single else 'The'} old secret signs too for "
                f"{self.route.overlap_seconds} s, while you give your app the new one. "
                f"`hookgate secret revoke {self.route.name} --route` ends that sooner."
            )
        return " ".join(sentences)

    @property
    def overlaps(self) -> bool:
        """Whether an earlier or an added secret signs any of the route's requests."""
        return any(scheme.sends_several_signatures for scheme in self.schemes)

    def set_header(self, name: str, value: str) -> None:
        mistake = mistake_in_header(name, value)
        if mistake:
            raise click.ClickException(f"not stored: {name[:40]!r} {mistake}")
        old = self.read()
        put_value(
            self._stack, self.stored, replace(old, headers={**old.headers, name.lower(): value})
        )
        if not old.listed:
            say(
                f"It also needs a secret: hookgate secret generate {self.route.name} --route",
                err=True,
            )

    def remove_header(self, name: str) -> bool:
        old = self.read()
        kept = {each: value for each, value in old.headers.items() if each != name.lower()}
        is_there = kept != old.headers
        if is_there:
            put_value(self._stack, self.stored, replace(old, headers=kept))
        return is_there

    def end_overlap(self) -> bool:
        old = self.read()
        is_open = bool(old.previous) and time.time() < old.previous_until
        if is_open:
            put_value(self._stack, self.stored, replace(old, previous=(), previous_until=0))
        return is_open and self.overlaps
