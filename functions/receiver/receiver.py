"""The receiver is in the layer: hookgate/aws/receiver.py says why.

Lambda wants every function to have some code of its own, and `receiver.handler` still works. Add
nothing here: during a deploy, this file can meet the layer of another release.
"""

from hookgate.aws.receiver import KEEP_WARM, build_inbox, handler

__all__ = ["KEEP_WARM", "build_inbox", "handler"]
