"""A JWT under a shared secret, always HS256."""

from hookgate.signing.verifying.blocks.inputs import Inputs
from hookgate.signing.verifying.blocks.tokens import (
    check_claims,
    open_token,
    read_token,
    signed_token,
)
from hookgate.signing.verifying.delivery import Signed
from hookgate.signing.verifying.matching import mismatch


def check(inputs: Inputs) -> Signed:
    token, _ = read_token(inputs)
    for index, checker in inputs.checkers:
        claims = open_token(token, checker.material, "HS256")
        if claims is not None:
            check_claims(inputs, claims)
            return signed_token(inputs, token)._replace(secret_index=index)
    raise mismatch("the token is not signed with HS256 under this secret")
