"""Verify webhook signatures. Standard library only; each sender is a data file in `schemes/`."""

from hookgate.errors import ConfigError, HookgateError, SecretError, VerificationError
from hookgate.scheme import Scheme
from hookgate.scheme_loader import builtin_names, get_scheme
from hookgate.signer import SignedRequest, sign, sign_request
from hookgate.sources import Source, Sources, load_sources
from hookgate.verifier import Delivery, verify

__all__ = [
    "ConfigError",
    "Delivery",
    "HookgateError",
    "Scheme",
    "SecretError",
    "SignedRequest",
    "Source",
    "Sources",
    "VerificationError",
    "builtin_names",
    "get_scheme",
    "load_sources",
    "sign",
    "sign_request",
    "verify",
]
