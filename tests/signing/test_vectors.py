"""Senders' published test vectors. The project ships none.

To run these tests, name the JSON files that hold them: HOOKGATE_VECTORS=first.json:second.json
"""

import base64
import json
import os
import ssl
from dataclasses import replace
from pathlib import Path

import pytest

import hookgate
from testkit.world import World

FILES = [Path(name) for name in os.environ.get("HOOKGATE_VECTORS", "").split(os.pathsep) if name]
VECTORS = [vector for each in FILES for vector in json.loads(each.read_text())]
PARTS = ("vonage-jwt", "braintree-challenge")  # each is one step, and not a delivery


def as_pem(text):
    return (text if "BEGIN" in text else ssl.DER_cert_to_PEM_cert(base64.b64decode(text))).encode()


def chosen(*senders):
    found = [
        v for v in VECTORS if (v["sender"] in senders if senders else v["sender"] not in PARTS)
    ]
    if not found:
        return pytest.mark.skip("needs a file of published vectors, named by HOOKGATE_VECTORS")
    return pytest.mark.parametrize("vector", found, ids=lambda vector: vector["sender"])


@chosen("vonage-jwt")
def test_vonages_token_alone_passes_the_signature_but_is_no_delivery(vector):
    with pytest.raises(hookgate.VerificationError) as refusal:
        hookgate.verify("vonage", vector["secret"], vector["headers"], b"", now=vector["now"])
    assert refusal.value.reason == ("field_mismatch" if vector["valid"] else "signature_mismatch")


@chosen("braintree-challenge")
def test_braintrees_challenge(vector):
    world = World(f'[sources.b]\nscheme = "braintree"\nconstants.public_key = "{vector["key_id"]}"')
    request = hookgate.SignedRequest({}, b"", vector["url"], "GET")
    assert world.store("b", vector["secret"]).post("b", request).reply["body"] == vector["reply"]


@chosen()
def test_a_published_vector_gives_its_stated_result(vector):
    name = vector["sender"].removesuffix("-v1a").removesuffix("-v2a")
    scheme, headers = hookgate.get_scheme(name), dict(vector["headers"])
    body = base64.b64decode(vector["body_base64"])
    pins = vector.keys() & {"endpoint_id", "webhook_id", "bundle_id", "environment"}
    constants = {key: vector[key] for key in pins}
    if name == "sns":
        constants["topic_arn"] = json.loads(body)["TopicArn"]
    elif name == "paypal":  # the vector's address is a stand-in, and is not signed
        headers["PayPal-Cert-Url"] = "https://api.sandbox.paypal.com/v1/notifications/certs/test"
    elif name == "app-store":
        roots = (vector["root_certificate"],)
        scheme = replace(scheme, signatures=(replace(scheme.signatures[0], trusted_roots=roots),))

    def verify():
        return hookgate.verify(
            scheme,
            vector.get("secret") or vector.get("public_key"),
            headers,
            body,
            url=vector["url"],
            method=vector["method"],
            now=vector["now"],
            constants=constants,
            public_keys=lambda _: as_pem(vector["certificate"]),
        )

    if vector["valid"]:
        assert verify().secret_index == 0
    else:
        with pytest.raises(hookgate.VerificationError) as refusal:
            verify()
        assert not isinstance(refusal.value, hookgate.SecretError)
