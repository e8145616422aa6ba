"""Running the command line in this process."""

from click.testing import CliRunner

from hookgate_cli.app import hookgate


def run(line, *more, stdin=None, fails=False):
    result = CliRunner().invoke(
        hookgate, [*line.split(), *map(str, more)], stdin, catch_exceptions=False
    )
    assert bool(result.exit_code) == fails, result.output
    return result.output if fails else result.stdout
