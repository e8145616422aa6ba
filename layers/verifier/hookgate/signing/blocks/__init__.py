"""Ways of checking that take more than a signature over a template. A scheme names one as `block`.

Each is imported only when its scheme is used, so an HMAC source neither loads nor trusts any.
None fetches anything: a public key is asked of the caller, by an address that the scheme allows.
"""

from collections.abc import Callable, Sequence
from importlib import import_module
from typing import NamedTuple

from hookgate.errors import SecretError, VerificationError
from hookgate.signing.algorithms import Checker, Chunks
from hookgate.signing.field_template import as_text
from hookgate.signing.request import Request
from hookgate.signing.requirements import matches
from hookgate.signing.scheme import Scheme, Signature

BLOCKS = ("each-item", "certificate", "jwt", "jwt-fetched", "jws-chain")

# Gives what is at an address. With True, what it gave last time was not enough.
PublicKeys = Callable[[str, bool], bytes]
Passed = tuple[int, Chunks]  # which secret matched, and the signed bytes


class Case(NamedTuple):
    scheme: Scheme
    signature: Signature
    checkers: Sequence[tuple[int, Checker]]
    request: Request
    now: float
    public_keys: PublicKeys | None

    def fetch(self, *, again: bool = False) -> bytes:
        where, request = self.signature.keys_from, self.request
        url = where if isinstance(where, str) else as_text(where.read(request))
        if url != where and not matches(self.signature.keys_allowed, url, request.constants):
            raise VerificationError("field_mismatch", "the scheme allows no key from that address")
        if self.public_keys is None:
            raise SecretError("public_key_unavailable", "this scheme needs public_keys")
        return self.public_keys(url, again)


def run_block(case: Case) -> Passed:
    name = case.signature.block.replace("-", "_")
    try:
        module = import_module(f"{__name__}.{name}")
    except ImportError:
        raise SecretError(
            "secret_unusable", f"'{case.scheme.name}' needs hookgate[crypto]"
        ) from None
    passed: Passed = module.check(case)
    return passed


def mismatch(why: str) -> VerificationError:
    return VerificationError("signature_mismatch", why)
