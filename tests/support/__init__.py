"""Helpers that only the tests use. Those that scripts and benchmarks share are in testkit/."""
