"""Small models typed by hand: states, their actions, and each action's reward and next states."""

from collections.abc import Iterator
from pathlib import Path

from mdpbench.formats.assembly import Assembly
from mdpbench.formats.cells import quoted
from mdpbench.formats.entries import Coder, Entries, describe
from mdpbench.formats.settings import Settings, check_version, located
from mdpbench.formats.yaml_tree import Node, read_tree
from mdpbench.model.model import Model
from mdpbench.model.pairs import checked_discount
from mdpbench.util.errors import InputError

_COLUMNS = ("state", "action", "next_state", "probability", "reward")
_KEYS = ("reward", "cost", "next", "discount")


def read(path: Path, settings: Settings) -> Model:
    tree = read_tree(path)
    if version := tree.fields().get("format"):
        check_version(version.integer(), version.place)
    fields = tree.fields(("format", "title", "discount", "states"), required=["states"])
    time_key = settings.durations or "duration"
    if time_key in _KEYS:
        raise tree.error(f"the key {time_key!r} has a meaning already, so it cannot hold durations")
    entries = Entries.of_model(path)
    sense = None
    lines, transitions = [], []
    timed: list[dict[str, Node]] = []  # for each transition, the keys of its pair
    states = _coded(fields["states"], entries.states)
    for state, action, pair in _pairs(states, entries):
        details = pair.fields((*_KEYS, time_key), required=["next"])
        reward = 0.0
        for key in (key for key in details if key in ("reward", "cost")):
            if key != (sense := sense or key):
                raise details[key].error(f"a {key} in a model of {sense}s; use one or the other")
            reward = details[key].number()
        moves = list(_moves(details["next"], entries.states))
        if not moves and settings.substochastic:
            moves = [(state, 0.0, pair.line)]
        if not (settings.substochastic or any(probability for _, probability, _ in moves)):
            labels = {"state": entries.states.label(state), "action": entries.actions.label(action)}
            raise pair.error(f"{describe(labels)}the probabilities sum to 0, not to 1")
        lines += [line for _, _, line in moves]
        transitions += [(state, action, to, probability, reward) for to, probability, _ in moves]
        timed += [details] * len(moves)
    columns = dict(zip(_COLUMNS, zip(*transitions, strict=True), strict=False))
    discount, by_pair = _timing(timed, fields.get("discount"), time_key, settings, path)
    entries.add(lines, {**columns, **by_pair})
    minimize = settings.minimize_or(sense == "cost")
    idle = {state: node.line for state, node in states.items() if not node.content}
    assembly = Assembly(
        entries,
        keep_order=True,
        terminal=settings.terminal,
        declared=idle,
        substochastic=settings.substochastic,
        of_pairs=True,
    )
    return assembly.model(discount, minimize, settings.normalize)


def _timing(
    pairs: list[dict[str, Node]], stated: Node | None, time_key: str, settings: Settings, path: Path
) -> tuple[float | None, dict[str, list[float]]]:
    """The discount, if it is one number, and the columns of what the pairs give for themselves."""
    columns = {}
    if any(time_key in pair for pair in pairs):
        columns["duration"] = [pair[time_key].number() if time_key in pair else 1 for pair in pairs]
    elif settings.durations is not None:
        raise InputError(f"{path}: no action has the key {time_key!r:.60} for its duration")

    def shared() -> float:
        return settings.discount_or(stated and stated.number(), stated.place if stated else path)

    if settings.discount is not None or not any("discount" in pair for pair in pairs):
        return shared(), columns
    columns["discount"] = [_own(p["discount"]) if "discount" in p else shared() for p in pairs]
    return None, columns


def _own(discount: Node) -> float:
    number = discount.number()
    with located(discount.place):
        return checked_discount(number)


def _pairs(states: dict[int, Node], entries: Entries) -> Iterator[tuple[int, int, Node]]:
    for state, actions in states.items():
        if not actions.content:
            continue
        for action, pair in _coded(actions, entries.actions).items():
            yield state, action, pair


def _moves(node: Node, states: Coder) -> Iterator[tuple[int, float, int]]:
    """Each next state with its probability and its line. A bare state is reached for certain."""
    if node.is_mapping:
        for successor, probability in _coded(node, states).items():
            yield successor, probability.number(), probability.line
    elif node.is_list:
        raise node.error("`next` takes one state, or `state: probability` entries, but no list")
    else:
        yield _code(node.text(), node, states), 1.0, node.line


def _coded(mapping: Node, coder: Coder) -> dict[int, Node]:
    coded: dict[int, Node] = {}
    for key, value in mapping.fields().items():
        first = coded.setdefault(_code(key, value, coder), value)
        if first is not value:
            raise value.error(f"{quoted(key)} is the same label as one on line {first.line}")
    return coded


def _code(text: str, node: Node, coder: Coder) -> int:
    if text.isspace():
        raise node.error("a label is empty")
    return coder[text]
