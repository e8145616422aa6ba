"""Sign a message afresh for a web app. The router and the command line share this."""

import re
from collections.abc import Mapping

from hookgate.aws.storage.message import Message
from hookgate.config.schemes import get_scheme
from hookgate.config.sources import Source
from hookgate.signing.scheme import Scheme
from hookgate.signing.secret import Secret
from hookgate.signing.signer import Draft, SignedRequest, sign_draft

# These describe the first hop, or are ours to set.
_NOT_PASSED_ON = re.compile(
    r"host|connection|keep-alive|te|trailer|upgrade|expect|via|forwarded|content-length"
    r"|(transfer|accept)-encoding|(proxy|x-forwarded|x-amzn)-.*|x-hookgate-(?!test$).*"
)


def signing_scheme(sender: Source | None) -> Scheme:
    return sender.scheme if sender else get_scheme("standard-webhooks")


def sign_message(
    message: Message, url: str, secret: Secret, sender: Source | None, now: float
) -> SignedRequest:
    """As `sender` would, or else by Standard Webhooks, with the key as the ID."""
    headers = {
        name: value
        for name, value in message.headers.items()
        if re.fullmatch(r"[\w!#$%&'*+.^`|~-]+", name, re.ASCII)
        and not _NOT_PASSED_ON.fullmatch(name)
    }
    headers |= {"x-hookgate-key": message.key, "x-hookgate-source": message.source}
    if query := message.query or message.unsigned_query:
        url += f"{'&' if '?' in url else '?'}{query}"
    constants: Mapping[str, str] = sender.constants if sender else {}
    if sender and sender.secret_header and (token := secret.token("secret_header")):
        headers[sender.secret_header] = token
    draft = Draft(headers, message.body, url, message.method, constants, keep_body=True)
    scheme = signing_scheme(sender)
    delivery_id = message.delivery_id if sender else message.key
    if scheme.delivery_id and scheme.delivery_id.fields[0].kind != "header":
        delivery_id = None  # it is where the sender put it
    return sign_draft(scheme, secret.text, draft, now, delivery_id, None)
