"""Our errors. No message holds a secret, a signature or any part of a request."""

from collections.abc import Iterable

MAX_LISTED = 60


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


def suggest(word: str, valid: Iterable[str]) -> str:
    from difflib import get_close_matches  # only a mistake pays for this import

    valid = sorted(valid)
    word = word.lower()[:100]
    spelling = {each.lower(): each for each in valid}
    nearest = [spelling[each] for each in get_close_matches(word, spelling, n=1, cutoff=0.66)]
    nearest = nearest or [each for each in valid if len(word) > 2 and word in each][:1]
    if nearest:
        return f"; did you mean '{nearest[0]}'?"
    return f"; choose from {', '.join(valid)}" if len(valid) <= MAX_LISTED else ""
