"""Writing a model in the format that the file's extension names."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import BinaryIO

from mdpbench.formats import csv_model, npz
from mdpbench.model.model import Model
from mdpbench.util.errors import InputError
from mdpbench.util.output import whole_file

SUFFIXES = (".csv", ".tsv", ".npz")


def save(model: Model, path: Path, overwrite: bool) -> None:
    suffix = path.suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError(f"{path}: the file must end in one of {', '.join(SUFFIXES)}")
    write: Callable[[Model, BinaryIO], None] = npz.write
    if suffix != ".npz":
        write = partial(csv_model.write, delimiter="\t" if suffix == ".tsv" else ",")
    with whole_file(path, overwrite) as file:
        write(model, file)
