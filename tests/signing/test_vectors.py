"""Senders' published test vectors, where a file of them is at hand. The project ships none."""

import base64
import json
import os
from pathlib import Path

import pytest

import hookgate
from testkit.world import ROOT

FILE = Path(os.environ.get("HOOKGATE_VECTORS", ROOT.parent / "shared/vectors.json"))
VECTORS = json.loads(FILE.read_text()) if FILE.exists() else []


@pytest.mark.parametrize("vector", VECTORS, ids=lambda vector: vector["sender"])
def test_a_published_vector_gives_its_stated_result(vector):
    def verify():
        return hookgate.verify(
            vector["sender"].removesuffix("-v1a").removesuffix("-v2a"),
            vector.get("secret") or vector["public_key"],
            vector["headers"],
            base64.b64decode(vector["body_base64"]),
            url=vector["url"],
            method=vector["method"],
            now=vector["now"],
            constants={k: vector[k] for k in vector.keys() & {"endpoint_id"}},
        )

    if vector["valid"]:
        assert verify().secret_index == 0
    else:
        with pytest.raises(hookgate.VerificationError) as refusal:
            verify()
        assert not isinstance(refusal.value, hookgate.SecretError)
