"""Which of our shortcuts round the SDK have stopped working, for the log to say once.

Lambda updates its SDK unasked. The SDK's own way then takes over, which is only slower.
"""

_noted: set[str] = set()
_untold: list[tuple[str, str]] = []


def note_fallback(shortcut: str, error: BaseException) -> None:
    if shortcut not in _noted:
        _noted.add(shortcut)
        _untold.append((shortcut, type(error).__name__))


def take_untold_fallbacks() -> list[tuple[str, str]]:
    """Each shortcut's name, with the kind of error that it met."""
    found = _untold[:]
    del _untold[: len(found)]
    return found
