"""A scheme that a test writes itself. Unless it says otherwise, the header Sig signs the body."""

import hmac

import hookgate
from testkit.senders import NOW, SEED


def toml_of(options):
    usual = "" if "signature =" in options else 'signature = "{header:Sig}"\n'
    return f'sources.s.scheme = "own"\n[schemes.own]\n{usual}{options}'


def scheme_of(options):
    return hookgate.Sources(toml_of(options).encode())["s"].scheme


def mac(text):
    return hmac.digest(SEED, text.encode(), "sha256").hex()


def check(options, signature, body=b"{}", headers=None, secrets=SEED, **more):
    headers = {"Sig": signature, **(headers or {})}
    return hookgate.verify(scheme_of(options), secrets, headers, body, **{"now": NOW, **more})


def outcome_of(function):
    try:
        function()
    except hookgate.VerificationError as error:
        return error.reason
    return "ok"


def verdict(*arguments, **more):
    return outcome_of(lambda: check(*arguments, **more))
