"""The page that `hookgate ui` and `hookgate dev` serve. Start with serving.py."""
