"""The project on disk: its files, its build, and the copy of hookgate that it pins."""
