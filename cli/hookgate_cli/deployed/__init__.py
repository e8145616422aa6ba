"""The deployed stack: finding it, and its clients and stores. Start with stack.py."""
