"""From a problem's name or a file to a model."""

from __future__ import annotations  # which keeps the signatures in `help` short

import logging
import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib import import_module
from pathlib import Path
from typing import Any, Protocol

from mdpbench.api.mdp import MDP, mdp_of
from mdpbench.formats import limits
from mdpbench.formats.settings import Settings
from mdpbench.formats.text import as_path, read_text
from mdpbench.formats.yaml_tree import read_tree
from mdpbench.model.model import Model
from mdpbench.model.pairs import check_one_reading, checked_discount
from mdpbench.problems import read_problem
from mdpbench.problems.problem import Problem, problem_names
from mdpbench.util.catalogue import missing
from mdpbench.util.errors import InputError

_log = logging.getLogger("mdpbench")
_File = str | os.PathLike[str]

# Each is a module of mdpbench.formats with `read(path, settings) -> Model`, imported when needed.
_READERS = {
    ".csv": "table_model",
    ".tsv": "table_model",
    ".txt": "table_model",
    ".xlsx": "table_model",
    ".xlsm": "table_model",
    ".yaml": "yaml_model",
    ".yml": "yaml_model",
    ".npz": "npz",
    ".mdp": "cassandra",
    ".pomdp": "cassandra",
    ".tra": "explicit",
    **dict.fromkeys((".prism", ".nm", ".pm", ".jani", ".drn"), "prism"),
}
NOT_YAML_SUFFIXES = [suffix for suffix, reader in _READERS.items() if reader != "yaml_model"]
_WORKBOOKS = (".xlsx", ".xlsm")
_TAKE_REWARD_FILES = ("table_model", "explicit")
_TAKE_DURATIONS = ("table_model", "yaml_model", "npz")


class _Frame(Protocol):
    """A DataFrame, for type checkers that lack pandas."""

    @property
    def iloc(self) -> Any: ...


def load(
    source: _File | _Frame,
    *,
    discount: float | None = None,
    minimize: bool | None = None,
    rewards: _File | _Frame | Iterable[_File | _Frame] | None = None,
    normalize: bool = False,
    substochastic: bool = False,
    parameters: Mapping[str, object] | None = None,
    terminal: bool = False,
    columns: str | Sequence[str] | None = None,
    sheet: str | None = None,
    durations: str | None = None,
    property: str | None = None,
) -> MDP:
    """The model of a named problem, a problem file, a model file or a pandas DataFrame.

    Parameters
    ----------
    source : str, path or DataFrame
    discount : float, optional
    minimize : bool, optional
        These two override what the source says.
    rewards : path, DataFrame, or a list of them, optional
        Tables of rewards, for a table of transitions or a .tra file.
    normalize : bool
        Rescale every row to sum to 1.
    substochastic : bool
        What a row lacks of 1 ends the process.
    parameters : dict, optional
        New values for some parameters of a problem, or the constants of a PRISM or JANI file.
    terminal : bool
        States that have no lines of their own are terminal.
    columns : list of str, optional
        The names of a table's columns, in order.
    sheet : str, optional
        The sheet of a workbook.
    durations : str, optional
        The column that says how long each action takes.
    property : str, optional
        The question that `solve` then answers, for a PRISM, JANI or DRN file, such as
        ``'Pmax=? [F "goal"]'``; or the name of one in a JANI file.

    Returns
    -------
    MDP

    Examples
    --------
    >>> mdpbench.load("garnet", parameters={"states": 50}, discount=0.9).n_states
    50
    """
    if not isinstance(parameters, Mapping | None):
        raise InputError(f"parameters must be a dict of names and values, not {parameters!r:.60}")
    if minimize not in (None, True, False):
        raise InputError(f"minimize must be True, False or None, not {minimize!r:.60}")
    for name, flag in ("terminal", terminal), ("substochastic", substochastic):
        if flag not in (True, False):
            raise InputError(f"{name} must be True or False, not {flag!r:.60}")
    is_several = isinstance(rewards, Iterable) and not (
        isinstance(rewards, str) or _is_frame(rewards)
    )
    files: Any = () if rewards is None else rewards if is_several else [rewards]
    options = ModelSource(
        "the DataFrame" if _is_frame(source) else _path(source),
        discount,
        minimize,
        () if _is_frame(source) else tuple(map(_path, files)),
        normalize,
        parameters or {},
        terminal,
        () if columns is None else columns,
        sheet,
        durations,
        substochastic=substochastic,
        property=property,
    )
    if not _is_frame(source):
        model = options.load()
        options.warn_of_unused_discount(None, None, None)
        return mdp_of(model)
    from mdpbench.formats.table_model import read_frame

    options.check_options("table_model")
    tables = [file if _is_frame(file) else Path(_path(file)) for file in files]
    return mdp_of(read_frame(source, tables, options.settings()))


def _is_frame(source: object) -> bool:
    """Whoever has a DataFrame has imported pandas."""
    return isinstance(source, getattr(sys.modules.get("pandas"), "DataFrame", ()))


def _path(file: object) -> str:
    if _is_frame(file):
        raise InputError("the rewards may be a DataFrame only if the model is one too")
    return as_path(file, "a problem or a file")


@dataclass(frozen=True)
class ModelSource:
    """The arguments of `load`, to be checked now and loaded later or in another process."""

    source: str
    discount: float | None = None
    minimize: bool | None = None
    rewards: Sequence[str] = ()
    normalize: bool = False
    parameters: Mapping[str, object] = field(default_factory=dict)
    terminal: bool = False
    columns: Sequence[str] = ()  # the names, or one text with commas between them
    sheet: str | None = None
    durations: str | None = None  # the column that holds them
    needs_discount: bool = True  # if not, a file that gives none has the discount 1
    substochastic: bool = False
    property: str | None = None
    needs_rewards: bool = True

    def for_question(
        self, criterion: str | None, horizon: int | None, target: object = None
    ) -> ModelSource:
        if criterion == "reach":
            return replace(self, needs_discount=False, needs_rewards=False)
        if criterion in ("total", "average", "reach") or (
            criterion is None and (horizon or target)
        ):
            return replace(self, needs_discount=False)
        return self

    def warn_of_unused_discount(
        self, criterion: str | None, horizon: int | None, target: object
    ) -> None:
        if criterion in ("total", "average", "reach"):
            cause = f"the criterion {criterion}"
        elif criterion is None and target:
            cause = "a target"
        elif criterion is None and horizon is None and self.property is not None:
            cause = "the property"
        else:
            return
        if self.discount not in (None, 1):
            _log.warning("%s ignores the discount %s", cause, self.discount)

    def has_constants(self) -> bool:
        """Whether `parameters` are needed to read it."""
        name = self.source.lower().removesuffix(".gz")
        return _READERS.get(Path(name).suffix) == "prism"

    def problem(self) -> Problem | None:
        """The problem with this discount and these parameters, or None for a model file."""
        discount = None if self.discount is None else checked_discount(self.discount)
        reader = self._reader()
        if self.rewards and reader not in _TAKE_REWARD_FILES:
            raise InputError(
                f"{self.source}: only CSV and .tra files and workbooks take a file of rewards"
            )
        self.check_options(reader)
        if len(set(map(os.path.realpath, self.rewards))) < len(self.rewards):
            raise InputError(f"{self.source}: a file of rewards is named twice")
        if reader is not None:
            return None
        if "discount" in self.parameters:
            raise InputError("the discount has its own option: --discount (in Python, discount=)")
        problem = read_problem(self.source).with_parameters(self.parameters)
        return problem if discount is None else replace(problem, discount=discount)

    def load(self) -> Model:
        problem = self.problem()
        if problem is not None:
            return problem.build(self.minimize)
        reader = import_module(f"mdpbench.formats.{self._reader()}")
        model: Model = reader.read(Path(self.source), self.settings())
        return model

    def settings(self) -> Settings:
        return Settings(
            None if self.discount is None else checked_discount(self.discount),
            self.minimize,
            self.normalize,
            tuple(map(Path, self.rewards)),
            self.terminal,
            (self.columns,) if isinstance(self.columns, str) else tuple(self.columns),
            self.sheet,
            self.durations,
            self.needs_discount,
            self.substochastic,
            self.parameters,
            self.property,
            self.needs_rewards,
        )

    def check_options(self, reader: str | None) -> None:
        check_one_reading(self.normalize, self.substochastic)
        names = self.columns
        if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
            raise InputError(f"columns must be a list of names, not {names!r:.60}")
        if not isinstance(self.sheet, str | None):
            raise InputError(f"sheet must be the name of a sheet, not {self.sheet!r:.60}")
        if not isinstance(self.durations, str | None):
            raise InputError(f"durations must be the name of a column, not {self.durations!r:.60}")
        if self.durations is not None and reader not in _TAKE_DURATIONS:
            raise InputError(f"{self.source}: only tables and YAML and NPZ models have durations")
        if not isinstance(self.property, str | None):
            raise InputError(f"property must be a text, not {self.property!r:.60}")
        if self.property is not None and reader != "prism":
            raise InputError(
                f"{self.source}: only PRISM, JANI and DRN files take a property; for other models, "
                "ask with --target, --criterion and --horizon"
            )
        if reader == "prism" and (self.normalize or self.substochastic or self.terminal):
            raise InputError(
                f"{self.source}: Storm builds this model as it is written, so normalize, "
                "substochastic and terminal do not apply; leave them out"
            )
        if self.parameters and reader not in (None, "prism"):
            raise InputError(f"{self.source}: a model file has no parameters to set")
        if names and reader != "table_model":
            raise InputError(f"{self.source}: only CSV files and workbooks have columns to name")
        if self.sheet is not None and Path(self.source).suffix.lower() not in _WORKBOOKS:
            raise InputError(f"{self.source}: only an .xlsx workbook has sheets")
        if self.terminal and reader in (None, "npz"):
            raise InputError(f"{self.source}: --terminal is for model files that have lines")

    def _reader(self) -> str | None:
        """The module that reads the source, or None for a problem."""
        path = Path(self.source)
        if self.source in problem_names():
            return None
        suffix = path.suffix.lower()
        if suffix == ".gz" and (inner := Path(path.stem).suffix.lower()) not in (
            ".npz",
            *_WORKBOOKS,
        ):
            suffix = inner
        reader = _READERS.get(suffix)
        if reader is None and not path.suffix and not os.path.exists(path):
            raise InputError(missing("problem", self.source, problem_names()))
        if reader is None:
            if suffix == ".py":
                raise InputError(f"{path} is no model; name a problem in it, with --plugin {path}")
            is_workbook = suffix in (".xls", ".xlsb", ".ods", ".numbers")
            cause = f"a model file must end in one of {', '.join(_READERS)}; text may add .gz"
            raise InputError(f"{path}: {'save it as .xlsx or CSV' if is_workbook else cause}")
        return None if reader == "yaml_model" and _is_problem_file(path) else reader


def _is_problem_file(path: Path) -> bool:
    text = read_text(path, limits.YAML_BYTES)  # a look at the text spares parsing a model twice
    if not any(word in text for word in ("problem", "generator", "parameters")):
        return False
    keys = read_tree(path).fields().keys()
    if keys & {"problem", "problems"}:
        raise InputError(f"{path} is a config, not a model; `mdpbench run {path}` runs it")
    return bool(keys & {"generator", "parameters"})
