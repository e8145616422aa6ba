"""What a source's secret still lacks, or does not protect against."""

from hookgate import Source
from hookgate.signing.secret import Secret


def unpinned(source: Source) -> str | None:
    """A warning, if the source would accept the deliveries of its sender's other customers."""
    optional = source.scheme.signatures[0].optional_constants
    if not optional or source.scheme.needs_constants or optional & source.constants.keys():
        return None
    return (
        f"[sources.{source.name}]: one key signs for all of this sender's customers; "
        f"set constants.{min(optional)} to take only your own"
    )


TOKEN_USES = {
    "verify_token": "the sender's handshake must carry",
    "secret_header": "each delivery must carry",
}


def missing_tokens(source: Source, secret: Secret) -> list[str]:
    return [field for field in source.needed_tokens if not secret.token(field)]
