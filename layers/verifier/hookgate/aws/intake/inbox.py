"""A request's story: find the source, verify, spend the signature, filter, and store it once."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Protocol, TypeVar

from hookgate.aws.gateway import GatewayEvent, http_reply, read_event
from hookgate.aws.intake.store_once import StoreResult
from hookgate.aws.runtime.budget import REPLY_SECONDS, Budget, budget
from hookgate.aws.runtime.clock import Clock
from hookgate.aws.runtime.report import Report
from hookgate.aws.secrets.in_force import LiveVersion
from hookgate.aws.secrets.store import CURRENT, PENDING, PREVIOUS
from hookgate.aws.storage.keys import Keys, SignatureUse, keys_for_delivery
from hookgate.aws.storage.message import Message, label
from hookgate.aws.storage.outbox import MAIN, destinations_for
from hookgate.aws.storage.without_secrets import make_message
from hookgate.config.event_filter import names_of
from hookgate.config.sources import Source
from hookgate.errors import ConfigError, SecretError, VerificationError
from hookgate.signing.algorithms import same_token
from hookgate.signing.reading.field_template import as_text
from hookgate.signing.reading.request import Request, to_bytes
from hookgate.signing.scheme import Handshake, Reply, Scheme
from hookgate.signing.verifying.delivery import Delivery, View
from hookgate.signing.verifying.handshake import (
    answer,
    find_signed_handshake,
    find_unsigned_handshake,
    is_senders_test,
    read_challenge,
)
from hookgate.signing.verifying.requirements import matches
from hookgate.signing.verifying.verifier import authenticate

T = TypeVar("T")

MAX_LOGGED = 256


class Verified(NamedTuple):
    """An authentic delivery, with the secret that it was signed with."""

    delivery: Delivery
    version: LiveVersion
    secret: str  # the one that matched
    in_force: tuple[str, ...]  # every secret and token of every version


class SecretStore(Protocol):
    """Where a source's or a tenant's secrets come from."""

    def check(
        self, source: Source, report: Report, test: Callable[[list[LiveVersion]], T]
    ) -> T: ...
    def prove(self, source: Source, version: LiveVersion, report: Report) -> None: ...


class PublishedKeys(Protocol):
    """Verifies the requests of a sender that publishes its keys."""

    def authenticate(
        self, source: Source, request: Request, at: float, address: str, report: Report
    ) -> Delivery: ...


class SignatureGuard(Protocol):
    """Lets one signature bring in one delivery."""

    def spend(self) -> str | None: ...
    def settle(self) -> None: ...
    def give_up(self) -> None: ...


class Queue(Protocol):
    """Where an authentic delivery is stored."""

    def put_once(
        self, source: Source, keys: Keys, message: Message, destinations: list[str], report: Report
    ) -> StoreResult: ...
    def pass_over(
        self, source: Source, keys: Keys, message: Message, report: Report
    ) -> StoreResult: ...


class SetUp(Protocol):
    """What a handshake may ask for besides a reply."""

    def confirm_subscription(self, url: str) -> None: ...
    def save_offered_token(
        self, source: str, value: str, is_signed: bool, report: Report
    ) -> None: ...


class Metrics(Protocol):
    """Chooses the metrics for a request."""

    def count(self, outcome: str, event: GatewayEvent | None, report: Report) -> None: ...


@dataclass(frozen=True)
class Inbox:
    """The receiver's steps, from a gateway event to its reply."""

    sources: Callable[[], Mapping[str, Source]]
    secrets: SecretStore
    public_keys: PublishedKeys
    guard: Callable[[Report, Scheme, Keys, SignatureUse], SignatureGuard] | None
    queue: Queue
    set_up: SetUp
    metrics: Metrics
    clock: Clock
    tenant_secrets: SecretStore | None = None

    def receive(self, raw_event: object, seconds_left: float, report: Report) -> dict[str, Any]:
        """Answer one gateway event. Whatever goes wrong, the sender gets a reply."""
        now = self.clock.now()
        event = None
        source = None
        reply = None
        try:
            event = read_event(raw_event, now)
            report.fields["address"] = label(event.address, MAX_LOGGED)
            report.fields["test"] = event.is_test or None
            source = self.sources().get(event.source)
            if source is None:
                report.fields["asked_for"] = label(event.source, MAX_LOGGED)
                raise VerificationError("source_unknown")
            report.source = source.name
            source = _for_tenant(source, event.tenant, report)
            # The sender has been waiting since the gateway saw the request, cold start included.
            patience = source.scheme.timeout_seconds - REPLY_SECONDS
            budget.set(Budget(min(event.received_at, now) + patience, now + seconds_left))
            outcome, reply = self._take(source, event, report)
        except VerificationError as error:
            outcome = error.reason
            report.fields["detail"] = error.detail or None
        except ConfigError as error:
            outcome = "config_invalid"
            report.fields["detail"] = str(error)
        except Exception as error:
            outcome = "internal_error"
            report.fields["detail"] = _where(error)
        response = http_reply(outcome, source.scheme if source else None, reply)
        if event and event.is_test and outcome in ("queued", "parked"):
            response["headers"] |= _where_it_went(report)
        report.fields |= {"outcome": outcome, "status": response["statusCode"]}
        self.metrics.count(outcome, event, report)
        return response

    def _take(
        self, source: Source, event: GatewayEvent, report: Report
    ) -> tuple[str, Reply | None]:
        scheme = source.scheme
        if not source.allows(event.address):
            raise VerificationError("address_not_allowed")
        request = event.request(source)
        report.fields["size"] = len(request.body)
        verify = partial(_verify, source, request, event.received_at)
        handshake = find_unsigned_handshake(scheme, request)
        if handshake:
            if not (handshake.queue_if_signed and self._is_signed(source, verify, report)):
                reply = self._answer_unsigned(source, handshake, request, verify, report)
                return "handshake", reply
            with suppress(VerificationError):  # failing to hold it must not cost the delivery
                self._hold(source, handshake, lambda _: request, report, is_signed=True)
        if request.method not in scheme.methods:
            raise VerificationError("method_not_allowed")

        if scheme.needs_secret:
            delivery, _, secret, in_force = self._under_a_secret(source, event, verify, report)
        else:
            at = event.received_at
            secret = ""
            in_force = ()
            delivery = self.public_keys.authenticate(source, request, at, event.address, report)
        report.is_authentic = True
        # From here on, whatever decides anything is read through `delivery`, from what was signed.
        handshake = find_signed_handshake(delivery)
        if handshake:
            return "handshake", self._answer(source, handshake, delivery.view, secret, report)
        missing = delivery.missing
        if missing:
            raise VerificationError("body_invalid", f"expected JSON with {', '.join(missing)}")
        return self._admit(source, delivery, event.received_at, in_force, report), None

    def _admit(
        self,
        source: Source,
        delivery: Delivery,
        at: float,
        secrets: tuple[str, ...],
        report: Report,
    ) -> str:
        keys = keys_for_delivery(source, delivery, at)
        message = make_message(source, delivery, keys.key, at, secrets)
        report.fields["key"] = keys.key
        report.fields["delivery_id"] = label(message.delivery_id, MAX_LOGGED)
        report.fields["event_type"] = label(message.event_type, MAX_LOGGED)
        if not (keys.signature and self.guard):
            return self._store(source, delivery, keys, message, report).outcome
        signature = self.guard(report, source.scheme, keys, keys.signature)
        refusal = signature.spend()
        if refusal:
            return refusal
        result = self._store(source, delivery, keys, message, report)
        if result.is_settled:
            signature.settle()
        else:
            signature.give_up()
        return result.outcome

    def _store(
        self, source: Source, delivery: Delivery, keys: Keys, message: Message, report: Report
    ) -> StoreResult:
        request = delivery.request
        view = delivery.view
        if source.events and not source.wants(names_of(source.scheme, request, view)):
            return self.queue.pass_over(source, keys, message, report)
        destinations = destinations_for(source, request, view)
        report.fields["routes"] = [each for each in destinations if each != MAIN] or None
        return self.queue.put_once(source, keys, message, destinations, report)

    def _under_a_secret(
        self,
        source: Source,
        event: GatewayEvent,
        verify: Callable[[list[LiveVersion]], Verified],
        report: Report,
    ) -> Verified:
        verified = self._secrets_of(source).check(source, report, verify)
        version = verified.version
        report.fields["stage"] = version.stage
        if version.stage == PREVIOUS:
            report.count("PreviousSecretUsed")
        if version.stage == PENDING and not event.is_test:
            self.secrets.prove(source, version, report)
        return verified

    def _secrets_of(self, source: Source) -> SecretStore:
        if not source.tenants:
            return self.secrets
        if not self.tenant_secrets:
            raise ConfigError("this source has tenants, so deploy with the parameter Tenants=true")
        return self.tenant_secrets

    def _is_signed(
        self, source: Source, verify: Callable[[list[LiveVersion]], Verified], report: Report
    ) -> bool:
        try:
            self._secrets_of(source).check(source, report, verify)
        except VerificationError as error:
            if error.reason == "secrets_unavailable":  # it may well be signed, so have it retried
                raise
            return False
        return True

    def _answer(
        self, source: Source, handshake: Handshake, view: View, secret: str, report: Report
    ) -> Reply:
        reply = answer(source.scheme, handshake, view, secret)
        if handshake.visit:  # only a signed handshake can have one
            url = as_text(handshake.visit.read(view(handshake.visit)))
            if not matches(handshake.visit_allowed, url, source.constants):
                raise VerificationError(
                    "field_mismatch", "the scheme allows no visit to that address"
                )
            self.set_up.confirm_subscription(url)
        self._hold(source, handshake, view, report, is_signed=handshake.auth == "signature")
        return reply

    def _hold(
        self, source: Source, handshake: Handshake, view: View, report: Report, *, is_signed: bool
    ) -> None:
        if handshake.hold:
            challenge = read_challenge(handshake, view)
            self.set_up.save_offered_token(source.name, challenge, is_signed, report)

    def _answer_unsigned(
        self,
        source: Source,
        handshake: Handshake,
        request: Request,
        verify: Callable[[list[LiveVersion]], Verified],
        report: Report,
    ) -> Reply:
        if handshake.token:
            offered = as_text(handshake.token.read(request))
            self._secrets_of(source).check(
                source, report, partial(_check_token, "verify_token", offered)
            )
        if not handshake.uses_secret:
            return self._answer(source, handshake, lambda _: request, "", report)
        try:
            # If it happens to be signed, that shows which secret the sender will check with.
            secret = self._secrets_of(source).check(source, report, verify).secret
        except VerificationError:
            secret = self._secrets_of(source).check(source, report, _current).secret.text
        return self._answer(source, handshake, lambda _: request, secret, report)


def _where_it_went(report: Report) -> dict[str, str]:
    """For `hookgate send`, which then asks what each route's app answered."""
    routes: Any = report.fields.get("routes") or []
    return {"x-hookgate-key": str(report.fields["key"]), "x-hookgate-routes": ",".join(routes)}


def _for_tenant(source: Source, tenant: str, report: Report) -> Source:
    report.fields["tenant"] = label(tenant, MAX_LOGGED) or None
    if source.tenants and not tenant:
        raise VerificationError("source_unknown", "the URL must end in a tenant's name")
    if tenant and not source.tenants:
        raise VerificationError(
            "source_unknown", "the URL names a tenant, but this source has none"
        )
    return source.for_tenant(tenant) if tenant else source


def _verify(source: Source, request: Request, at: float, versions: list[LiveVersion]) -> Verified:
    offered = [(version, text) for version in versions for text in version.secret.candidates]
    # The gateway's time, not ours, so that a cold start cannot make a delivery stale.
    secrets = tuple(text for _, text in offered)
    delivery = authenticate(source.scheme, secrets, request, at, waives_require=is_senders_test)
    if source.secret_header:
        _check_token("secret_header", request.headers.get(source.secret_header, ""), versions)
    tokens = (version.secret.token(name) for version in versions for name in source.needed_tokens)
    return Verified(delivery, *offered[delivery.secret_index], (*secrets, *filter(None, tokens)))


def _check_token(name: str, offered: str, versions: list[LiveVersion]) -> None:
    tokens = [version.secret.token(name) for version in versions]
    if any(same_token(to_bytes(token), to_bytes(offered)) for token in tokens if token):
        return
    if not _current(versions).secret.token(name):
        raise SecretError("secret_unusable", f"it must be JSON with the key '{name}' as well")
    raise VerificationError(f"{name}_mismatch")


def _current(versions: list[LiveVersion]) -> LiveVersion:
    return next((version for version in versions if version.stage == CURRENT), versions[0])


def _where(error: Exception) -> str:
    """The kind and place of a bug. Its message might quote the request."""
    place = ""
    step = error.__traceback__
    while step:
        place = f"{Path(step.tb_frame.f_code.co_filename).name}:{step.tb_lineno}"
        step = step.tb_next
    return f"{type(error).__name__} at {place}"
