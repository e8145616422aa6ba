"""The steps of changing a secret. Start with steps.py."""
