"""One request, from the gateway's event to a stored message. Start with inbox.py."""
