"""Tools for working on hookgate. None is deployed."""
