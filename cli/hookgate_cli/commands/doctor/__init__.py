"""`hookgate doctor`. Start with command.py."""
