"""Sign a message afresh for a web app. The router and the command line share this."""

import re
from collections.abc import Mapping
from urllib.parse import parse_qsl, unquote_plus

from hookgate.aws.storage.message import Message
from hookgate.config.headers import CREDENTIAL, HEADER_NAME
from hookgate.config.schemes import get_scheme
from hookgate.config.sources import Source
from hookgate.signing.as_sender.places import sign_in_places
from hookgate.signing.as_sender.signer import Draft, SignedRequest
from hookgate.signing.scheme import Scheme
from hookgate.signing.secret import Secret

USER_AGENT = "hookgate"  # if the sender gave none, since firewalls refuse a request without one
# Most headers are unsigned, so whoever holds one honest request can add these to it.
_NOT_PASSED_ON = re.compile(
    # They describe the first hop, or are ours to set.
    r"host|connection|keep-alive|te|trailer|upgrade|expect|via|content-length"
    r"|(transfer|accept)-encoding|proxy(-.*)?|x-hookgate-(?!test$).*"
    # An app believes these because its proxy sets them: the caller's address, the URL, the method,
    r"|(x-)?forwarded.*|.*(real|client|connecting|originating)-ip.*|(x-)?remote-.*"
    r"|x-(original|rewrite|http-method|method-override|accel|sendfile|middleware).*"
    r"|x-(host|http-host-override|scheme|url-scheme)|front-end-https|(x-)?script-name"
    # who has signed in,
    r"|(x-)?(ssl|tls|client|user|webauth|consumer|pomerium|authentik)-(?!agent$).*"
    r"|x-(user|username|email|groups|roles)|tailscale-user-.*"
    # and whatever a cloud's own front end adds.
    r"|(cf|cloudfront|fastly|fly)-.*|x-(amzn|amz-cf|apigateway|envoy|appengine|azure|arr)-.*"
    r"|x-(goog-iap|cloudtasks|cloudscheduler|ms-client-principal|vercel-(ip|forwarded|proxied)).*"
)
# Libraries for Standard Webhooks prefer these older names to those that we set.
_OLDER_NAMES = ("svix-id", "svix-timestamp", "svix-signature")


def signing_scheme(sender: Source | None) -> Scheme:
    return sender.scheme if sender else get_scheme("standard-webhooks")


def sign_message(
    message: Message,
    url: str,
    secret: Secret,
    sender: Source | None,
    now: float,
    own_headers: Mapping[str, str] | None = None,
) -> SignedRequest:
    """As `sender` signed it, or else by Standard Webhooks, with the key as the ID."""
    ours = {name.lower(): value for name, value in (own_headers or {}).items()}
    ours |= {"x-hookgate-key": message.key, "x-hookgate-source": message.source}
    if message.tenant:
        ours["x-hookgate-tenant"] = message.tenant
    token = secret.token("secret_header")
    if sender and sender.secret_header and token:
        ours[sender.secret_header] = token
    passed_on = _passed_on(message.headers, ours, () if sender else _OLDER_NAMES)
    headers = {"user-agent": USER_AGENT, **passed_on, **ours}
    constants = sender.constants if sender else {}
    url = _with_query(url, message)
    draft = Draft(headers, message.body, url, message.method, constants, keep_body=True)

    scheme = signing_scheme(sender)
    if sender:
        _put_back_what_intake_removed(draft, scheme, message)
    else:
        draft.put(scheme.delivery_id, message.key)
        for name in ("webhook-timestamp", "webhook-signature"):
            draft.remove_header(name)
    secrets = [each.strip() for each in secret.listed]
    used = message.signature_places if sender else None
    sign_in_places(scheme, secrets, draft, now, used, taken=frozenset(ours))
    return draft.signed()


def _with_query(url: str, message: Message) -> str:
    """A field that nobody signed may not stand beside one of the route's own."""
    own = {_as_parsed(name) for name, _ in parse_qsl(url.partition("?")[2], keep_blank_values=True)}
    unsigned = []
    for field in (message.unsigned_query or "").split("&"):
        if _as_parsed(unquote_plus(field.partition("=")[0])) not in own:
            unsigned.append(field)
    query = message.query or "&".join(unsigned)
    if query:
        return f"{url}{'&' if '?' in url else '?'}{query}"
    return url


def _as_parsed(name: str) -> str:
    """To PHP, Rack and Express, `shop[]` and `[shop]` are the field `shop`."""
    return _as_read(re.split(r"[][]", name.lstrip(" []"))[0])


def _put_back_what_intake_removed(draft: Draft, scheme: Scheme, message: Message) -> None:
    """A message has no header whose name suggests a credential, though some of those are none."""
    ids = scheme.delivery_id
    if ids and ids.fields[0].kind == "header" and not ids.read(draft.request()):
        draft.put(ids, message.delivery_id)
    for name, value in scheme.usual_headers.items():
        if CREDENTIAL.search(name.lower()):
            draft.headers.setdefault(name.lower(), value)


def _passed_on(
    headers: Mapping[str, str], ours: Mapping[str, str], unwanted: tuple[str, ...]
) -> dict[str, str]:
    kept = {}
    taken = {*map(_as_read, ours), *unwanted}
    for name, value in headers.items():
        read = _as_read(name)
        is_a_double = read != name and (read in headers or read.startswith("webhook-"))
        if not HEADER_NAME.fullmatch(name) or is_a_double:
            continue
        if read not in taken and not _NOT_PASSED_ON.fullmatch(read):
            kept[name] = value
    return kept


def _as_read(name: str) -> str:
    """To PHP, Rack and WSGI, x_real_ip and x.real.ip are x-real-ip."""
    return re.sub("[^a-z0-9]", "-", name.lower())
