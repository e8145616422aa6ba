"""Signing as a sender would, for routes and tests. Nothing here decides what gets in."""
