"""What the real router sends to an app, with `sign_as = "sender"`, for a sender's SDK to judge."""

import json
import time
from types import SimpleNamespace

import hookgate
from hookgate.aws.routing.trial import answer_route_test
from hookgate.aws.storage.message import whole_envelope
from hookgate_cli.sending.probe import sample_message
from testkit.senders import deliver, secret_for
from tests.support.routing import routing

NEW, OLD = b"the-routes-secret-is-32-bytes-ok", b"its-earlier-secret-32-bytes-long"
BOTH_WAYS = "official SDK, both ways"


def as_sender(name, options=""):
    route = '[routes.app]\nto = "{url}"\nsign_as = "sender"\n'
    return f'[sources.{name}]\nscheme = "{name}"\n{options}\n{route}'


def last_request(routes):
    request = routes.app.requests.pop()
    request.url = routes.app.url.removesuffix("/hook") + request.path
    return request


def trials(name, **options):
    """Each has a title, a request, the app's secret, and whether the SDK must accept it."""
    new, old = secret_for(name, NEW), secret_for(name, OLD)
    sent = deliver(name, seed=NEW, now=time.time(), **options)
    headers = {header.lower(): value for header, value in sent.headers.items()}
    yield "the sender's own", SimpleNamespace(**vars(sent) | {"headers": headers}), new, True
    with routing(toml=as_sender(name)) as routes:

        def forward(number, seconds_late=0):
            routes.deploy()
            routes.clock.time = time.time() - seconds_late
            assert routes.world.send(name, number, **options)[1] == "queued"
            routes.clock.time = time.time()
            routes.poll()
            return last_request(routes)

        routes.aws.store("hookgate/test.routes/app", new)
        first = forward(1)
        yield "a first attempt", first, new, True
        yield "another secret", first, old, False
        yield "an hour late", forward(2, 3600), new, True
        for is_forged in (False, True):
            message = whole_envelope(sample_message(routes.world.sources[name]))
            test = {"route": "app", "message": message, "is_forged": is_forged}
            answer_route_test(routes.attempts, test)
            yield f"route test, forged={is_forged}", last_request(routes), new, not is_forged

        overlap = {"secret": new, "previous": {"secret": [old], "until": time.time() + 600}}
        routes.aws.store("hookgate/test.routes/app", json.dumps(overlap))
        during = forward(3)
        yield "an overlap, new secret", during, new, True
        yield (
            "an overlap, old secret",
            during,
            old,
            hookgate.get_scheme(name).sends_several_signatures,
        )


def misjudged(name, accepts, **options):
    """The titles of the trials that the SDK judged otherwise than it must."""
    return [
        title
        for title, request, secret, must_accept in trials(name, **options)
        if accepts(request, secret) != must_accept
    ]
