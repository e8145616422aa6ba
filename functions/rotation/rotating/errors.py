"""Why a step did not pass. These texts are logged, so none may hold a secret."""

from hookgate.errors import HookgateError


class RotationError(HookgateError):
    """Something is wrong, and a person may have to act."""


class AwaitingProof(RotationError):
    """Nothing is wrong: the sender has not used the new secret yet."""
