"""Models as NumPy archives: mdpbench's own, with shared rows and labels, or plain P and R."""

import json
import logging
import math
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from difflib import get_close_matches
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from mdpbench.formats import limits
from mdpbench.formats.cells import parse_stored, stored_labels
from mdpbench.formats.settings import VERSION_KEY, Settings, check_version, located
from mdpbench.formats.text import open_binary
from mdpbench.model import adapters
from mdpbench.model.labels import NAMED_AT_MOST, Label, listing
from mdpbench.model.model import Model
from mdpbench.util.errors import InputError, unknown

_log = logging.getLogger("mdpbench")

_DEFLATE_RATIO = 1032  # no deflated stream expands by more
_CONTENTS = "mdpbench_arrays"  # the names of the others, so that an optional one is missed too
_MIN = ("minimize", "minimise", "minimization")
_PLAIN = ("P", "R", "discount", "minimize")
_EXPORTED = (
    *(VERSION_KEY, _CONTENTS, "discount", "minimize", "starts", "rewards", "actions", "rows"),
    *("indptr", "indices", "data", "state_labels", "action_labels"),
)


def write(model: Model, file: BinaryIO) -> None:
    matrix, codes = model.transitions, model.action_codes
    state_labels, action_labels, version = stored_labels(model)
    arrays: dict[str, Any] = {
        VERSION_KEY: version,
        "discount": model.discount,
        "minimize": model.minimize,
        "starts": model.starts,
        "rewards": model.rewards,
        "actions": codes,
        "rows": model.rows,
        "indptr": matrix.indptr,
        "indices": matrix.indices,
        "data": matrix.data,
    }
    if (durations := model.durations) is not None:
        arrays["durations"] = durations
    for name, labels in ("state_labels", state_labels), ("action_labels", action_labels):
        if labels is not None and (name, labels) != ("state_labels", range(model.n_states)):
            arrays[name] = _as_json(labels)
    # The list comes first, so that damage which hides the later arrays cannot hide it.
    arrays = {_CONTENTS: _as_json(list(arrays)), **arrays}
    np.savez(file, **arrays)


def _as_json(items: Sequence[Any]) -> NDArray[np.uint8]:
    return np.frombuffer(json.dumps(list(items)).encode(), np.uint8)


def read(path: Path, settings: Settings) -> Model:
    with open_binary(path) as file:
        archive = _Archive(file, path)
        if VERSION_KEY not in archive and not ("P" in archive and "R" in archive):
            raise InputError(
                f"{path}: expected a model written by `mdpbench export`, or the arrays P and R, as "
                'from numpy.savez("model.npz", P=P, R=R), but it has '
                f"{archive.contents()}. P is by action, state and next state, and R by state and "
                "action; if R holds costs, add minimize=True"
            )
        name = _name_of_durations(archive, settings.durations)
        _check_names(archive, settings, name)
        timing = {"discount": _discount(archive, settings)}
        if name:
            timing["durations"] = archive.array(name)
        minimize = settings.minimize_or(_minimizes(archive))
        if VERSION_KEY in archive:
            return _exported(archive, timing, minimize, settings)
        transitions, rewards = archive.array("P"), archive.array("R")
    with located(path):
        form = adapters.by_action(transitions, rewards, settings.normalize, settings.substochastic)
        for key in [key for key in timing if isinstance(timing[key], np.ndarray)]:
            timing[key] = _by_action(key, timing[key], transitions.shape[1], len(transitions))
        return Model.from_pairs(
            **form._asdict(),
            **timing,
            minimize=minimize,
            normalize=settings.normalize,
            substochastic=settings.substochastic,
            copy=False,
        )


def _check_names(archive: "_Archive", settings: Settings, durations: str | None) -> None:
    """Refuse an export that lacks a part, and a misspelt `minimize`. Name all that is not used."""
    is_export = VERSION_KEY in archive
    if is_export:
        needed = [name for name in ("discount", "minimize") if getattr(settings, name) is None]
        for part in [*(archive.labels(_CONTENTS) or ()), *needed]:
            if part not in archive:
                cause = f"the array `{part}` is missing, so the file is damaged or incomplete"
                raise InputError(f"{archive.path}: {cause}")
    known = _EXPORTED if is_export else _PLAIN
    # Of an unused `durations`, _name_of_durations has said more.
    unused = [name for name in archive if name not in (*known, durations or "durations")]
    if settings.minimize is None and "minimize" not in archive:
        for name in filter(partial(_says_minimize, archive), unused):
            raise InputError(
                f"{archive.path}: the array `{name}` is unknown; for costs, save minimize=True or "
                "pass --minimize (in Python, minimize=True), and for rewards, leave it out"
            )
    if unused:
        subject = "the arrays %s are" if unused[1:] else "the array %s is"
        message = f"%s: {subject} ignored" + ("" if is_export else f"; it reads {listing(known)}")
        _log.warning(message, archive.path, listing(unused))


def _minimizes(archive: "_Archive") -> bool:
    flag = archive.scalar("minimize") if "minimize" in archive else False
    if flag not in (True, False):
        raise InputError(f"{archive.path}: `minimize` must be True or False, not {flag}")
    return bool(flag)


def _says_minimize(archive: "_Archive", name: str) -> bool:
    """Whether to ignore this array would turn a minimum into a maximum."""
    word = re.sub(r"^is|[\W_]", "", name.casefold())
    is_max = word == "max" or word.startswith("maximi")
    if not (is_max or word in ("min", "cost", "costs") or get_close_matches(word, _MIN, 1, 0.8)):
        return False
    with suppress(InputError):  # no single number, so it is about something else
        return archive.scalar(name) == (not is_max)
    return False


def _discount(archive: "_Archive", settings: Settings) -> Any:
    """One number, or an array with one for each pair."""
    stated = archive.array("discount") if "discount" in archive else None
    is_by_pair = stated is not None and (stated.size > 1 or (stated.ndim and archive.version > 1))
    if settings.discount is None and is_by_pair:
        return stated
    return settings.discount_or(None if stated is None else stated.item(0), archive.path)


def _name_of_durations(archive: "_Archive", chosen: str | None) -> str | None:
    """Format 1 has no durations, so there an array of that name may be about something else."""
    if chosen is not None and chosen not in archive:
        raise InputError(f"{archive.path}: for the durations, {unknown('array', chosen, archive)}")
    if chosen is not None or "durations" not in archive:
        return chosen
    if archive.version > 1:
        return "durations"
    _log.warning(
        "%s: the array `durations` is ignored; to read it, pass --durations durations "
        "(in Python, durations='durations')",
        archive.path,
    )
    return None


def _by_action(name: str, table: NDArray[Any], n_states: int, n_actions: int) -> NDArray[Any]:
    """In the order of the pairs of `adapters.by_action`."""
    if table.shape not in ((n_states,), (n_states, n_actions)):
        raise InputError(
            f"the {name} must be by state {(n_states,)} or by state and action "
            f"{(n_states, n_actions)}, not of shape {table.shape}"
        )
    return np.broadcast_to(table.reshape(n_states, -1), (n_states, n_actions)).T.ravel()


def _exported(
    archive: "_Archive", timing: dict[str, Any], minimize: bool, settings: Settings
) -> Model:
    starts, actions, rows, indptr, indices = (
        archive.vector(name, "iu") for name in ("starts", "actions", "rows", "indptr", "indices")
    )
    rewards, data = archive.vector("rewards", "iuf"), archive.vector("data", "iuf")
    state_labels, action_labels = archive.labels("state_labels"), archive.labels("action_labels")
    with located(archive.path):
        if starts[0] != 0 or starts[-1] != len(rewards) or (starts[1:] < starts[:-1]).any():
            raise InputError("`starts` must rise from 0 to the number of pairs")
        if indptr[0] != 0 or not indptr[-1] == len(indices) == len(data):
            raise InputError("`indptr` must rise from 0 to the length of `indices` and of `data`")
        shape = (len(indptr) - 1, len(starts) - 1)
        return Model.from_shared_rows(
            np.repeat(np.arange(shape[1]), np.diff(starts).astype(int)),
            rewards,
            rows,
            scipy.sparse.csr_array((data.astype(np.float64, copy=False), indices, indptr), shape),
            actions=actions,
            minimize=minimize,
            **timing,
            state_labels=state_labels,
            action_labels=action_labels,
            normalize=settings.normalize,
            substochastic=settings.substochastic,
            copy=False,
        )


def _header(stream: Any) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    npy = np.lib.format
    is_first = npy.read_magic(stream) == (1, 0)
    return (npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0)(stream)


class _Archive:
    """Reads only the arrays asked for, and each only once its declared size is known to be true."""

    def __init__(self, file: BinaryIO, path: Path) -> None:
        self.path = path
        self._size, self._expanded = path.stat().st_size, 0
        self._allowed = min(limits.in_proportion(self._size), limits.ARCHIVE_BYTES)
        try:
            self._zip = zipfile.ZipFile(file)
        except (zipfile.BadZipFile, NotImplementedError, ValueError):
            raise InputError(f"{path}: this is not an NPZ archive, or it is cut short") from None
        self._members = {item.filename.removesuffix(".npy"): item for item in self._zip.infolist()}
        for name, member in self._members.items():
            try:  # which compares the two copies of the name
                self._zip.open(member).close()
            except Exception:  # as in `array`
                raise InputError(f"{path}: the array `{name}` is damaged") from None
        self.version: Any = self.scalar(VERSION_KEY) if VERSION_KEY in self else 1
        check_version(self.version, path)

    def __iter__(self) -> Iterator[str]:
        return iter(self._members)

    def __contains__(self, name: object) -> bool:
        return name in self._members

    def contents(self) -> str:
        """Such as "`P` (2, 3, 3), `c` (3, 2)", for a message."""
        found = []
        for name, member in list(self._members.items())[: 2 * NAMED_AT_MOST]:
            found.append(f"`{name:.60}`")
            with suppress(Exception), warnings.catch_warnings(), self._zip.open(member) as stream:
                warnings.simplefilter("ignore")
                found[-1] += f" {_header(stream)[0]}"
        if more := len(self._members) - len(found):
            found.append(f"and {more:,} more")
        return ", ".join(found) or "no arrays"

    def array(self, name: str) -> NDArray[Any]:
        if name not in self:
            raise InputError(f"{self.path}: the array `{name}` is missing")
        try:
            with warnings.catch_warnings(), self._zip.open(self._members[name]) as stream:
                warnings.simplefilter("ignore")  # of the syntax of a damaged header
                self._check(name, stream)
                stream.seek(0)
                return np.lib.format.read_array(stream, allow_pickle=False)
        except (InputError, MemoryError):
            raise
        except Exception:  # zipfile, zlib and NumPy's header parser each raise their own
            raise InputError(f"{self.path}: the array `{name}` is damaged") from None

    def scalar(self, name: str) -> object:
        array = self.array(name)
        if array.size != 1:
            raise InputError(f"{self.path}: `{name}` must be a single number")
        return array.item()

    def vector(self, name: str, kinds: str) -> NDArray[Any]:
        array = self.array(name)
        if array.ndim != 1 or array.dtype.kind not in kinds:
            kind = "numbers" if "f" in kinds else "whole numbers"
            raise InputError(f"{self.path}: `{name}` must be a flat array of {kind}")
        return array.astype(array.dtype.newbyteorder("="), copy=False)

    def labels(self, name: str) -> Sequence[Label] | None:
        if name not in self:
            return None
        text = self.vector(name, "u").tobytes()
        try:
            labels = parse_stored(text)
        except ValueError:
            labels = None
        if not isinstance(labels, tuple):
            raise InputError(f"{self.path}: `{name}` must be a JSON list of labels")
        return labels

    def _check(self, name: str, stream: Any) -> None:
        member = self._members[name]
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"{self.path}: `{name}` is not compressed as NumPy does it")
        shape, _, dtype = _header(stream)
        if dtype.hasobject:
            raise InputError(
                f"{self.path}: `{name}` is pickled, and a pickle could run code; save it as a "
                "dense array, or pass sparse matrices to MDP.from_arrays in Python"
            )
        count = math.prod(shape)
        if dtype.kind not in "biuf" or count <= 0:
            raise InputError(f"{self.path}: `{name}` must hold real numbers")
        self._expanded += count * (dtype.itemsize if name.endswith("labels") else 8)
        limits.check(self.path, self._expanded, self._allowed, "bytes of expanded arrays")
        stored = min(member.compress_size, self._size)
        if (
            not stream.tell() + count * dtype.itemsize
            == member.file_size
            <= stored * _DEFLATE_RATIO
        ):
            raise InputError(
                f"{self.path}: `{name}` declares a shape {shape} that it does not hold"
            )
