"""A JWS that brings its own chain of certificates, as Apple's does, whatever it is about."""

from hookgate.signing.verifying.blocks.apple import open_chained_token
from hookgate.signing.verifying.blocks.inputs import Inputs
from hookgate.signing.verifying.blocks.tokens import signed_token
from hookgate.signing.verifying.delivery import Signed


def check(inputs: Inputs) -> Signed:
    token, _ = open_chained_token(inputs)
    return signed_token(inputs, token)
