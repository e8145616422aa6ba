"""`make mutate`: change the code in one small way at a time, and see whether a test fails.

mutmut makes the changes, called mutants. This pytest plugin runs them, because `mutmut run` starts
pytest afresh for each, and tries every test that enters the function. Here the tests are collected
once. Each mutant gets a fork of that process, and only tests that reach the changed statement.
"""

import ast
import gc
import inspect
import json
import os
import re
import signal
import sys
import time
import warnings
from collections import Counter, defaultdict
from functools import cached_property
from importlib import import_module
from pathlib import Path
from types import CodeType
from typing import Any, cast

from scripts.mutants import FUNCTIONS, LIBRARY, Function, Mutant, find_functions

Test = Any  # one case, which pytest calls an item
Lines = dict[str, set[int]]  # for each file, the lines that ran

RESULTS = Path(".mutate.json")  # for each mutant, the test that caught it, or null
MANY_CASES = 20
SLOW_SECONDS = 0.2  # such a test is tried last
# A test that takes this much longer than three times its usual CPU time is in an endless loop.
SPARE_CPU_SECONDS = 1
TEST_SECONDS = 30  # by the clock, for one that waits for ever

failures: list[str] = []
usual_seconds: dict[str, float] = {}
is_fork = False


def pytest_addoption(parser: Any) -> None:
    parser.addoption("--survivors", action="store_true", help="skip mutants caught last time")
    parser.addoption("--only", default="", help="a regular expression for the files to change")
    parser.addoption("--most-tests", type=int, help="try no more than this many on one mutant")


def pytest_report_teststatus(report: Any) -> tuple[str, str, str] | None:
    return ("", "", "") if not report.failed else None  # no dots


def pytest_runtest_makereport(item: Test, call: Any) -> None:
    if call.excinfo and is_fork:
        os._exit(1)  # before pytest spends time on a traceback
    if call.excinfo:
        failures.append(item.nodeid)


def pytest_runtestloop(session: Any) -> bool:
    if session.testsfailed:
        raise session.Failed("the tests could not be collected")
    only = session.config.option.only
    functions = [each for each in find_functions() if re.search(only, str(each.path))]
    reached = {test: lines_run_by(test) for test in session.items}
    if session.testsfailed:
        raise session.Failed("the tests must pass before any code is changed")
    tests = [test for test in reached if test.nodeid not in failures]  # less those that skip
    gc.freeze()
    # The other threads are idle, and `leave_the_parents_threads_and_sockets` sees to their pool.
    warnings.filterwarnings("ignore", ".*use of fork", DeprecationWarning)
    # A test that fails merely from running again would seem to catch every mutant.
    if broken := first_to_fail(tests[::-1], [(each, each.source) for each in functions]):
        print(f"{broken} fails in a fork, with no code changed")
        raise session.Failed

    options = session.config.option
    earlier = json.loads(RESULTS.read_text()) if options.survivors and RESULTS.exists() else {}
    results: dict[str, str | None] = {}
    for function in functions:
        catches: Counter[str | None] = Counter()  # a test that caught one may well catch the next
        for mutant in function.mutants:
            caught_by = earlier.get(mutant.name)
            if not caught_by:
                chosen = tests_for(function, mutant, tests, reached)
                chosen.sort(key=lambda test: -catches[test.nodeid])
                caught_by = first_to_fail(chosen[: options.most_tests], [(function, mutant.source)])
            if not caught_by:
                print(f"{function.path}:{mutant.line} {function.name}\n{mutant.diff}", flush=True)
            catches[caught_by] += 1
            results[mutant.name] = caught_by
        RESULTS.write_text(json.dumps(earlier | results, indent=0))
    caught, total = sum(map(bool, results.values())), len(results)
    print(f"\nCaught {caught} of {total} mutants ({caught / total:.1%}). The rest are above.")
    return True


def clear_caches() -> None:
    """A scheme that was built before the change would hide a mutant."""
    import_module("hookgate.config.schemes").get_scheme.cache_clear()
    for name, module in list(sys.modules.items()):
        if name.startswith(("hookgate.signing.", "hookgate.aws.storage.")):
            for value in vars(module).values():
                if hasattr(value, "cache_clear"):
                    value.cache_clear()


def leave_the_parents_threads_and_sockets() -> None:
    """A fork has none of its parent's threads, though their pool would still count on them."""
    import_module("hookgate.aws.routing.handlers")._router.cache_clear()  # with its threads
    import_module("hookgate.aws.runtime.http").web.close()


def run(test: Test, following: Test | None = None) -> None:
    test.ihook.pytest_runtest_protocol(item=test, nextitem=following)


def lines_run_by(test: Test) -> Lines:
    lines: Lines = defaultdict(set)
    monitoring, tool = sys.monitoring, sys.monitoring.COVERAGE_ID

    def record(code: CodeType, line: int) -> object:
        lines[code.co_filename].add(line)
        return monitoring.DISABLE

    clear_caches()
    monitoring.use_tool_id(tool, "mutate")
    monitoring.register_callback(tool, monitoring.events.LINE, record)
    monitoring.set_events(tool, monitoring.events.LINE)
    monitoring.restart_events()
    began = time.process_time()
    run(test)
    usual_seconds[test.nodeid] = time.process_time() - began
    monitoring.set_events(tool, 0)
    monitoring.free_tool_id(tool)
    ours = (str(LIBRARY.resolve()), str(FUNCTIONS.resolve()))
    return {name: found for name, found in lines.items() if name.startswith(ours)}


def tests_for(
    function: Function, mutant: Mutant, tests: list[Test], reached: dict[Test, Lines]
) -> list[Test]:
    """The tests that reach the mutant, the likeliest to catch it first.

    A test with many cases, such as one for each sender, gives one for each path through the file.
    """
    file = str(function.path.resolve())
    cases: dict[object, list[Test]] = defaultdict(list)
    for test in tests:
        if not reached[test].get(file, set()).isdisjoint(mutant.statement):
            cases[test.function].append(test)
    chosen = {}
    for group in cases.values():
        if len(group) > MANY_CASES:
            group = list({frozenset(reached[test][file]): test for test in group}.values())
        for turn, test in enumerate(group):
            is_its_own = function.path.stem in test.path.name
            is_slow = usual_seconds[test.nodeid] > SLOW_SECONDS
            chosen[test] = (is_slow, not is_its_own, turn, -len(reached[test][file]))
    return sorted(chosen, key=chosen.__getitem__)


def first_to_fail(tests: list[Test], changes: list[tuple[Function, str]]) -> str | None:
    """Run the tests in a fork, in which each of these functions has the given source."""
    global is_fork
    if not tests:
        return None
    reader, writer = os.pipe()
    if (child := os.fork()) == 0:
        is_fork = True
        try:
            for function, source in changes:
                replace_code(function, source)
            clear_caches()
            leave_the_parents_threads_and_sockets()
            for test, following in zip(tests, [*tests[1:], None], strict=True):
                os.write(writer, b".")
                cpu_seconds = 3 * usual_seconds[test.nodeid] + SPARE_CPU_SECONDS
                signal.setitimer(signal.ITIMER_PROF, cpu_seconds)
                signal.alarm(TEST_SECONDS)
                run(test, following)
            os._exit(0)
        finally:
            os._exit(1)
    os.close(writer)
    with os.fdopen(reader, "rb") as progress:
        started = len(progress.read())
    _, status = os.waitpid(child, 0)
    if not started:
        raise RuntimeError(f"could not replace the code of {changes[0][0].name}")
    return str(tests[started - 1].nodeid) if status else None


def replace_code(function: Function, source: str) -> None:
    """In place, so that it reaches every module that has imported the function."""
    module = import_module(function.module)
    live: Any = module
    for name in function.name.split("."):
        live = vars(live)[name]
    if isinstance(live, property):
        live = live.fget
    if isinstance(live, cached_property):
        live = live.func
    live = inspect.unwrap(live)
    # A method that calls super() must be compiled inside a class. So must its mutant that does
    # not, and with a mention of __class__, or Python refuses the swap.
    holder: Any = ast.parse("class Holder: pass")
    (definition,) = holder.body[0].body = ast.parse(source).body
    if "__class__" in live.__code__.co_freevars:
        cast(ast.FunctionDef, definition).body.insert(0, ast.parse("__class__").body[0])
    defined: dict[str, Any] = {}
    exec(compile(holder, "<mutant>", "exec"), vars(module), defined)
    changed = vars(defined["Holder"])[function.name.rpartition(".")[2]]
    live.__code__ = changed.__code__
    live.__defaults__, live.__kwdefaults__ = changed.__defaults__, changed.__kwdefaults__
