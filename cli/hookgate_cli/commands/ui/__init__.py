"""`hookgate ui`. Start with command.py."""
