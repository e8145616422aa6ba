"""The AWS side. Consumers need only `read_message`; the rest serves hookgate's own functions."""

from hookgate.aws.storage.message import Message, MessageError, read_message

__all__ = ["Message", "MessageError", "read_message"]
