"""`hookgate explain`. Start with command.py."""
