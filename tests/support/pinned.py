"""The sources that must be declared, with a stand-in for their senders' key hosts."""

import json
from hashlib import sha256

from testkit.senders import SEED, declared
from testkit.senders.keys import apple_chain, certificate_pem
from testkit.world import World

ROOT_PIN = f'trusted_roots = ["{sha256(apple_chain(SEED)[2]).hexdigest()}"]\n'
APPLE = f'[schemes.app-store]\nextends = "app-store"\n{ROOT_PIN}'


def pinned_world(toml=declared.SOURCES + APPLE):
    """`fetched` lists each address that the receiver asked for. With no `pem`, the host is down."""
    world = World(toml).store("braintree")
    world.fetched, world.pem, world.key_name = [], certificate_pem(SEED), "sample"

    def fetch(url):
        world.fetched.append(url)
        if world.pem is None or "junk" in url:
            raise ConnectionError
        return (json.dumps({world.key_name: world.pem}) if "google" in url else world.pem).encode()

    world.fetch = fetch
    return world
