"""A JWT under a shared secret, always HS256."""

from hookgate.signing.blocks import Case, Passed, mismatch
from hookgate.signing.blocks.tokens import check_claims, open_token, read_token


def check(case: Case) -> Passed:
    token, _ = read_token(case)
    for index, checker in case.checkers:
        if (claims := open_token(token, checker.material, "HS256")) is not None:
            check_claims(case, claims)
            return index, [token.rpartition(".")[0].encode()]
    raise mismatch("the token is not signed with HS256 under this secret")
