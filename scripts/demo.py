"""`make demo`: deploy to MiniStack, act as the senders, and check what reaches the queue."""

import hmac
import json
import sys
import textwrap
import threading
import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from stripe import SignatureVerificationError, WebhookSignature

from hookgate import HookgateError
from hookgate.aws import read_message
from hookgate.aws.secrets.cache import RECHECK_SECONDS
from scripts.local_stack import LocalStack, build_and_deploy, post, running_emulator
from testkit.app_server import app_server
from testkit.senders import deliver

SENDERS = ("acs", "x-webhook-timestamped", "acrity", "x-webhook", "socialapi")
STRIPES_SECRET, APPS_SECRET = "whsec_what_stripe_signs_with", "whsec_what_the_app_checks"
APPS_COMPLAINT = "KeyError: 'customer_email'"
app_is_broken, app_is_down = threading.Event(), threading.Event()


def sources(app_url: str) -> str:
    tables = [f'[sources.{name}]\nscheme = "{name}"\n' for name in ("github", "stripe", *SENDERS)]
    route = f'[routes.shop]\nsources = ["stripe"]\nto = "{app_url}"\nsign_as = "sender"\n'
    text = "".join(["[defaults]\narchive = true\n", *tables, route])
    return text.replace('scheme = "acrity"\n', 'scheme = "acrity"\nrotation = "manual"\n')


def stripe_app(request: Any, _: object) -> Any:
    """A handler that was written for Stripe, and knows nothing of hookgate."""
    if app_is_down.is_set():
        return 503
    try:
        WebhookSignature.verify_header(
            request.body.decode(), request.headers.get("stripe-signature", ""), APPS_SECRET, 300
        )
    except SignatureVerificationError:
        request.verdict = "refused by Stripe's SDK"
        return 400
    request.verdict = "verified by Stripe's SDK"
    return (500, {}, APPS_COMPLAINT.encode()) if app_is_broken.is_set() else 200


def signed(source: str, secret: str, name: str, age: int = 0) -> tuple[dict[str, str], bytes]:
    """A delivery, signed from the sender's own formula and not by hookgate."""
    body = json.dumps({"id": name, "event": "order.paid", "data": {"id": name}}).encode()
    timestamp = str(int(time.time()) - age)
    data = f"{timestamp}.".encode() + body if source == "x-webhook-timestamped" else body
    signature = "sha256=" + hmac.new(secret.encode(), data, "sha256").hexdigest()
    headers = {
        "acs": {"X-ACS-Signature": signature},
        "x-webhook-timestamped": {
            "X-Webhook-Signature": signature,
            "X-Webhook-Timestamp": timestamp,
            "X-Webhook-ID": name,
        },
        "acrity": {"X-ACR-Signature-256": signature, "X-ACR-Delivery": name},
        "x-webhook": {"X-Webhook-Signature": signature},
        "socialapi": {"X-SocialAPI-Signature": signature},
    }[source]
    return {"Content-Type": "application/json", **headers}, body


@dataclass
class Demo:
    stack: LocalStack
    wrong: list[str] = field(default_factory=list)

    def show(self, what: str, source: str, got: str, expected: str) -> None:
        note = "" if got == expected else f"   WRONG: expected {expected}"
        print(f"  {what:<30}{source:<23}{got}{note}", flush=True)
        self.wrong += [what] if note else []

    def deliver(
        self, what: str, source: str, delivery: tuple[dict[str, str], bytes], expected: str
    ) -> None:
        status, outcome = post(self.stack.url(source), *delivery)
        found = [read_message(text) for text in self.stack.drain()]
        intact = all((each.source, each.body) == (source, delivery[1]) for each in found)
        got = f"{status} {outcome:<20}{len(found)} queued{'' if intact else ', altered'}"
        count = int(expected == "200 queued")
        self.show(what, source, got, f"{expected:<24}{count} queued")

    def github(self) -> None:
        print("\nGitHub delivers an event to the queue. A repeat and a forgery get no further.")
        print(f"\n  {'DELIVERY':<30}{'SOURCE':<23}{'REPLY':<24}READ FROM SQS")
        name = self.stack.outputs["SecretPrefix"] + "github"
        stored = self.stack.emulator.client("secretsmanager").get_secret_value(SecretId=name)
        for what, secret, expected in (
            ("an issue is opened", stored["SecretString"], "200 queued"),
            ("GitHub sends it again", stored["SecretString"], "200 duplicate"),
            ("a stranger forges it", "a guess", "401 signature_mismatch"),
        ):
            sent = deliver("github", 77, seed=secret.encode())
            self.deliver(what, "github", (sent.headers, sent.body), expected)

    def deliveries(self, secrets: dict[str, str]) -> None:
        print("\nOther senders sign in other ways. An old request is refused, however well signed.")
        print(f"\n  {'DELIVERY':<30}{'SOURCE':<23}{'REPLY':<24}READ FROM SQS")
        for source in SENDERS:
            self.deliver("honest", source, signed(source, secrets[source], "1"), "200 queued")
        source = "x-webhook-timestamped"
        self.deliver("repeat", source, signed(source, secrets[source], "1"), "200 duplicate")
        self.deliver("forged", source, signed(source, "a guess", "2"), "401 signature_mismatch")
        stale = signed(source, secrets[source], "3", age=600)
        self.deliver("ten minutes old", source, stale, "401 timestamp_stale")

    def rotation(self, source: str, old: str) -> None:
        print("\nA secret is changed. The new one takes over only once the sender has used it.\n")
        name, version = self.stack.outputs["SecretPrefix"] + source, str(uuid.uuid4())
        client = self.stack.emulator.client("secretsmanager")
        # MiniStack calls no rotation function, so play Secrets Manager's part.
        arn = client.put_secret_value(
            SecretId=name, ClientRequestToken=version, VersionStages=["AWSPENDING"]
        )["ARN"]

        def step(what: str, step: str, expected: str) -> None:
            event = {"Step": step, "SecretId": arn, "ClientRequestToken": version}
            error = self.stack.invoke_rotation(event)
            waits = error and "no delivery has used" in error
            self.show(what, source, "waits" if waits else error or "passes", expected)

        step("a new secret is made", "createSecret", "passes")
        step("you are told to paste it in", "setSecret", "passes")
        step("the sender has not used it", "testSecret", "waits")
        new = client.get_secret_value(SecretId=name, VersionId=version)["SecretString"]
        self.deliver("signed with the old secret", source, signed(source, old, "4"), "200 queued")
        time.sleep(RECHECK_SECONDS)  # less than a person takes to paste it in
        self.deliver("signed with the new secret", source, signed(source, new, "5"), "200 queued")
        step("now the sender has used it", "testSecret", "passes")
        step("the new secret takes over", "finishSecret", "passes")
        current = client.get_secret_value(SecretId=name, VersionStage="AWSCURRENT")["SecretString"]
        which = "the new one" if current == new != old else "the old one"
        self.show("current secret", source, which, "the new one")
        self.deliver("a late one, with the old one", source, signed(source, old, "6"), "200 queued")

    def route_and_replay(self, app: Any) -> None:
        print("\nA Stripe payment is forwarded to an ordinary Stripe handler, then replayed.\n")
        self.stack.set_secret("stripe", STRIPES_SECRET)
        self.stack.set_route_secret("shop", APPS_SECRET)
        sent = deliver("stripe", seed=STRIPES_SECRET.encode(), now=time.time())

        def apps_verdict(number: int) -> str:
            for _ in range(600):
                if len(app.requests) >= number and hasattr(
                    got := app.requests[number - 1], "verdict"
                ):
                    return str(got.verdict) if got.body == sent.body else "altered"
                time.sleep(0.1)
            return "nothing arrived"

        status, outcome = post(self.stack.url("stripe"), sent.headers, sent.body)
        self.show("a payment", "stripe", f"{status} {outcome}", "200 queued")
        self.show("forwarded to the app", "stripe", apps_verdict(1), "verified by Stripe's SDK")
        said = self.stack.hookgate("replay", "stripe", "--yes").stdout.strip()
        self.show("hookgate replay stripe", "stripe", said, "Replayed 1 of 1.")
        self.show("forwarded again", "stripe", apps_verdict(2), "verified by Stripe's SDK")

    def refusal_and_retry(self) -> None:
        print("\nThe app has a bug, and refuses a payment. One command shows why.\n")
        app_is_broken.set()
        sent = deliver("stripe", 2, seed=STRIPES_SECRET.encode(), now=time.time())
        post(self.stack.url("stripe"), sent.headers, sent.body)
        event = json.loads(sent.body)["id"]

        def journey_once(state: str) -> str:
            for _ in range(30):
                shown = self.stack.hookgate("deliveries", "show", event).stdout
                if f"Route shop: {state}" in shown:
                    journey = shown[shown.index("Route shop") :].partition("\n\n")[0]
                    print(textwrap.indent(f"$ hookgate deliveries show {event}\n{journey}\n", "  "))
                    return journey
                time.sleep(0.5)
            return ""

        self.wrong += [] if APPS_COMPLAINT in journey_once("retrying") else ["the refusal"]
        print("The bug is mended, and the delivery is retried without waiting for its turn.\n")
        app_is_broken.clear()
        said = self.stack.hookgate("route", "retry", "shop").stdout
        print(textwrap.indent(f"$ hookgate route retry shop\n{said}", "  "))
        self.wrong += [] if journey_once("delivered") else ["the retry"]

    def outage(self, app: Any) -> None:
        print("The app goes down while payments keep coming. hookgate notices, and only probes.\n")
        app_is_down.set()

        def pay(numbers: range) -> None:
            for number in numbers:
                sent = deliver("stripe", number, seed=STRIPES_SECRET.encode(), now=time.time())
                post(self.stack.url("stripe"), sent.headers, sent.body)

        def route_once(is_so: Callable[[dict[str, Any]], bool]) -> dict[str, Any]:
            for _ in range(60):
                status = json.loads(self.stack.hookgate("status", "stripe", "--json").stdout)
                route: dict[str, Any] = status["routes"][0]
                if is_so(route):
                    break
                time.sleep(1)
            return route

        before = len(app.requests)
        pay(range(100, 105))
        route_once(lambda route: route["state"] == "down")
        pay(range(105, 125))
        route = route_once(lambda route: route["waiting"] + route["retrying"] == 25)
        print(textwrap.indent(f"$ hookgate status\n{route['outlook']}\n", "  "))
        self.show("25 payments, app down", "stripe", route["state"], "down")
        print("\nThe app comes back. Nobody runs a command, and the backlog follows.\n")
        app_is_down.clear()
        route = route_once(lambda route: not (route["waiting"] or route["retrying"]))
        taken = {each.body for each in app.requests[before:] if hasattr(each, "verdict")}
        self.show("the route", "stripe", route["state"], "on")
        self.show("payments that the app took", "stripe", str(len(taken)), "25")

    def doctor(self) -> None:
        print("\n`hookgate doctor` tests a deployed stack through its public URL.\n", flush=True)
        done = self.stack.hookgate("doctor")
        print(textwrap.indent(done.stderr + done.stdout, "  "), end="")
        self.stack.drain()
        self.wrong += ["doctor"] if done.returncode else []


def main() -> None:
    with running_emulator() as emulator, app_server(stripe_app) as app:
        demo = Demo(build_and_deploy(emulator, sources(app.url)))
        (emulator.folder / "sources.toml").write_text(sources(app.url))  # for doctor to compare
        secrets = {source: uuid.uuid4().hex for source in SENDERS}
        for source, secret in secrets.items():
            demo.stack.set_secret(source, secret)
        demo.route_and_replay(app)
        demo.refusal_and_retry()
        demo.outage(app)
        demo.github()
        demo.deliveries(secrets)
        demo.rotation("acrity", secrets["acrity"])
        demo.doctor()
    if demo.wrong:
        sys.exit(f"\nWrong: {', '.join(demo.wrong)}. MiniStack is stopped.")
    print("\nAll as promised. MiniStack is stopped; `make up` starts one to play with.")


if __name__ == "__main__":
    try:
        main()
    except HookgateError as error:
        sys.exit(str(error))
