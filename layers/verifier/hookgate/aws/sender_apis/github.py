"""A repository's, an organisation's or an App's hook on GitHub."""

import re
from dataclasses import dataclass
from datetime import datetime

from hookgate.aws.sender_apis.hook import ApiAnswer, Hook, Refused, SenderApiError

_ADVICE = {
    301: "the repository has moved; update hook_url",
    307: "the repository has moved; update hook_url",
    401: "the token is wrong or has expired; for an App, check its ID and key",
    403: "the token may not write this hook",
    404: "there is no such hook, or the token cannot see it; check hook_url",
}


def target(hook: Hook) -> str:
    config = _call(hook, "GET", "/config").json()
    return str(config.get("url", "")) if isinstance(config, dict) else ""


def set_secret(hook: Hook, secret: str) -> None:
    # Only /config leaves the hook's other settings alone.
    _call(hook, "PATCH", "/config", {"secret": secret})


def ping(hook: Hook) -> bool:
    if hook.is_an_apps:
        return False
    _call(hook, "POST", "/pings")
    return True


@dataclass(frozen=True)
class HookDelivery:
    """One entry of the hook's list of deliveries. All attempts at one delivery share a GUID."""

    id: int
    guid: str
    at: float
    succeeded: bool
    status_code: int
    is_a_redelivery: bool = True


@dataclass(frozen=True)
class HookDeliveries:
    """One page of a hook's list of deliveries."""

    attempts: list[HookDelivery]
    next_query: str | None


def deliveries(hook: Hook, query: str | None = None) -> HookDeliveries:
    """Newest first. Not GitHub's own filter for failures, which misses timeouts."""
    answer = _call(hook, "GET", f"/deliveries?{query or 'per_page=100'}")
    try:
        attempts = [
            HookDelivery(
                int(each["id"]),
                str(each["guid"]),
                datetime.fromisoformat(each["delivered_at"]).timestamp(),
                each["status"] == "OK",
                each.get("status_code") or 0,
                bool(each.get("redelivery", True)),
            )
            for each in answer.json()
        ]
    except (KeyError, TypeError, ValueError):
        raise SenderApiError("GitHub's list of deliveries is not as documented") from None
    # Only the link's query is used, so the token goes to no address but hook_url.
    link = re.search(r'<[^>?]*\?([^>\s]*)>;\s*rel="next"', answer.headers.get("link", ""))
    return HookDeliveries(attempts, link[1] if link else None)


def redeliver(hook: Hook, attempt_id: int) -> bool:
    """False if GitHub will not resend this one. Not retried: a lost reply may be a success."""
    answer = hook.call("POST", f"/deliveries/{attempt_id}/attempts", _headers(hook), attempts=1)
    if answer.status in (400, 422):  # those concern this delivery alone
        return False
    _checked(answer)
    return True


def _call(hook: Hook, method: str, path: str, body: object = None) -> ApiAnswer:
    return _checked(hook.call(method, path, _headers(hook), body))


def _headers(hook: Hook) -> dict[str, str]:
    return {
        "Accept": "application/vnd.github+json",
        "Authorization": f"Bearer {hook.token}",
        "X-GitHub-Api-Version": "2026-03-10",
    }


def _checked(answer: ApiAnswer) -> ApiAnswer:
    if not 200 <= answer.status < 300:
        advice = _ADVICE.get(answer.status, "it refused")
        raise Refused(f"GitHub answered {answer.status}: {advice}")
    return answer
