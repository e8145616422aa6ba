"""Tell the command line which sources.toml is deployed. It reads no event and calls nothing."""

import base64

from hookgate.config.sources import sources_path


def handler(event: object, context: object) -> dict[str, str]:
    return {"sources": base64.b64encode(sources_path().read_bytes()).decode()}
