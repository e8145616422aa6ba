"""Senders whose API can manage a hook. `rotation = "NAME"` uses the module NAME here."""
