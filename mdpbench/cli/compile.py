"""`mdpbench compile`."""

import logging
import pkgutil
from importlib import import_module
from typing import TYPE_CHECKING

import click

from mdpbench.util.errors import InputError
from mdpbench.util.status_line import draw, on_terminal

if TYPE_CHECKING:
    from mdpbench.kernels.jit import Kernel

_BAR = 30  # characters


@click.command()
def command() -> None:
    """Compile and cache every kernel, so that no later run has to.

    \b
    Example:
      mdpbench compile
    """
    from mdpbench.kernels.cache import ADVICE, KernelCache

    logging.getLogger("mdpbench").setLevel(logging.WARNING)  # the wait needs no notice here
    kernels = all_kernels()
    try:
        for done, kernel in enumerate(kernels):
            if on_terminal():
                bar = "#" * (_BAR * done // len(kernels))
                draw(f"Compiling [{bar:-<{_BAR}}] {done} of {len(kernels)} kernels")
            kernel.compile()
            if KernelCache.failure:
                raise InputError(f"cannot cache the kernels ({KernelCache.failure}); {ADVICE}")
    finally:
        draw("")
    click.echo(f"All {len(kernels)} kernels are compiled and cached.")


def all_kernels() -> list["Kernel"]:
    from mdpbench import kernels, problems
    from mdpbench.kernels.jit import Kernel

    modules = [
        import_module(f"{package.__name__}.{module.name}")
        for package in (kernels, problems)
        for module in pkgutil.iter_modules(package.__path__)
    ]
    found = (each for module in modules for each in vars(module).values())
    return list(dict.fromkeys(each for each in found if isinstance(each, Kernel)))
