"""Verify webhook signatures. Standard library only; each sender is a data file in `schemes/`."""

from hookgate.api import sign, sign_request, verify
from hookgate.config.schemes import builtin_names, get_scheme
from hookgate.config.sources import Source, Sources, load_sources
from hookgate.errors import ConfigError, HookgateError, SecretError, VerificationError
from hookgate.signing.as_sender.signer import SignedRequest
from hookgate.signing.scheme import Scheme
from hookgate.signing.verifying.delivery import Delivery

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
