"""`hookgate add`. Start with command.py."""
