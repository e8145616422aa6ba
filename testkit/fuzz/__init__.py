"""Coverage-guided fuzzing of the parsers that we wrote. `make fuzz` runs it.

Each target is a module. `seeds()` gives honest inputs, `WORDS` are pieces worth inserting, and
`check(data)` raises if the code mishandles an input. Only `__main__` needs atheris.
"""
