"""Whether a request is authentic. Start with verifier.py."""
