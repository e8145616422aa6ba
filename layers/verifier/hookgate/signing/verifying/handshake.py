"""Recognise and answer the requests with which senders check an endpoint."""

import hmac
import json
import re
from dataclasses import replace

from hookgate.errors import VerificationError
from hookgate.signing.algorithms import ENCODE
from hookgate.signing.reading.field_template import as_text
from hookgate.signing.reading.fields import PARSE_THE_BODY
from hookgate.signing.reading.request import Request
from hookgate.signing.scheme import Handshake, Reply, Scheme
from hookgate.signing.verifying.delivery import Delivery, View
from hookgate.signing.verifying.verifier import checkers_for

MAX_CHALLENGE = 1024
_MAX_MATCHED = 4096


def find_unsigned_handshake(scheme: Scheme, request: Request) -> Handshake | None:
    for handshake in scheme.handshakes:
        if len(request.body) > _MAX_MATCHED and _parses(handshake):
            continue  # a stranger's large body is never parsed
        if handshake.auth != "signature" and _fits(handshake, lambda _: request):
            return handshake
    return None


def find_signed_handshake(delivery: Delivery) -> Handshake | None:
    # First those that may have got past `require`, read just as they were when it was waived.
    for handshake in delivery.scheme.handshakes:
        if handshake.waives_require and _fits(handshake, lambda _: delivery.request):
            return handshake
    for handshake in delivery.scheme.handshakes:
        if handshake.auth == "signature" and _fits(handshake, delivery.view):
            return handshake
    return None


def is_senders_test(scheme: Scheme, request: Request) -> bool:
    """Whether `require` is waived. Such a request is always a handshake, and never stored."""
    return any(each.waives_require and _fits(each, lambda _: request) for each in scheme.handshakes)


def _fits(handshake: Handshake, view: View) -> bool:
    return all(
        pattern.fullmatch(as_text((field.read(view(field)) or "")[:_MAX_MATCHED]))
        for field, pattern in handshake.when
    )


def _parses(handshake: Handshake) -> bool:
    return any(field.kind in PARSE_THE_BODY for each, _ in handshake.when for field in each.fields)


def read_challenge(handshake: Handshake, view: View) -> str:
    template = handshake.challenge
    challenge = as_text(template.read(view(template)) if template else None)
    if not (
        len(challenge) <= MAX_CHALLENGE
        and challenge.isprintable()
        and handshake.challenge_pattern.fullmatch(challenge)
    ):
        raise VerificationError("challenge_invalid", "missing, too long or not plain text")
    return challenge


def answer(scheme: Scheme, handshake: Handshake, view: View, secret: str = "") -> Reply:
    reply = handshake.reply
    if not handshake.challenge:
        return reply
    challenge = read_challenge(handshake, view)
    request = view(handshake.challenge)
    values = {f"{{constant:{name}}}": text for name, text in (request.constants or {}).items()}
    values["{challenge}"] = challenge
    if handshake.uses_secret:
        values["{challenge_hmac}"] = _challenge_hmac(scheme, handshake, request, secret, challenge)

    def fill(text: str, *, in_json: bool = False) -> str:
        def value(match: re.Match[str]) -> str:
            text = values.get(match[0], "")
            return json.dumps(text)[1:-1] if in_json else text

        return re.sub(r"\{(challenge(_hmac)?|constant:\w+)\}", value, text)

    return replace(
        reply,
        body=fill(reply.body, in_json=reply.content_type == "application/json"),
        headers={name: fill(text) for name, text in reply.headers.items()},
    )


def _challenge_hmac(
    scheme: Scheme, handshake: Handshake, request: Request, secret: str, challenge: str
) -> str:
    material = next(
        checkers[0][1].material for _, checkers in checkers_for(scheme, (secret,)) if checkers
    )
    if handshake.hmac_key_suffix:
        material += b"".join(handshake.hmac_key_suffix.chunks(request) or [])
    if handshake.hmac_label:
        # Derived material makes the answer useless as a delivery's signature.
        material = hmac.digest(material, handshake.hmac_label.encode(), "sha256")
    return ENCODE[handshake.hmac_encoding](
        hmac.digest(material, challenge.encode(), handshake.hmac_digest)
    )
