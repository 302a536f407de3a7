"""Problems solved in plain NumPy, so that their tests owe nothing to the solver."""

import numpy as np

from mdpbench import load


def build(name, **parameters):
    return load(name, parameters=parameters)


def _gains(model, transitions, value):
    """Each pair's one-step return, with costs negated."""
    rewards = -model.rewards if model.minimize else model.rewards
    return rewards + model.discount * (transitions @ value)[model.rows]


def optimum(model):
    """The optimal values and action labels, by dense policy iteration."""
    transitions, pairs = model.transitions.toarray(), model.starts[:-1].astype(int)
    rewards = _gains(model, transitions, np.zeros(model.n_states))
    while True:
        system = np.eye(model.n_states) - model.discount * transitions[model.rows[pairs]]
        value = np.linalg.solve(system, rewards[pairs])
        gains = _gains(model, transitions, value)
        best = model.starts[:-1] + [g.argmax() for g in np.split(gains, model.starts[1:-1])]
        better = gains[best] > gains[pairs] + 1e-11 * np.abs(value).max()
        if not better.any():
            return -value if model.minimize else value, model.actions[pairs]
        pairs = np.where(better, best, pairs)


def first_row_iterations(model, tolerance):
    """SSA+MQB from zero, until the relative error holds in every state."""
    transitions, value = model.transitions, np.zeros(model.n_states)
    horizon = model.discount / (1 - model.discount)
    for iteration in range(1, 20_000):
        swept = np.maximum.reduceat(_gains(model, transitions, value), model.starts[:-1])
        low, high = horizon * (swept - value).min(), horizon * (swept - value).max()
        if high - low <= tolerance * np.abs(swept + (low + high) / 2).min():
            return iteration
        value = swept
    raise AssertionError("SSA+MQB did not converge")


def outcome(model, state, action):
    """The reward or cost of a pair, and its successors with their probabilities, all by label."""
    index = model.states.index(state)
    first, last = model.starts[index : index + 2]
    pair = first + list(model.actions[first:last]).index(action)
    row = model.transitions[[model.rows[pair]]]
    successors = [model.states[successor] for successor in row.indices]
    return model.rewards[pair], dict(zip(successors, row.data, strict=True))


def average_cost(model):
    """The least average cost, to within 1e-6, by damped value iteration and Odoni's bounds."""
    transitions, value = model.transitions, np.zeros(model.n_states)
    costs, rows, starts = model.rewards, model.rows, model.starts[:-1]
    for _ in range(20_000):
        change = np.minimum.reduceat(costs + (transitions @ value)[rows], starts) - value
        if np.ptp(change) < 1e-6:
            return change.mean()
        value += 0.95 * change
    raise AssertionError("the bounds did not meet")
