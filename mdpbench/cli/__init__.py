"""The command line: the one place that prints errors and exits.

The command NAME is `command` in the module of that name. `--help` imports them all, so each
imports NumPy, SciPy and Numba only once it runs.
"""

import errno
import io
import logging
import os
import sys
from importlib import import_module
from pathlib import Path
from typing import Any, NoReturn

import click

from mdpbench import __version__
from mdpbench.cli import progress
from mdpbench.util.errors import InputError, unknown

COMMANDS = (
    "compare",
    "run",
    "check",
    "reproduce",
    "report",
    "plot",
    "solve",
    "evaluate",
    "inspect",
    "export",
    "list",
    "compile",
)
BAD_INPUT = 2
INTERRUPTED = 130


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return [*COMMANDS]  # once imported, the module `list` hides the builtin

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in COMMANDS:
            command: click.Command = import_module(f"{__name__}.{cmd_name}").command
            command.name = cmd_name
            _add_plugin_option(command)
            return command
        if ctx.resilient_parsing:  # shell completion
            return None
        ctx.fail(unknown("command", cmd_name, COMMANDS))

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except InputError as error:
            _exit(f"Error: {error}", BAD_INPUT)
        except MemoryError:
            _exit("Error: out of memory", 1)
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise
            # What is left in the buffer would fail once more as Python exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            _exit(f"Error: cannot write the output: {error.strerror}", BAD_INPUT)
        except KeyboardInterrupt:
            _exit("Interrupted.", INTERRUPTED)


def _add_plugin_option(command: click.Command) -> None:
    """Every command takes `--plugin`. It is the only way in for a user's code."""
    if isinstance(command, click.Group):
        for member in command.commands.values():
            _add_plugin_option(member)
    elif _PLUGIN_OPTION not in command.params:
        command.params.append(_PLUGIN_OPTION)


def _load_plugins(ctx: click.Context, _: click.Parameter, paths: tuple[Path, ...]) -> None:
    if paths and not ctx.resilient_parsing:  # shell completion runs no code
        from mdpbench.plugins.files import loaded

        ctx.find_root().with_resource(loaded(paths))


_PLUGIN_OPTION = click.Option(
    ["--plugin"],
    type=click.Path(path_type=Path, readable=False),
    metavar="FILE.py",
    multiple=True,
    expose_value=False,
    callback=_load_plugins,
    help="Run this file for its problems, steps and solvers. May be repeated.",
)


def _exit(message: str, status: int) -> NoReturn:
    progress.say(message)
    sys.exit(status)


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        progress.say(prefix + record.getMessage())


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="mdpbench")
@click.pass_context
def main(ctx: click.Context) -> None:
    """Benchmark and solve Markov decision processes, with certified bounds.

    \b
    Examples:
      mdpbench compare --problem hastings
      mdpbench run configs/table-4.1.yaml
      mdpbench solve model.csv --discount 0.95
    """
    if sys.stdout is None:  # started with standard output closed
        sys.stdout = open(os.devnull, "w")  # noqa: SIM115
    if isinstance(sys.stdout, io.TextIOWrapper):  # a legacy code page has no β
        sys.stdout.reconfigure(errors="backslashreplace")
    logger, notices = logging.getLogger("mdpbench"), _Notices()
    logger.setLevel(logging.INFO)
    logger.addHandler(notices)
    ctx.call_on_close(lambda: logger.removeHandler(notices))
