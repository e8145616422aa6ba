"""What import-linter cannot see."""

import ast
from collections import Counter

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


def test_each_class_has_a_name_of_its_own_and_says_what_it_is():
    paths = [path for top in ("layers", "cli", "functions") for path in (ROOT / top).rglob("*.py")]
    modules = [ast.parse(path.read_text()) for path in paths if "starter" not in path.parts]
    classes = [node for each in modules for node in each.body if isinstance(node, ast.ClassDef)]
    names = Counter(each.name for each in classes)
    assert [name for name, count in names.items() if count > 1] == []
    assert [each.name for each in classes if not ast.get_docstring(each)] == []
