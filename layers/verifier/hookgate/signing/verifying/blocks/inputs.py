"""What every block is given."""

from collections.abc import Callable
from typing import NamedTuple

from hookgate.errors import SecretError
from hookgate.signing.reading.request import Request
from hookgate.signing.scheme import Scheme
from hookgate.signing.signature import Signature
from hookgate.signing.verifying.matching import Checkers

# Gives what is at an address. With True, what it gave last time was not enough.
PublicKeys = Callable[[str, bool], bytes]


class Inputs(NamedTuple):
    """The request, and all that a block needs to check it."""

    scheme: Scheme
    signature: Signature
    checkers: Checkers
    request: Request
    now: float
    public_keys: PublicKeys | None

    def public_key(self, url: str, *, again: bool = False) -> bytes:
        if self.public_keys is None:
            raise SecretError("public_key_unavailable", "this scheme needs public_keys")
        return self.public_keys(url, again)
