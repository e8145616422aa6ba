"""Our errors. No message holds a secret, a signature or any part of a request."""


class HookgateError(Exception):
    """The root of every error that hookgate raises."""


class ConfigError(HookgateError, ValueError):
    """A mistake in `sources.toml` or in a scheme."""


class VerificationError(HookgateError):
    """The request is not shown to be authentic. `reason` is a stable code."""

    def __init__(self, reason: str, detail: str = "") -> None:
        super().__init__(reason, detail)
        self.reason = reason
        self.detail = detail

    def __str__(self) -> str:
        return f"{self.reason}: {self.detail}" if self.detail else self.reason


class SecretError(VerificationError):
    """The fault is on our side: there is no usable secret to verify with."""
