"""Compare what a sender says that it sent with what arrived.

comparison.py knows no sender. stripe_api.py is the one that it can ask so far.
"""
