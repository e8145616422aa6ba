"""The stack on this machine: the real template and handlers, on the MiniStack emulator.

emulator.py starts it, and deploy.py deploys to it. The rest serves `hookgate dev`.
"""
