"""What import-linter cannot see."""

import ast

from testkit.world import ROOT


def test_no_init_file_holds_logic():
    tops = ("layers", "cli", "functions", "scripts", "benchmarks", "testkit")
    paths = [path for top in tops for path in (ROOT / top).rglob("__init__.py")]
    assert len(paths) > 10
    for path in paths:
        for statement in ast.parse(path.read_text()).body:
            is_listing = ast.unparse(statement).startswith("__all__ = [")
            is_docstring = isinstance(statement, ast.Expr) and type(statement.value) is ast.Constant
            assert is_listing or is_docstring or isinstance(statement, ast.ImportFrom), path
