"""How a stored secret's value is read, and written back."""

import pytest

from hookgate import SecretError
from hookgate.signing.secret import parse_secret
from testkit.senders import SEED, secret_for
from tests.support.own_scheme import check, mac


@pytest.mark.parametrize(
    "stored",
    ["plain", '{"secret": "a"}', '{"secret": ["a", "b"]}', '{"secret": "a", "verify_token": "t"}'],
)
def test_a_secret_is_written_back_as_it_was_stored(stored):
    assert parse_secret(stored).stored() == stored


def test_only_what_an_editor_adds_is_taken_off_a_secret():
    assert parse_secret("\ufeffX a X\r\n").candidates == ("X a X",)
    assert parse_secret(" a").candidates == ("a", " a")


def test_a_binary_secret_is_unusable():
    with pytest.raises(SecretError) as refusal:
        parse_secret("a\udcff")
    assert refusal.value.reason == "secret_unusable"


def test_an_unusable_secret_does_not_hide_the_next():
    assert check("", mac("{}"), secrets=["", SEED]).secret_index == 1


def test_a_published_secret_lets_nothing_in(world):
    world.store("github", "test-webhook")
    assert world.send("github", seed=b"test-webhook") == (503, "secret_unusable")


def test_a_published_public_key_lets_nothing_in(world):
    sample = b"hookgate-sample-never-use-in-aws"
    world.store("discord", secret_for("discord", sample))
    assert world.send("discord", seed=sample) == (503, "secret_unusable")
