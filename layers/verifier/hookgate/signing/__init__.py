"""The audit: whether a request is authentic. Bytes, secrets and the time go in; nothing is fetched.

Start with verifier.py. This folder imports nothing of hookgate's but its errors.
"""
