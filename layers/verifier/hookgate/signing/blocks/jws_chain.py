"""A JWS that brings its own chain of certificates, as Apple's does, whatever it is about."""

from hookgate.signing.blocks.apple import open_chained_token
from hookgate.signing.blocks.inputs import Inputs
from hookgate.signing.blocks.tokens import signed_token
from hookgate.signing.delivery import Signed


def check(inputs: Inputs) -> Signed:
    token, _ = open_chained_token(inputs)
    return signed_token(inputs, token)
