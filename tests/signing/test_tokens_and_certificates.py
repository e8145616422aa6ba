"""The edges of tokens, certificates and public keys, through the library."""

import hmac
import json
import ssl
import sys
from datetime import UTC, datetime
from hashlib import sha256

import pytest
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, rsa, utils
from cryptography.hazmat.primitives.serialization import Encoding

import hookgate
from hookgate import SignedRequest
from testkit.senders import NOW, OTHER_SEED, SEED, b64, compact, deliver, ed25519_key, p256_key
from testkit.senders.declared import CONSTANTS, sns_body
from testkit.senders.keys import apple_chain, certificate, certificate_pem, public_bytes
from testkit.senders.unusual import hs256, rsa_sign, token
from testkit.world import MISMATCH, QUEUED
from tests.support.own_scheme import check, outcome_of, toml_of, verdict
from tests.support.pinned import pinned_world

UNSIGNED = "allow_unsigned_body = true\n"
JWT = f'block = "jwt"\n{UNSIGNED}'
BEGINS, ENDS = (datetime(year, 1, 1, tzinfo=UTC).timestamp() for year in (2020, 2100))


@pytest.mark.parametrize(
    ("claims", "expected"),
    [
        ({}, "ok"),
        ({"iat": NOW + 300}, "ok"),
        ({"iat": NOW + 301}, "timestamp_future"),
        ({"nbf": NOW + 301}, "timestamp_future"),
        ({"iat": NOW - 300}, "ok"),
        ({"iat": NOW - 301}, "timestamp_stale"),
        ({"iat": NOW - 900, "exp": NOW - 300}, "ok"),
        ({"exp": NOW - 301}, "timestamp_stale"),
        ({"exp": "soon"}, "signature_malformed"),
        (["no object"], "signature_mismatch"),
    ],
)
def test_a_tokens_times(claims, expected):
    assert verdict(JWT, hs256(SEED, claims)) == expected


def test_a_claim_may_be_a_list_and_an_absent_one_is_empty():
    options = JWT + 'claims = { aud = "us", note = "" }'
    found = [verdict(options, hs256(SEED, {"aud": aud})) for aud in (["them", "us"], ["them"])]
    assert found == ["ok", "field_mismatch"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", "signature_missing"),
        ("a.b", "signature_malformed"),
        ("not.a.token", "signature_malformed"),
    ],
)
def test_what_is_no_token(text, expected):
    assert verdict(JWT, text) == expected


@pytest.mark.parametrize(("size", "expected"), [(24576, "ok"), (24577, "signature_malformed")])
def test_a_tokens_header_may_have_32_kibibytes(size, expected):
    header = {"alg": "HS256", "x": "x" * (size - len('{"alg":"HS256","x":""}'))}
    text = token(header, {}, lambda data: hmac.digest(SEED, data, "sha256"))
    assert verdict(JWT, text) == expected


@pytest.mark.parametrize("place", ["{header:Sig}", "{json:top}", "{json:a.inner}"])
def test_a_token_signs_its_header_and_claims_wherever_it_is(place):
    text = hs256(SEED, {"n": 1})
    body = compact({"top": text, "a": {"inner": text}})
    delivery = check(f'{JWT}signature = "{place}"\ndelivery_id = "{place}"', text, body)
    assert delivery.signed == [text.rpartition(".")[0].encode()]
    assert delivery.delivery_id == text
    assert delivery.body_is_unsigned == (place != "{json:top}")


def chained(claims, roots=None, now=NOW, chain=None):
    def sign(signed):
        der = p256_key(SEED).sign(signed, ec.ECDSA(hashes.SHA256()))
        return b"".join(half.to_bytes(32) for half in utils.decode_dss_signature(der))

    chain = chain or apple_chain(SEED)
    roots = json.dumps(roots or [sha256(chain[2]).hexdigest()])
    text = token({"alg": "ES256", "x5c": [b64(each) for each in chain]}, claims, sign)
    return verdict(f'block = "jws-chain"\n{UNSIGNED}trusted_roots = {roots}', text, now=now)


@pytest.mark.parametrize(
    ("moment", "expected"),
    [
        (BEGINS - 1, "signature_mismatch"),
        (BEGINS, "ok"),
        (ENDS, "ok"),
        (ENDS + 1, "signature_mismatch"),
    ],
)
def test_a_chain_is_judged_as_of_its_signing_or_else_as_of_now(moment, expected):
    assert chained({"signedDate": moment * 1000}) == chained({}, now=moment) == expected


def test_any_of_the_pinned_roots_will_do_as_a_digest_or_whole():
    ours, same_name = (ssl.DER_cert_to_PEM_cert(apple_chain(s)[2]) for s in (SEED, OTHER_SEED))
    unrelated = certificate_pem(SEED, name="unrelated")
    assert chained({}, ["0" * 64, unrelated, ours]) == "ok"
    assert chained({}, [same_name], chain=apple_chain(SEED)) == "signature_mismatch"


def test_a_leaf_must_be_signed_by_its_intermediate():
    impostor = certificate(p256_key(SEED), "leaf", (p256_key(OTHER_SEED), "ca"))
    chain = [impostor.public_bytes(Encoding.DER), *apple_chain(SEED)[1:]]
    assert chained({}, chain=chain) == "signature_mismatch"


def fetched(name, published, now=NOW, **changes):
    sent = deliver(name, now=now, **changes)
    options = {"constants": CONSTANTS[name], "public_keys": published, "now": now}
    return outcome_of(lambda: hookgate.verify(name, None, sent.headers, sent.body, **options))


@pytest.mark.parametrize("name", ["sns", "paypal", "google-pubsub"])
@pytest.mark.parametrize("published", [None, lambda _: "a page about an outage"])
def test_without_its_key_a_delivery_is_no_forgery(name, published):
    assert fetched(name, published) == "public_key_unavailable"


def test_no_key_is_asked_for_without_a_signature():
    assert fetched("paypal", None, headers={"PayPal-Transmission-Sig": None}) == "signature_missing"


@pytest.mark.parametrize(("late", "expected"), [(600, QUEUED), (601, MISMATCH)])
def test_a_retry_may_outlive_its_certificate(late, expected):
    options = 'block = "certificate"\nalgorithm = "rsa-sha256"\nencoding = "base64"\n'
    options += 'keys_from = "{header:Key}"\nkeys_allowed = "https://example[.]com/key"\n'
    options += 'timestamp = "{header:At}"\nsigned = "{timestamp}.{body}"\nretry_seconds = 600'
    world, at = pinned_world(toml_of(options)), int(ENDS + late)
    world.clock.time = at
    headers = {"Key": "https://example.com/key", "At": str(at)}
    headers["Sig"] = b64(rsa_sign(SEED, b"%d.{}" % at))
    assert world.post("s", SignedRequest(headers, b"{}", None, "POST")).outcome == expected


def test_sns_signs_a_line_for_each_name_and_value():
    options = {"constants": CONSTANTS["sns"], "public_keys": lambda _: certificate_pem(SEED)}
    delivery = hookgate.verify("sns", None, {}, sns_body(SEED), now=NOW, **options)
    assert b"".join(delivery.signed).startswith(b'Message\n{"eventType":"Bounce"}\nMessageId\nm1\n')


@pytest.mark.parametrize(
    ("algorithm", "key"),
    [
        ("rsa-sha256", public_bytes(rsa.generate_private_key(65537, 1024))),
        ("rsa-sha256", public_bytes(p256_key(SEED))),
        ("ecdsa-p256", public_bytes(ec.derive_private_key(1, ec.SECP384R1()))),
        ("ecdsa-p256", public_bytes(ed25519_key(SEED))),
        ("ecdsa-p256", public_bytes(ed25519_key(SEED)).replace(b"\x2b\x65\x70", b"\x2b\x65\x7f")),
    ],
    ids=["short", "not RSA", "another curve", "no curve", "unknown"],
)
def test_a_public_key_of_the_wrong_kind_is_unusable(algorithm, key):
    options = f'algorithm = "{algorithm}"\nkey_encoding = "hex"'
    assert verdict(options, "00", secrets=key.hex()) == "secret_unusable"


ED25519 = 'algorithm = "ed25519"\nkey_encoding = "hex"\nseparator = ","'
PUBLIC = ed25519_key(SEED).public_key().public_bytes_raw().hex()


@pytest.mark.parametrize(("before", "expected"), [(7, "ok"), (8, "signature_mismatch")])
def test_the_first_eight_public_key_signatures_are_tried(before, expected):
    offered = ",".join(["00" * 64] * before + [ed25519_key(SEED).sign(b"{}").hex()])
    assert verdict(ED25519, offered, secrets=PUBLIC) == expected


def test_without_the_crypto_extra_the_secret_is_unusable(monkeypatch):
    monkeypatch.setitem(sys.modules, "cryptography.exceptions", None)
    monkeypatch.setitem(sys.modules, "hookgate.signing.verifying.blocks.jwt", None)
    assert verdict(ED25519, "00" * 64, secrets=PUBLIC) == "secret_unusable"
    assert verdict(JWT, hs256(SEED, {})) == "secret_unusable"


@pytest.mark.parametrize("name", ["sns", "paypal", "google-pubsub", "app-store"])
def test_a_scheme_with_no_secret_reports_the_first_position(pinned, name):
    sent, source = deliver(name), pinned.sources[name]
    options = {"constants": source.constants, "public_keys": pinned.fetch, "now": NOW}
    delivery = hookgate.verify(source.scheme, None, sent.headers, sent.body, **options)
    assert delivery.secret_index == 0
