"""Tokens may only be refused with VerificationError, and an altered one must not be a new event.

An input is a byte that picks the sender, a byte that picks the way to use the rest, and the rest.
"""

import base64
import hmac
import json

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, utils

from hookgate.aws.gateway import STATUSES
from hookgate.aws.storage.keys import keys_for_delivery
from hookgate.errors import VerificationError
from hookgate.signing.reading.request import Request
from hookgate.signing.reading.uncommon_fields import json_token
from hookgate.signing.verifying.verifier import authenticate
from testkit.fuzz.samples import (
    honest_event,
    published_key,
    request_in,
    sample_requests,
    sample_sources,
)
from testkit.senders import NOW, SEED, b64, compact, p256_key, secret_for
from testkit.senders.keys import apple_chain
from testkit.senders.unusual import b64url, rsa_sign

NAMES = ("app-store", "google-pubsub", "monday", "netlify", "vonage")
# The rest is a whole token; or a header and claims, which we sign so that the checks after the
# signature are reached; or one certificate of Apple's chain, as DER.
WAYS = ("token", "signed", "leaf", "intermediate")
WORDS = [
    *(b".", b"=", b"null", b"true", b"[]", b"{}", b'""', b"NaN", b"-Infinity", b"1e999", b"[" * 64),
    *(b"\\ud800", b"\\u0000", b'"alg":"none",', b'"crit":["b64"],', b'"b64":false,', b'"kid":[],'),
    *(b'"exp":[],', b'"nbf":"1",', b'"signedDate":{},', b'"appAppleId":1,', b'"Production"'),
    *(b'"summary"', b'"appData"', b'"externalPurchaseToken"', b'"externalPurchaseId":"SANDBOX",'),
]
SOURCES, CHAIN, P256 = sample_sources(), apple_chain(SEED), p256_key(SEED)
HONEST = {name: request_in(honest_event(name)) for name in NAMES}


def token_in(name, request):
    signature = SOURCES[name].scheme.signatures[0]
    return signature.location.read(request).removeprefix(signature.prefix)


def decoded_parts(token):
    return [base64.urlsafe_b64decode(part + "==") for part in token.split(".")]


def seeds():
    for name, request in sample_requests():
        if name in NAMES:
            token, index = token_in(name, request), NAMES.index(name)
            yield bytes([index, 0]) + token.encode()
            yield bytes([index, 1]) + b"\n".join(decoded_parts(token)[:2])
    yield b"\0\2" + CHAIN[0]
    yield b"\0\3" + CHAIN[1]


def sign(name, header, claims):
    signed = f"{b64url(header)}.{b64url(claims)}"
    if name == "app-store":
        der = P256.sign(signed.encode(), ec.ECDSA(hashes.SHA256(), deterministic_signing=True))
        signature = b"".join(half.to_bytes(32) for half in utils.decode_dss_signature(der))
    elif name == "google-pubsub":
        signature = rsa_sign(SEED, signed.encode())
    else:
        signature = hmac.digest(SEED, signed.encode(), "sha256")
    return f"{signed}.{b64url(signature)}"


def accept(name, token):
    """The sender's honest request with this token in it: its delivery, or None if it is refused."""
    honest, source = HONEST[name], SOURCES[name]
    old, body = token_in(name, honest), honest.body
    headers = {header: value.replace(old, token) for header, value in honest.headers.items()}
    if name == "app-store":
        body = json.dumps({"signedPayload": token}).encode()
    request = Request(headers, body, honest.url, "POST", source.constants)
    json_token("signedPayload.data.bundleId")(request)  # a scheme may read it before any check
    try:
        return authenticate(source.scheme, (secret_for(name),), request, NOW, published_key)
    except VerificationError as error:
        if error.reason not in STATUSES:  # the receiver would have no reply for it
            raise
        return None


def key_of(name, delivery):
    return keys_for_delivery(SOURCES[name], delivery, NOW).key


def check(data):
    if len(data) < 2:
        return
    name, way, rest = NAMES[data[0] % len(NAMES)], WAYS[data[1] % len(WAYS)], data[2:]
    if way == "token":
        if delivery := accept(name, rest.decode("utf-8", "surrogateescape")):
            assert delivery.signed == DELIVERIES[name].signed
            assert name != "app-store" or key_of(name, delivery) == key_of(name, DELIVERIES[name])
    elif way == "signed":
        header, _, claims = rest.partition(b"\n")
        if delivery := accept(name, sign(name, header, claims)):
            assert key_of(name, delivery)
            assert all(delivery.event_types)
    else:
        check_chain([rest, *CHAIN[1:]] if way == "leaf" else [CHAIN[0], rest, CHAIN[2]])


def check_chain(chain):
    header = compact({"alg": "ES256", "x5c": [b64(each) for each in chain]})
    claims = decoded_parts(token_in("app-store", HONEST["app-store"]))[1]
    if accept("app-store", sign("app-store", header, claims)):
        for offered, issued in zip(chain, CHAIN, strict=True):
            assert signed_part(offered) == signed_part(issued)


def signed_part(der):
    return x509.load_der_x509_certificate(der).tbs_certificate_bytes


DELIVERIES = {name: accept(name, token_in(name, HONEST[name])) for name in NAMES}
