"""Deliveries that the command line makes up or passes on: tests, fixtures and local copies."""
