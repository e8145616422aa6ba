"""A repository's or an organisation's hook on GitHub."""

from rotation_errors import RotationError
from sender_apis import Answer, Hook

_ADVICE = {
    301: "the repository has moved; update hook_url",
    307: "the repository has moved; update hook_url",
    401: "the token is wrong or has expired",
    403: "the token may not write this hook, or is rate-limited",
    404: "there is no such hook, or the token cannot see it; check hook_url",
}


def target(hook: Hook) -> str:
    config = _call(hook, "GET", "/config").json()
    return str(config.get("url", "")) if isinstance(config, dict) else ""


def set_secret(hook: Hook, secret: str) -> None:
    # Only /config leaves the hook's other settings alone.
    _call(hook, "PATCH", "/config", {"secret": secret})


def ping(hook: Hook) -> None:
    _call(hook, "POST", "/pings")


def _call(hook: Hook, method: str, path: str, body: object = None) -> Answer:
    headers = {
        "Accept": "application/vnd.github+json",
        "Authorization": f"Bearer {hook.token}",
        "X-GitHub-Api-Version": "2026-03-10",
    }
    answer = hook.call(method, path, headers, body)
    if not 200 <= answer.status < 300:
        advice = _ADVICE.get(answer.status, "it refused")
        raise RotationError(f"GitHub answered {answer.status}: {advice}")
    return answer
