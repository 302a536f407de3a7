"""The models of the speed benchmarks: those of configs/peers.yaml and library.yaml, and others."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import yaml
from scipy.ndimage import label
from scipy.sparse import coo_array

from mdpbench import MDP, load

Builder = Callable[[], MDP]

SUITE: dict[str, Builder] = {
    **{name: partial(load, name) for name in ("howard", "hastings", "hard-cash", "three-point")},
    "hastings-400x50": partial(load, "hastings", parameters={"ages": 400, "levels": 50}),
    "hard-cash-100": partial(load, "hard-cash", parameters={"levels": 100}),
    "three-point-16": partial(load, "three-point", parameters={"levels": 16}),
    **{name: partial(load, name) for name in ("garnet", "grid", "queue")},
}

_CONFIG = Path(__file__).parents[1] / "configs" / "library.yaml"
LIBRARY: dict[str, Builder] = {
    entry.get("label", entry["problem"]): partial(
        load, entry["problem"], parameters=entry.get("parameters")
    )
    for entry in yaml.safe_load(_CONFIG.read_text(encoding="utf-8"))["problems"]
}


def shuffled(model: MDP) -> MDP:
    number = np.random.default_rng(0).permutation(model.n_states)
    states = number[np.repeat(np.arange(model.n_states), np.diff(model.starts))]
    matrix = model.transitions[:, np.argsort(number)]
    return MDP.from_shared_rows(
        states, model.rewards, model.rows, matrix, model.discount, minimize=model.minimize
    )


def _model(rewards: np.ndarray, successors: np.ndarray, weights: object, discount: float) -> MDP:
    """From rewards[state, action] and successors[state, action, outcome]."""
    n_states, n_actions, n_outcomes = successors.shape
    pairs = np.arange(n_states * n_actions)
    chances = np.broadcast_to(np.asarray(weights, float), successors.shape).ravel()
    entries = (pairs.repeat(n_outcomes), successors.clip(0, n_states - 1).ravel())
    matrix = coo_array((chances, entries), shape=(len(pairs), n_states))
    return MDP.from_pairs(pairs // n_actions, rewards.ravel(), matrix, discount, normalize=True)


def forest(n: int = 20_000) -> MDP:
    """Wait, at the risk of a fire, for a prize at the greatest age; or cut."""
    successors = np.zeros((n, 2, 2), int)
    successors[:, 0, 1] = np.arange(n) + 1
    rewards = np.zeros((n, 2))
    rewards[1:, 1], rewards[-1] = 1.0, (4.0, 2.0)
    return _model(rewards, successors, [0.001, 0.999], 0.999)


def river(n: int = 3_000) -> MDP:
    """Drift down to a small reward, or swim up to a large one."""
    successors = np.arange(n)[:, None, None] + np.array([[-1, 0, 1]] * 2)
    rewards = np.zeros((n, 2))
    rewards[0, 0], rewards[-1, 1] = 0.005, 1.0
    return _model(rewards, successors, [[1, 0, 0], [0.05, 0.6, 0.35]], 0.9999)


def frozen_lake(side: int = 256, discount: float = 0.999, holes: float = 0.1) -> MDP:
    """Gymnasium's slippery FrozenLake, with some holes: side² states, the start first.

    The actions are left, down, right and up. Reaching the goal, the last state, earns 1.
    """
    draw, regions = np.random.default_rng(1), np.arange(2)
    while regions.flat[0] != regions.flat[-1]:  # until a path joins the start and the goal
        ice = draw.random((side, side)) >= holes
        ice[0, 0] = ice[-1, -1] = True
        regions = label(ice)[0]
    cells = np.arange(side * side)[:, None]
    row, column = np.divmod(cells, side)
    moved = np.add(row, [0, 1, 0, -1]).clip(0, side - 1) * side
    moved += np.add(column, [-1, 0, 1, 0]).clip(0, side - 1)
    goal = side * side - 1
    moved = np.where(ice.reshape(-1, 1) & (cells != goal), moved, cells)
    successors = moved[:, (np.arange(4)[:, None] + [-1, 0, 1]) % 4]
    return _model((successors == goal).mean(axis=2) * (cells != goal), successors, 1.0, discount)


def slippery_lake(side: int, criterion: str) -> MDP:
    """With a twentieth holes. On average, each step that is not stuck earns 1."""
    lake = frozen_lake(side, holes=0.05)
    if criterion != "average":
        return lake
    states, rows = np.arange(lake.n_states).repeat(4), lake.transitions[lake.rows]
    return MDP.from_pairs(states, rows[np.arange(len(states)), states] < 1, rows, lake.discount)


def bandit(pulls: int = 200) -> MDP:
    """Pull an arm of unknown chance and learn, or retire for good on 0.55 a step."""

    def outcomes(counts: tuple[int, int], action: str) -> list:
        wins, losses = counts
        chance = wins / (wins + losses)
        if action == "retire":
            return [(1, counts, max(0.55, chance) if wins + losses == pulls else 0.55)]
        return [(chance, (wins + 1, losses), 1), (1 - chance, (wins, losses + 1), 0)]

    actions = ["retire", "pull"]
    return MDP.from_function([(1, 1)], lambda at: actions[: 1 + (sum(at) < pulls)], outcomes, 0.999)


def racetrack(radius: int = 40, discount: float = 0.999, failure: float = 0.1) -> MDP:
    """The race of Barto, Bradtke and Singh, on our own track: half a ring, at speeds of up to 5.

    An acceleration may fail, and a crash puts the car on the starting line, at rest. A step costs
    1 until the finish, the last state. Only states that can be reached are kept: 19,218 at radius
    20, 121,485 at 40 and 540,454 at 75.
    """
    top, span = 5, 11  # speeds run from -top to top along each axis
    across, along = np.ogrid[-radius - top : radius + top + 1, -top : radius + top + 1]
    ring = (0.6 * radius <= np.hypot(across, along)) & (np.hypot(across, along) <= radius)
    track, beyond = ring & (along >= 0), (along < 0) & (across > 0) & (abs(across) >= 0.6 * radius)
    first_state = (np.cumsum(track).reshape(track.shape) - 1) * span**2
    finish = track.sum() * span**2
    line = first_state[track & (along == 0) & (across < 0)] + top * span + top
    line = line[max(len(line) // 2 - 3, 0) :][:6]

    # Row (cell, velocity): where driving at that velocity ends.
    cell, vx, vy = np.unravel_index(np.arange(finish), (track.sum(), span, span))
    x, y = np.argwhere(track)[cell].T
    driving, finished = np.ones(finish, bool), np.zeros(finish, bool)
    for part in np.linspace(0, 1, 2 * top + 1):
        at = tuple(np.rint([x + part * (vx - top), y + part * (vy - top)]).astype(int))
        finished |= driving & beyond[at]
        driving &= track[at]
    safe, crashed = np.flatnonzero(driving | finished), np.flatnonzero(~driving & ~finished)
    ends = np.where(finished, finish, first_state[at] + vx * span + vy)[safe]
    chances = np.append(np.ones(len(safe) + 1), np.full(len(crashed) * len(line), 1 / len(line)))
    sources = np.concatenate([safe, [finish], crashed.repeat(len(line))])
    targets = np.concatenate([ends, [finish], np.tile(line, len(crashed))])
    drive = coo_array((chances, (sources, targets))).tocsr()

    ax, ay = np.indices((3, 3)).reshape(2, -1) - 1
    chosen = (cell[:, None] * span + (vx[:, None] + ax).clip(0, span - 1)) * span
    chosen = np.vstack([chosen + (vy[:, None] + ay).clip(0, span - 1), [finish] * 9])
    seen, kept = np.isin(np.arange(finish + 1), line), []
    while len(new := np.setdiff1d(np.flatnonzero(seen), kept, assume_unique=True)):
        kept = np.flatnonzero(seen)
        seen[drive[chosen[new].ravel()].indices] = True
    matrix = (1 - failure) * drive[chosen[kept].ravel()] + failure * drive[kept.repeat(9)]
    states, costs = np.arange(len(kept)).repeat(9), (kept != finish).repeat(9)
    return MDP.from_pairs(states, costs, matrix[:, kept], discount, minimize=True)


def batch_queue(n: int = 30_000) -> MDP:
    """Jobs come and go up to six at a time."""
    steps, effort = np.arange(-6, 7), np.arange(4)
    weights = np.exp(-((steps + 0.4 * effort[:, None] - 0.5) ** 2) / 8)
    successors = np.arange(n)[:, None, None] + np.tile(steps, (4, 1))
    return _model(-(0.1 * np.arange(n)[:, None] + effort**2), successors, weights, 0.999)


def tandem(side: int = 150) -> MDP:
    """Two queues in a row, each served slowly or fast."""
    first, second = np.divmod(np.arange(side * side), side)
    here = first * side + second
    arrive = np.where(first < side - 1, here + side, here)
    hand_on = np.where((first > 0) & (second < side - 1), here - side + 1, here)
    outcomes = np.stack([arrive, hand_on, np.where(second > 0, here - 1, here), here], 1)
    rates = np.array([[0.25, a, b, 0.75 - a - b] for a in (0.2, 0.35) for b in (0.2, 0.35)])
    costs = (first + 2 * second)[:, None] + 100 * (rates[:, 1] + rates[:, 2])
    return _model(-costs, outcomes[:, None].repeat(4, 1), rates, 0.998)


def random(n: int, n_actions: int, n_successors: int, discount: float) -> MDP:
    draw = np.random.default_rng(2)
    successors = draw.integers(n, size=(n, n_actions, n_successors))
    return _model(draw.random((n, n_actions)), successors, draw.random(successors.shape), discount)


def horizon(n_periods: int = 200, width: int = 100) -> MDP:
    """A finite horizon: each period leads to the next, and the last one ends it."""
    draw, n = np.random.default_rng(3), n_periods * width
    period = np.arange(n + 1)[:, None, None] // width
    successors = (period + 1) * width + draw.integers(width, size=(n + 1, 5, 4))
    rewards = draw.random((n + 1, 5))
    rewards[-1] = 0.0
    return _model(rewards, successors, draw.random(successors.shape), 0.999)


OTHERS: dict[str, Builder] = {
    **LIBRARY,
    "forest": forest,
    "river": river,
    "frozen-lake": frozen_lake,
    "racetrack": racetrack,
    "batch-queue": batch_queue,
    "tandem": tandem,
    "horizon": horizon,
    "random-dense": partial(random, 500, 10, 500, 0.95),
    "random-thin": partial(random, 50_000, 3, 2, 0.999),
    "random-deterministic": partial(random, 50_000, 4, 1, 0.999),
    "random-myopic": partial(random, 50_000, 4, 5, 0.5),
}
