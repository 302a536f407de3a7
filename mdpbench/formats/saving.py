"""Writing a model: as NPZ, or as CSV or TSV with labels that read back."""

import csv
import json
import logging
import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from mdpbench.formats import limits, npz
from mdpbench.formats.cells import cell_parser, csv_cell, for_csv, stored_labels
from mdpbench.formats.settings import VERSION_KEY
from mdpbench.formats.table_header import TRANSITION
from mdpbench.model.labels import Label, listing
from mdpbench.model.model import Model
from mdpbench.model.rates import RateModel
from mdpbench.util.errors import InputError
from mdpbench.util.output import whole_file

SUFFIXES = (".csv", ".tsv", ".npz")

_log = logging.getLogger("mdpbench")


def save(model: Model, path: Path, overwrite: bool) -> None:
    suffix = path.suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError(f"{path}: the file must end in one of {', '.join(SUFFIXES)}")
    write: Callable[[Model, BinaryIO], None] = npz.write
    if suffix != ".npz":
        write = partial(write_csv, delimiter="\t" if suffix == ".tsv" else ",")
    with whole_file(path, overwrite) as file:
        write(_without_rates(model), file)
    warn_of_losses(model)


def warn_of_losses(model: Model) -> None:
    """No format that we write has a place for rates, for sets of states, or for a question."""
    if isinstance(model, RateModel) and model.durations is not None:
        _log.warning(
            "the saved model does not keep the rates: it is the discrete model that is equivalent "
            "%s",
            "for total and average reward, and is wrong under a discount"
            if model.discount == 1.0
            else f"at {model.discounting}, with a discount for each pair. For total or average "
            "reward, save it at discount 1",
        )
    lost = [f"the property {model.asked.text}"] if model.asked else []
    if model.state_sets:
        lost.append(f"the sets of states {listing(list(model.state_sets))}")
    if lost:
        _log.warning(
            "the saved model does not keep %s; to ask about them, load the original file",
            ", nor ".join(lost),
        )


def write_csv(model: Model, file: BinaryIO, delimiter: str = ",") -> None:
    file.writelines(piece.encode() for piece in csv_pieces(model, delimiter))


def csv_pieces(model: Model, delimiter: str = ",") -> Iterator[str]:
    """The header, then the lines of each pair. `repr` of a float reads back as the same float."""
    model = _without_rates(model)
    count = model.sparse.unshared_nonzeros
    limits.check("as CSV (NPZ keeps shared rows)", count, limits.TRANSITIONS, "transitions")
    state_labels, action_labels, version = stored_labels(model)
    parse = cell_parser(str(version))
    states = [_to_cell(label, parse) for label in state_labels]
    codes = model.action_codes.tolist()
    actions = {
        code: _to_cell(code if action_labels is None else action_labels[code], parse)
        for code in set(codes)
    }
    # The settings head empty columns, which survive sorting and filters.
    settings = [f"discount={model.discount!r}", f"{VERSION_KEY}={version}"]
    numbers = {"cost" if model.minimize else "reward": model.rewards}
    if isinstance(model.discount, np.ndarray):
        numbers["discount"], settings = model.discount, settings[1:]
    if (durations := model.durations) is not None:
        numbers["duration"], settings = durations, ["durations=duration", *settings]
    yield delimiter.join([*TRANSITION, *numbers, *settings]) + "\n"
    matrix = model.transitions
    owners = np.repeat(np.arange(model.n_states), np.diff(model.starts))
    for state, action, row, *own in zip(owners, codes, model.rows, *numbers.values(), strict=True):
        before = f"{states[state]}{delimiter}{actions[action]}{delimiter}"
        after = delimiter.join(["", *(repr(float(n)) for n in own), *[""] * len(settings)]) + "\n"
        part = slice(matrix.indptr[row], matrix.indptr[row + 1])
        moves = zip(matrix.indices[part].tolist(), matrix.data[part].tolist(), strict=True)
        yield "".join([f"{before}{states[to]}{delimiter}{p!r}{after}" for to, p in moves])


def _without_rates(model: Model) -> Model:
    return model.discrete if isinstance(model, RateModel) else model


def _to_cell(label: Any, parse: Callable[[str], Label]) -> str:
    """An apostrophe marks a name that a spreadsheet would run, or that would read as another."""
    if type(label) is int:
        return str(label)
    text = label if isinstance(label, str) else json.dumps(label, ensure_ascii=False)
    if len(text) >= csv.field_size_limit() or re.search("[\r\0\ud800-\udfff]", text):
        raise InputError(f"CSV cannot hold the label {label!r:.60}; export as NPZ")
    is_safe = text is not label or (text.strip() and parse(text) == text == for_csv(text))
    return csv_cell(text if is_safe else f"'{text}")
