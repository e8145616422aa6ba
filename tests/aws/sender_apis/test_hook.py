import pytest

from hookgate.aws.sender_apis import github
from hookgate.aws.sender_apis.hook import Hook, SenderApiError
from testkit.app_server import app_server


def test_a_redelivery_whose_reply_is_lost_is_not_asked_for_twice(world):
    with app_server(keep_alive=True) as api:
        hook = Hook(api.url, "token", world.clock)
        github.ping(hook)
        github.ping(hook)
        assert len(api.connections) == 1
        api.answer = lambda _, handler: setattr(handler, "close_connection", True)
        with pytest.raises(SenderApiError, match="did not answer"):
            github.redeliver(hook, 7)
    assert [each.path for each in api.requests[2:]] == ["/hook/deliveries/7/attempts"]


def test_a_document_that_is_cut_short_is_asked_for_again(world):
    def answer(_, handler):
        handler.wfile.write(b"HTTP/1.0 200 OK\r\nContent-Length: 12\r\n\r\n" + bodies.pop(0))

    bodies = [b'{"url"', b'{"url": "a"}']
    with app_server(answer) as api:
        assert github.target(Hook(api.url, "token", world.clock)) == "a"
