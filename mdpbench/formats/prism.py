"""Models in the PRISM language, JANI and DRN, and their properties. Storm parses and builds them.

stormpy gives a matrix one Python object at a time, so the built model comes over as an archive in
the Unified Markov Binary format (UMB), whose members are plain arrays.
"""

import json
import keyword
import math
import re
import tarfile
from collections import namedtuple
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from mdpbench.formats.settings import Settings, located
from mdpbench.formats.text import open_text
from mdpbench.kernels.jit import Flags, Floats
from mdpbench.model.labels import Label, listing
from mdpbench.model.model import Model, Property
from mdpbench.model.pairs import Integers, PairError
from mdpbench.util.errors import InputError

_EXAMPLE = "--property 'Pmax=? [F \"goal\"]'"
_SUPPORTED = (
    "ask for P with F, U, F<=k or U<=k; for R with F, C<=k or LRA; or for T with F; "
    f"as in {_EXAMPLE}"
)
_ACCUMULATION = r"\[((?:steps|time|exit|, ?)*)\]"  # which rewards a JANI property counts
_LONGEST_HORIZON = 10**8
_OUTSIDE = "out_of_bounds"  # Storm's label
_GOAL, _ALLOWED = "mdpbench_goal", "mdpbench_allowed"  # ours
_BLOCK = 2**14  # states named at a time


class Query(NamedTuple):
    """What a property asks. The formulas are Storm's."""

    asked: Property
    formula: Any
    minimize: bool | None  # None if it says neither min nor max
    operator: str  # P, R or T
    goal: Any = None
    allowed: Any = None  # the left side of U
    counts: Sequence[str] = ("steps", "exit")  # which rewards: those of actions, those of states


def read(path: Path, settings: Settings) -> Model:
    return converted(path, *build(path, settings), settings)


def build(path: Path, settings: Settings) -> tuple[Any, Query | None]:
    """Storm's own model, and the property."""
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    with _storm(path) as (stormpy, folder):
        plain = folder / f"model{suffix}"  # Storm reads neither gzip nor UTF-16
        with open_text(path) as text, plain.open("w", encoding="utf-8") as copy:
            # Storm stumbles over a no-break space, and in a .drn over one that ends a line.
            copy.writelines(line.replace("\xa0", " ").rstrip() + "\n" for line in text)
        with located(path):
            if suffix == ".drn":
                return _build_drn(stormpy, plain, settings)
            return _build_program(stormpy, plain, settings)


@contextmanager
def _storm(path: Path) -> Iterator[tuple[Any, Path]]:
    """stormpy, silent and with its errors as ours, and a folder for files on their way."""
    try:
        import stormpy
    except ImportError:
        raise InputError(
            f"{path}: reading this format needs stormpy; install it with "
            "pip install 'mdpbench[storm]'"
        ) from None
    if not hasattr(stormpy, "developer"):
        raise InputError(f"{path}: this needs stormpy 2.0 or later; pip install -U stormpy")
    level = stormpy.developer.get_log_level()
    stormpy.developer.set_log_level(stormpy.developer.LogLevel.OFF)  # it logs to standard output
    try:
        with TemporaryDirectory(prefix="mdpbench-") as folder:
            yield stormpy, Path(folder)
    except InputError:
        raise
    except (RuntimeError, ValueError, IndexError, stormpy.exceptions.StormError) as error:
        cause = re.sub(r"\S*mdpbench-\w+[/\\]model\.\w+", lambda _: path.name, _cause(error))
        raise InputError(f"{path}: Storm cannot read it, so correct the file: {cause}") from None
    finally:
        stormpy.developer.set_log_level(level)


def _cause(error: Exception) -> str:
    """Storm's message, without the name of its C++ class."""
    return re.sub(r"^\w+Exception: *", "", str(error)).strip()[:1000]


def _build_drn(stormpy: Any, file: Path, settings: Settings) -> tuple[Any, Query | None]:
    _check_constants([], settings.parameters)
    options = stormpy.io.DirectEncodingParserOptions()
    options.build_choice_labeling = True
    try:
        built = stormpy.build_model_from_drn(file, options=options)
    except RuntimeError:  # the names of actions need `@nr_choices`, which older files lack
        built = stormpy.build_model_from_drn(file)
    _check_type(built)
    if settings.property is None:
        return built, None
    query = _query(stormpy.logic, settings.property, _parsed(stormpy, settings.property, None))
    _check_names(query, built.labeling.get_labels(), list(built.reward_models))
    return built, query


def _build_program(stormpy: Any, file: Path, settings: Settings) -> tuple[Any, Query | None]:
    text, is_jani = settings.property, file.suffix == ".jani"
    if is_jani:
        program, _ = stormpy.parse_jani_model(file, property_filter=[])
    else:  # simplifying would drop the variables that never change
        program = stormpy.parse_prism_program(file, prism_compatibility=True, simplify=False)
    _check_type(program)
    properties: list[Any] = []
    if text is not None and is_jani:
        program, properties = _jani_property(stormpy, file, text, program)
    elif text is not None:
        properties = [_parsed(stormpy, text, program)]
    definitions = _check_constants(program.constants, settings.parameters)
    program, properties = stormpy.instantiate_constants(program, definitions, properties)
    query, options = None, stormpy.BuilderOptions()
    if text is not None:
        query = _query(stormpy.logic, text, properties[0])
        if not is_jani:
            labels = ["init", "deadlock", *(label.name for label in program.labels)]
            _check_names(query, labels, [rewards.name for rewards in program.reward_models])
        elif "[" in text:  # it is written out, and not one of the file's
            _check_names(query, *_jani_names(file))
        options = stormpy.BuilderOptions(properties, stormpy.io.SymbolicModelDescription(program))
    elif not is_jani and settings.needs_rewards:
        _only_rewards([rewards.name for rewards in program.reward_models])
    if text is None:
        options.set_build_all_reward_models()
    options.set_build_all_labels()
    options.set_build_state_valuations()
    options.set_build_choice_labels()
    # Else a variable that leaves its range wraps round. Storm's checks would see that too, but
    # they refuse probabilities whose sum is off by a rounding.
    options.set_add_out_of_bounds_state()
    return stormpy.build_model(program, options=options), query


def _check_type(model: Any) -> None:
    try:
        name = model.model_type.name
    except ValueError:  # stormpy has no name for a game
        name = "another type"
    if name not in ("MDP", "DTMC"):
        raise InputError(
            f"only the types MDP and DTMC are read, not {name}; check this model with Storm or "
            "PRISM instead"
        )


def _check_constants(constants: Sequence[Any], given: Mapping[str, object]) -> str:
    """Returns the definitions as Storm spells them."""
    types = {each.name: each.type for each in constants if not each.defined}
    for name in given:
        if name not in types:
            is_fixed = any(each.name == name for each in constants)
            cause = "has its value in the file; change it there" if is_fixed else "is no constant"
            others = f"those to set are {listing(list(types))}" if types else "it has none to set"
            raise InputError(f"{name!r:.60} {cause}; {others}")
    if missing := [name for name in types if name not in given]:
        options = " ".join(f"--set {name}=VALUE" for name in missing)
        entries = ", ".join(f'"{name}": VALUE' for name in missing)
        raise InputError(
            f"the file leaves {listing(missing)} undefined; pass {options} "
            f"(in Python, parameters={{{entries}}})"
        )
    definitions = []
    for name, value in given.items():
        if types[name].is_boolean:
            kind, pattern = "true or false", "true|false"
        elif types[name].is_integer:
            kind, pattern = "a whole number", r"-?\d{1,18}"
        else:
            kind, pattern = "a number", r"-?(\d+/[1-9]\d*|\d+(\.\d+)?(e[-+]?\d{1,3})?)"
        if not re.fullmatch(pattern, spelled := str(value).lower(), re.ASCII):
            raise InputError(f"the constant {name} must be {kind}, not {value!r:.60}")
        definitions.append(f"{name}={spelled}")
    return ",".join(definitions)


# Properties


def _parsed(stormpy: Any, text: str, program: Any) -> Any:
    try:
        properties = stormpy.parse_properties(text, program)
    except RuntimeError as error:
        raise InputError(
            f"Storm cannot read the property; {_SUPPORTED}, with the quotes. {_cause(error)}"
        ) from None
    if len(properties) != 1:
        raise InputError(f"give one property, not {len(properties)}, as in {_EXAMPLE}")
    return properties[0]


def _jani_property(stormpy: Any, file: Path, text: str, program: Any) -> tuple[Any, list[Any]]:
    """One of the file's, by name, or else one that is written out."""
    listed = json.loads(file.read_bytes()).get("properties", [])
    names = [each.get("name") for each in listed]
    if text in names:
        program, properties = stormpy.parse_jani_model(file, property_filter=[text])
        if not properties:
            raise InputError(f"Storm cannot read the property {text}; {_SUPPORTED}")
        return program, properties
    if "[" in text:
        return program, [_parsed(stormpy, text, program)]
    choice = f"choose from {listing(names)}, or " if names else ""
    raise InputError(f"it has no property {text!r:.60}; {choice}write one out, as in {_EXAMPLE}")


def _jani_names(file: Path) -> tuple[list[str], list[str]]:
    """Its labels and its rewards, which are its transient variables."""
    labels, rewards = ["init", "deadlock"], list[str]()
    for each in json.loads(file.read_bytes()).get("variables", []):
        if each.get("transient"):
            (labels if each["type"] == "bool" else rewards).append(each["name"])
    return labels, rewards


def _query(logic: Any, text: str, parsed: Any) -> Query:
    formula = parsed.get_raw_formula()
    if not re.search(r"""of the '"init"'-states""", str(parsed)):
        raise InputError("leave out the property's filter: every state's value is found")
    refusal = InputError(f"the property {formula} cannot be answered; {_SUPPORTED}")
    operator = {
        logic.ProbabilityOperatorFormula: "P",
        logic.RewardOperatorFormula: "R",
        logic.TimeOperatorFormula: "T",
    }.get(type(formula))
    bare = re.sub(rf'"[^"]*"|{_ACCUMULATION}', "", str(formula))
    if operator is None or bare.count(" [") > 1:  # an operator inside another
        raise refusal
    if formula.has_bound:
        raise InputError(
            f"the property {formula} asks whether a threshold holds; ask for the value, with "
            f"{operator}min=? or {operator}max=?, and compare it"
        )
    minimize = formula.optimality_type.name == "MINIMIZE" if formula.has_optimality_type else None
    path, goal, allowed = formula.subformula, None, None
    kind, own = type(path), str(path)  # stormpy shows bounds and accumulations only in the text
    if kind is logic.EventuallyFormula:
        goal = path.subformula
    elif kind is logic.UntilFormula or (
        kind is logic.BoundedUntilFormula and not path.is_multi_dimensional
    ):
        allowed, goal = path.left_subformula, path.right_subformula
        own = own.replace(str(allowed), "", 1).lstrip("() ")
    if not all(isinstance(side, logic.StateFormula | None) for side in (goal, allowed)):
        raise refusal
    if goal is not None:
        own = own[: own.rindex(str(goal))].rstrip("( ")
    accumulation = re.search(_ACCUMULATION, own)
    own = own.replace(accumulation[0], "", 1) if accumulation else own
    form = re.fullmatch(r"(F|U|C|LRA)(?:(?:steps)? ?(<=?)(.+))?", own.strip())
    shape = form and form[1] + ("<=" if form[2] else "")
    shapes = {"P": ("F", "U", "U<="), "R": ("F", "C<=", "LRA"), "T": ("F",)}
    if form is None or shape not in shapes[operator]:
        raise refusal
    asked = Property(
        text,
        "reach" if operator == "P" else "average" if shape == "LRA" else "total",
        None if goal is None else re.sub(r"-\((\d+)\)", r"-\1", str(goal)),  # Storm writes -(1)
        _horizon(form[3], form[2] == "<") if form[2] else None,
    )
    if isinstance(goal, logic.AtomicLabelFormula):
        asked = asked._replace(target=goal.label)
    query = Query(asked, formula, minimize, operator, goal, allowed)
    return query._replace(counts=re.findall(r"\w+", accumulation[1])) if accumulation else query


def _horizon(bound: str, is_strict: bool) -> int:
    import stormpy

    try:  # it may be an expression, such as 2*K
        until = stormpy.parse_property(f"P=? [F<=({bound}) true]").get_raw_formula().subformula
        number = until.upper_bound_expression.evaluate_as_double()
    except RuntimeError:
        number = math.nan
    if not (number.is_integer() and 1 <= number - is_strict <= _LONGEST_HORIZON):
        raise InputError(
            f"the bound {bound} must allow a whole number of steps from 1 to {_LONGEST_HORIZON:,}"
        )
    return int(number) - is_strict


def _check_names(query: Query, labels: Sequence[str], rewards: Sequence[str]) -> None:
    for name in re.findall(r'"([^"]*)"', f"{query.allowed} {query.goal}"):
        if name not in labels:
            raise InputError(f'it has no label "{name}"; its labels are {listing(sorted(labels))}')
    if query.operator != "R":
        return
    if not rewards:
        raise InputError("it has no rewards; ask for a probability with P, or for the steps with T")
    if not query.formula.has_reward_model_name():
        _only_rewards(rewards)
    elif (name := query.formula.reward_name) not in rewards:
        raise InputError(f'it has no rewards "{name}"; its rewards are {listing(rewards)}')


def _only_rewards(names: Sequence[str]) -> None:
    if len(names) > 1:
        example = f"""'R{{"{names[-1]}"}}max=? [LRA]'"""
        raise InputError(
            f"it has the rewards {listing(names)}; name one in a property, such as "
            f"--property {example} (in Python, property={example})"
        )


# From Storm's model to ours


def converted(path: Path, built: Any, query: Query | None, settings: Settings) -> Model:
    with _storm(path) as (stormpy, folder), located(path):
        minimize = _minimize(built, query, settings)
        names = sorted(built.labeling.get_labels() - {_GOAL, _ALLOWED})
        count = built.initial_states_as_bitvector.get_number_of_set_bits() if "init" in names else 0
        if count != 1:
            raise InputError(f"it has {count:,} initial states; change `init` so that it has one")
        sides = {_GOAL: query.goal, _ALLOWED: query.allowed} if query else {}
        for side, formula in sides.items():  # as labels, they come over with the rest
            if formula is not None:
                states = stormpy.model_checking(built, formula).get_truth_values_vector()
                if not built.labeling.contains_label(side):
                    built.labeling.add_label(side)
                built.labeling.set_states(side, states)
        archive = _Archive(stormpy, built, folder / "model.umb")
        rewards = _rewards(archive, query, settings.needs_rewards)
        pairs, valuations = _Pairs.of(archive, rewards), archive.valuations()
        if valuations:  # Storm has added labels of its own, for expressions
            names = [name for name in names if name.isidentifier()]
        state_sets = {name: archive.label(name) for name in names}
        if valuations and (outside := state_sets.pop(_OUTSIDE, np.zeros(0))).any():
            state = valuations[pairs.states[(pairs.matrix @ outside).nonzero()[0][0]]]
            raise InputError(
                f"in {state}, an update takes a variable out of its range; widen the range, or "
                "add a guard"
            )
        if query and query.asked.target is not None:
            state_sets[query.asked.target] = goal = archive.label(_GOAL)
            if query.allowed is not None:
                pairs = pairs.absorbing(~(archive.label(_ALLOWED) | goal))
        numbers: Sequence[int] = range(archive.n_states)
        if first := int(state_sets["init"].argmax()):  # only in a .drn
            order = np.r_[first, :first, first + 1 : archive.n_states]
            pairs, numbers = pairs.reordered(order), tuple(order.tolist())
            state_sets = {name: flags[order] for name, flags in state_sets.items()}
        model = pairs.model(valuations or numbers, settings.discount_or(1.0, path), minimize)
        codes, actions = _actions(pairs, model.action_codes, archive.action_names())
        return replace(
            model,
            action_codes=codes,
            action_labels=actions,
            state_sets=state_sets,
            asked=query and query.asked,
        )


def _minimize(built: Any, query: Query | None, settings: Settings) -> bool:
    if query is None:
        return settings.minimize_or(False)
    if query.minimize is None and built.is_nondeterministic_model:
        raise InputError(
            f"in an MDP the answer depends on the policy; write {query.operator}min=? or "
            f"{query.operator}max=?"
        )
    if query.minimize is not None and settings.minimize not in (None, query.minimize):
        raise InputError("the property says whether to minimise; leave out the option minimize")
    return settings.minimize_or(bool(query.minimize))


class _Archive:
    """A built model as the arrays of UMB, which calls a pair a choice, and a nonzero a branch."""

    def __init__(self, stormpy: Any, built: Any, file: Path) -> None:
        options = stormpy.io.UmbExportOptions()
        options.compression = stormpy.io.CompressionMode.NO_COMPRESSION
        stormpy.io.export_to_umb(built, file, options=options)
        with tarfile.open(file) as archive:
            self.file, self.members = file, {member.name: member for member in archive}
        self.index = json.loads(self.array("index.json", "u1").tobytes())
        self.n_states, self.n_pairs = built.nr_states, built.nr_choices
        self.pair_states = np.arange(self.n_states).repeat(
            np.diff(self.offsets("state-to-choices.bin", self.n_states))
        )

    def array(self, name: str, dtype: str) -> NDArray[Any]:
        member = self.members[name]
        count = member.size // np.dtype(dtype).itemsize
        return np.fromfile(self.file, dtype, count, offset=member.offset_data)

    def offsets(self, name: str, count: int) -> Integers:
        """They are left out where each has one."""
        return self.array(name, "<i8") if name in self.members else np.arange(count + 1)

    def folders(self, kind: str) -> dict[str, str]:
        """Of each label (`aps`) or each structure of `rewards`, by its name."""
        listed = (self.index.get("annotations") or {}).get(kind) or {}
        return {each.get("alias", key): f"annotations/{kind}/{key}" for key, each in listed.items()}

    def label(self, name: str) -> Flags:
        member = "state-is-initial.bin"
        if name != "init":
            member = f"{self.folders('aps')[name]}/states/values.bin"
        bits = np.unpackbits(self.array(member, "u1"), count=self.n_states, bitorder="little")
        return bits.view(np.bool_)

    def action_names(self) -> list[str]:
        if "actions/choices/strings.bin" not in self.members:
            return [""]
        text = self.array("actions/choices/strings.bin", "u1").tobytes()
        ends = self.array("actions/choices/string-mapping.bin", "<i8").tolist()
        names = [text[start:end].decode() for start, end in pairwise(ends)]
        return ["" if name.isdigit() else name for name in names]  # a .drn numbers the unnamed

    def valuations(self) -> "Valuations | None":
        if "valuations/states/valuations.bin" not in self.members:
            return None
        fields, start = {}, 0
        for each in self.index["valuations"]["states"]["classes"][0]["variables"]:
            start += each.get("padding", 0) + bool(each.get("is-optional"))
            if "name" in each:
                kind, size = each["type"]["type"], each["type"].get("size", 64)
                is_only_location = each["name"].startswith("_loc_") and not each.get("upper")
                is_storms = is_only_location or each["name"] == "_OutOfBoundsBit"
                if kind in ("bool", "int", "uint") and not is_storms:
                    fields[each["name"]] = _Field(kind, start, size, each.get("offset", 0))
                start += size
        packed = self.array("valuations/states/valuations.bin", "u1").reshape(self.n_states, -1)
        return Valuations(packed, tuple(fields), tuple(fields.values())) if fields else None


def _rewards(archive: _Archive, query: Query | None, are_needed: bool) -> Floats:
    """Of each pair: its own, and that of its state."""
    if query and query.operator != "R":
        return np.full(archive.n_pairs, float(query.operator == "T"))
    folders, rewards = archive.folders("rewards"), np.zeros(archive.n_pairs)
    if query and query.formula.has_reward_model_name() and len(folders) > 1:
        folders = {"": folders[query.formula.reward_name]}
    if len(folders) > 1 and not (query or are_needed):
        return rewards
    _only_rewards(list(folders))
    counts = query.counts if query else ("steps", "exit")
    for folder in folders.values():
        if "steps" in counts and (name := f"{folder}/choices/values.bin") in archive.members:
            rewards += archive.array(name, "<f8")
        if "exit" in counts and (name := f"{folder}/states/values.bin") in archive.members:
            rewards += archive.array(name, "<f8")[archive.pair_states]
    return rewards


class _Pairs(NamedTuple):
    states: Integers
    names: Integers  # which of the archive's `action_names` each has
    rewards: Floats
    matrix: Any

    @staticmethod
    def of(archive: _Archive, rewards: Floats) -> "_Pairs":
        names = np.zeros(archive.n_pairs, np.int64)
        if "actions/choices/values.bin" in archive.members:
            names[:] = archive.array("actions/choices/values.bin", "<u4")
        parts = (
            archive.array("branch-to-probability.bin", "<f8"),
            archive.array("branch-to-target.bin", "<i8"),
            archive.offsets("choice-to-branches.bin", archive.n_pairs),
        )
        matrix = scipy.sparse.csr_array(parts, shape=(archive.n_pairs, archive.n_states))
        return _Pairs(archive.pair_states, names, rewards, matrix)

    def absorbing(self, marked: Flags) -> "_Pairs":
        """Every action of a `marked` state stays there."""
        stays = np.flatnonzero(marked[self.states])
        if not len(stays):
            return self
        loops = np.ones(len(stays)), (stays, self.states[stays])
        others = scipy.sparse.diags_array(1.0 * ~marked[self.states]) @ self.matrix
        return self._replace(matrix=others + scipy.sparse.csr_array(loops, shape=others.shape))

    def reordered(self, order: Integers) -> "_Pairs":
        """State k is the one that was `order[k]`."""
        states = np.argsort(order)[self.states]
        pairs = np.argsort(states, kind="stable")
        matrix = self.matrix[pairs][:, order]
        return _Pairs(states[pairs], self.names[pairs], self.rewards[pairs], matrix)

    def model(self, labels: Sequence[Label], discount: float, minimize: bool) -> Model:
        """The labels come last, as checking them would make each one."""
        try:
            model = Model.from_pairs(
                self.states, self.rewards, self.matrix, discount, minimize=minimize, copy=False
            )
        except PairError as error:
            cause = str(error).partition(", ")[2].partition("; correct them")[0]
            state = labels[self.states[error.pair]]
            raise InputError(f"state {state}, {cause}; correct the file") from None
        if model.n_pairs < len(self.states):
            raise InputError("an action has an infinite reward, or no next state; correct it")
        return replace(model, states=labels)


def _actions(
    pairs: _Pairs, places: Integers, listed: Sequence[str]
) -> tuple[Integers, Sequence[Label] | None]:
    """The codes and labels. An action's place in its state tells it from others of its name."""
    if not any(listed):
        return places, None
    names, merged = np.unique(listed, return_inverse=True)
    own = merged[pairs.names]
    keys = pairs.states * len(names) + own
    order = np.argsort(keys, kind="stable")
    repeats = np.flatnonzero(np.diff(keys[order]) == 0)
    is_numbered = (names == "")[own]
    is_numbered[order[repeats]] = is_numbered[order[repeats + 1]] = True
    kinds = np.where(is_numbered, places + 1, 0) * len(names) + own
    is_used = np.bincount(kinds) > 0
    labels: list[Label] = []
    for kind in np.flatnonzero(is_used).tolist():
        place, name = kind // len(names) - 1, str(names[kind % len(names)])
        labels.append(name if place < 0 else f"{name}.{place}" if name else place)
    return (np.cumsum(is_used) - 1)[kinds], tuple(labels)


# The states' names


class _Field(NamedTuple):
    """Where a variable lies among the bits of a state."""

    kind: str
    start: int
    size: int
    offset: int

    def values(self, bits: NDArray[np.uint8]) -> list[Any]:
        weights = 1 << np.arange(self.size)
        if self.kind == "int":  # two's complement
            weights[-1] *= -1
        numbers = bits[:, self.start : self.start + self.size] @ weights + self.offset
        return list((numbers != 0 if self.kind == "bool" else numbers).tolist())


@dataclass(frozen=True, eq=False)
class Valuations(Sequence[Label]):
    """Each state as a named tuple of its variables, which is made only when it is asked for."""

    packed: NDArray[np.uint8]  # a row of bytes for each state
    names: tuple[str, ...]
    fields: tuple[_Field, ...]

    def __len__(self) -> int:
        return len(self.packed)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return tuple(self._unpacked(self.packed[index]))
        return next(self._unpacked(self.packed[index][np.newaxis]))

    def __iter__(self) -> Iterator[Label]:
        for start in range(0, len(self), _BLOCK):
            yield from self._unpacked(self.packed[start : start + _BLOCK])

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Valuations)
            and (self.names, len(self)) == (other.names, len(other))
            and all(one == another for one, another in zip(self, other, strict=True))
        )

    def __repr__(self) -> str:
        return f"<{len(self):,} states, from {self[0]!r}>"

    def _unpacked(self, packed: NDArray[np.uint8]) -> Iterator[Label]:
        bits = np.unpackbits(packed, axis=1, bitorder="little")
        return map(_state_type(self.names), *(field.values(bits) for field in self.fields))


@cache
def _state_type(names: tuple[str, ...]) -> Any:
    plain = [re.sub(r"\W+", "_", name).strip("_") for name in names]
    fields = [f"{name}_" if keyword.iskeyword(name) else name for name in plain]
    members = {  # pickle cannot import this class, so it is told how to make it
        "__slots__": (),
        "__reduce__": lambda state: (_state, (names, tuple(state))),
    }
    return type("State", (namedtuple("State", fields, rename=True),), members)


def _state(names: tuple[str, ...], values: tuple[Any, ...]) -> Any:
    return _state_type(names)(*values)
