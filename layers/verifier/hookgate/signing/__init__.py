"""Signatures. Bytes, secrets and the time go in; nothing is fetched.

as_sender/      making a signature
secret.py       a stored secret's value
verifying/      checking a signature: the part to audit
samples.py      the published secrets, which are refused
scheme.py       what is known of a sender
signature.py    one way of signing
reading/        reading fields from a request
algorithms.py   the cryptography

Each imports only from those below it, and nothing else of hookgate's but its errors.
"""
