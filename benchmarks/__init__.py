"""Measurements. docs/performance.md holds the figures."""
