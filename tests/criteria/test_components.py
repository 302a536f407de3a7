"""Models with several large strong components, against sparse linear algebra."""

from collections import Counter

import numpy as np
import pytest
import scipy.sparse
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.sparse.linalg import splu

from mdpbench import MDP, solve
from mdpbench.criteria import components
from mdpbench.kernels.intervals import SOLVED

QUESTIONS = ["gains", "losses", "mixed", "most", "least", "likeliest", "unlikeliest", "average"]
SEEDS, SIZES = 80, [1, 5, 50, 64, 100]  # of a block; those above 48 are swept


def draw_row(random, shape, state, first, size, exits):
    """Within the block of `size` states from `first` on, and now and then to one of the `exits`."""
    kind, leak, doors = shape
    place, side = state - first, int(size**0.5)
    if kind == "walk":
        near, weights = np.clip([place - 1, place + 1], 0, size - 1), [1, random.choice([1, 1.05])]
    elif kind == "grid":
        near, weights = (place + random.permutation([-1, 1, -side, side])[:3]) % size, [1, 1, 1]
    elif kind == "ring":
        near, weights = np.array([(place + random.choice([1, 1, 2, -1])) % size]), [1]
    else:
        near, weights = random.integers(size, size=3), random.integers(1, 4, 3)
    row = Counter()
    for other, weight in zip(first + near, weights, strict=True):
        row[other] += weight
    if random.random() < 0.1:
        row[state] += random.choice([1, 100])
    if place == 0 or random.random() < doors:
        row[random.choice(exits)] += leak
    return row


def draw_model(random, question, sizes):
    """Blocks that lead to earlier ones, and at last to the goal, 0, or to a dead end, 1."""
    rows, owners, rewards = [{0: 1}, {1: 1}], [0, 1], [0.0, 0.0]
    signs = {"losses": [-1], "mixed": [-1, -1, -1, 0.2], "average": [-1, 1, 2]}.get(question, [1])
    has_traps, first = random.random() < 0.3, 2
    rewards[1] = -1.0 if has_traps and question in ("losses", "mixed") else 0.0
    for size in random.choice(sizes, random.integers(2, 6)):
        kind = random.choice(["walk", "grid", "ring", "mixing"])
        shape = kind, random.choice([1, 1, 0.01, 1e-3]), random.choice([0.01, 0.2, 1.0])
        paid, choices = random.choice([0.0, 0.05, 0.5, 1.0]), random.integers(1, 4)
        exits = [0, *random.integers(2, first, 3)] if first > 2 else [0]
        if has_traps or question not in ("most", "least"):
            exits.append(1)
        if random.random() < (0.5 if question == "average" else 0.1 * has_traps):
            exits = [first]
        idling, leaving = random.choice([0.0, 0.0, 0.03], 2)
        for state in range(first, first + size):
            for action in range(random.integers(1, choices + 1)):
                row = draw_row(random, shape, state, first, size, exits)
                reward = random.choice(signs) * random.integers(1, 4) * (random.random() < paid)
                if action and random.random() < 0.1:  # a shared row, and perhaps a tie
                    row = rows[-1]
                elif action and random.random() < idling:
                    row, reward = {state: 1}, 0.0
                elif action and random.random() < leaving:
                    row = {random.choice(exits): 1}
                rows.append(row), owners.append(state), rewards.append(reward)
        first += size
    entries = [(i, j, w / sum(row.values())) for i, row in enumerate(rows) for j, w in row.items()]
    pairs, successors, chances = zip(*entries, strict=True)
    matrix = sparse.csr_array((chances, (pairs, successors)), shape=(len(rows), first))
    minimize = question in ("least", "unlikeliest")
    return MDP.from_pairs(owners, rewards, matrix, 1.0, minimize=minimize)


def reaching(chain, states):
    if not states.any():
        return states
    return np.isfinite(dijkstra(chain.T, indices=np.flatnonzero(states), min_only=True))


def totals(chain, rewards, among):
    """Until the chain leaves the states `among`."""
    values = np.zeros(len(among))
    if among.any():
        system = sparse.csc_array(sparse.identity(among.sum()) - chain[among][:, among])
        factors = splu(system, diag_pivot_thresh=0.0)  # pivoting would cost small values digits
        moves = sparse.coo_array(chain)
        for _ in range(3):  # residuals made of differences stay exact where the chain lingers
            gains = np.bincount(moves.row, moves.data * (values[moves.col] - values[moves.row]))
            values[among] += factors.solve((rewards + gains)[among])
    return values


def value_of(model, question, pairs):
    chain, rewards = sparse.csr_array(model.transitions)[model.rows[pairs]], model.rewards[pairs]
    labels, (froms, tos) = connected_components(chain, connection="strong")[1], chain.nonzero()
    closed = ~np.isin(labels, labels[froms[labels[froms] != labels[tos]]])
    goal = np.arange(len(pairs)) == 0
    may_miss = reaching(chain, closed & ~goal)
    if "likeliest" in question:
        chances = totals(chain, chain @ (1.0 * ~may_miss), may_miss & reaching(chain, goal))
        return np.where(may_miss, np.clip(chances, 0.0, np.nextafter(1.0, 0.0)), 1.0)
    if question in ("most", "least"):
        among = ~may_miss & ~goal & reaching(chain, rewards != 0)
        return np.where(may_miss, np.inf, totals(chain, rewards, among))
    gains = np.zeros(len(pairs))
    for label in np.unique(labels[closed & (rewards != 0)]):
        members, others = labels == label, labels == label
        others[first := members.argmax()] = False
        earned, time = (
            (each + chain @ totals(chain, each, others))[first]
            for each in (rewards, np.ones(len(pairs)))
        )
        gains[members] = earned / time
    if question == "average":
        return gains + totals(chain, chain @ gains, ~closed & reaching(chain, gains != 0))
    rising, falling = reaching(chain, gains > 0), reaching(chain, gains < 0)
    finite = totals(chain, rewards, ~(closed | rising | falling) & reaching(chain, rewards != 0))
    return np.select([rising & falling, rising, falling], [np.nan, np.inf, -np.inf], finite)


def ask(model, question, **options):
    if "likeliest" in question:
        return solve(model, target=0, criterion="reach", **options)
    if question == "average":
        return solve(model, criterion="average", **options)
    return solve(model, target=0 if question in ("most", "least") else None, **options)


def assert_within(solution, values, slack):
    assert (solution.lower - slack <= values).all()
    assert (values <= solution.upper + slack).all()


def improved(model, question, pairs, values):
    """The values that a few rounds of policy iteration lead to."""
    sign, owners = -1 if model.minimize else 1, np.arange(model.n_states)
    owners = owners.repeat(np.diff(model.starts))
    rewards = 0.0 if "likeliest" in question or question == "average" else model.rewards
    for _ in range(4):
        q = sign * (rewards + (model.transitions @ values.clip(-1e200, 1e200))[model.rows])
        best = np.lexsort((-q, owners))[model.starts[:-1]]
        if not (is_better := q[best] > q[pairs] + 1e-12 * np.abs(q[pairs])).any():
            break
        values = value_of(model, question, pairs := np.where(is_better, best, pairs))
    return values


def check(model, question, solution):
    own = value_of(model, question, pairs := model.starts[:-1] + solution.policy)
    best = improved(model, question, pairs, own)
    sizes = np.abs(np.nan_to_num(own, posinf=0.0, neginf=0.0))
    slack = 1e-9 * (sizes.max() if question in ("mixed", "average") else sizes) + 1e-14
    assert_within(solution, own, slack)
    better = np.fmin(own, best) if model.minimize else np.fmax(own, best)
    assert_within(solution, better, slack)
    if "likeliest" in question:
        is_exact = (own == best) & np.isin(own, [0.0, 1.0])
        assert (solution.lower == solution.upper)[is_exact].all()
    # Rounding may forbid six digits of a value that is the difference of much larger ones.
    may_cancel = question in ("mixed", "average") and solution.error_bound < 1e-10
    assert solution.status == "converged" or may_cancel


def test_the_bounds_hold_the_value_of_the_policy_and_the_optimum(monkeypatch):
    ways = Counter()

    def watch(name, way_of):
        function = getattr(components, name)

        def watched(*arguments):
            ways[way_of(found := function(*arguments))] += 1
            return found

        monkeypatch.setattr(components, name, watched)

    watch("bound_components", lambda found: "sweeps" if found[1] == SOLVED else "")
    watch("_newton", lambda holds: "Newton" if holds else "")
    watch("PartCriterion", lambda _: "cut out")
    for seed in range(SEEDS):
        question = QUESTIONS[seed % len(QUESTIONS)]
        model = draw_model(np.random.default_rng(seed), question, SIZES)
        check(model, question, ask(model, question))
    assert set(ways) >= {"sweeps", "Newton", "cut out"}


@pytest.mark.parametrize("seed", [30, 365])
def test_a_chance_of_one_is_exact_whichever_method_found_it(seed):
    question = QUESTIONS[seed % 8]
    model = draw_model(np.random.default_rng(seed), question, [1, 5, 30, 60, 100, 200])
    check(model, question, ask(model, question))


@pytest.mark.parametrize("seed", [1, 365, 598])
def test_policy_iteration_makes_headway_where_most_steps_are_free_and_very_many(seed):
    question = QUESTIONS[seed % 8]
    model = draw_model(np.random.default_rng(seed), question, [1, 5, 30, 60, 100, 200])
    solution = ask(model, question, method="PI")
    assert solution.status == "converged"
    assert solution.iterations < 100


def test_the_way_to_several_gains_may_have_to_be_solved_as_a_whole():
    model = draw_model(np.random.default_rng(11055), "average", [1, 5, 30, 60, 100, 300])
    check(model, "average", ask(model, "average"))


def test_a_least_chance_of_zero_is_exact_inside_a_large_component():
    model = draw_model(np.random.default_rng(30126), "unlikeliest", [5, 60, 300, 700])
    check(model, "unlikeliest", ask(model, "unlikeliest"))


def _slippery_grids(count, side=45):
    """Each step costs 1, and the far corner of one grid leads to the next."""
    n, cells = side * side, np.arange(side * side)[:, None]
    row, column = np.divmod(cells, side)
    moves = np.add(row, [0, 1, 0, -1]).clip(0, side - 1) * side
    moves += np.add(column, [-1, 0, 1, 0]).clip(0, side - 1)
    moves[-1] = n
    moves = np.concatenate([moves + k * n for k in range(count)]).clip(max=count * n - 1)
    reached = moves[:, (np.arange(4)[:, None] + [-1, 0, 1]) % 4].ravel()
    pairs, states = np.arange(len(reached)) // 3, np.arange(count * n).repeat(4)
    rows = scipy.sparse.csr_array((np.tile([0.1, 0.8, 0.1], len(states)), (pairs, reached)))
    return MDP.from_pairs(states, 1.0 * (states < count * n - 1), rows, 1, minimize=True)


@pytest.mark.parametrize("count", [1, 2])
def test_shortest_paths_on_grids_take_auto_no_more_work_than_policy_iteration(count):
    model = _slippery_grids(count)
    ours, plain = solve(model), solve(model, "SHARED GSO PI")
    assert ours.status == "converged"
    assert (ours.lower <= plain.upper).all()
    assert (plain.lower <= ours.upper).all()
    assert ours.work < 2 * plain.work
    assert any("groups" in note for note in ours.notes) == (count > 1)
