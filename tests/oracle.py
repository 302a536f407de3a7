"""Answers that owe nothing to the solver: dense algebra, and exact rational arithmetic."""

from copy import copy
from fractions import Fraction
from itertools import pairwise

import numpy as np


def dense(model):
    """Each pair's state, its reward to be maximised, and its transition row."""
    states = np.repeat(np.arange(model.n_states), np.diff(model.starts))
    rewards = -model.rewards if model.minimize else model.rewards
    return states, rewards, model.transitions.toarray()[model.rows]


def chosen_pairs(model, policy):
    """The pair that each state's action label stands for."""
    actions, starts = model.actions.tolist(), model.starts.tolist()
    return [actions.index(action, starts[i], starts[i + 1]) for i, action in enumerate(policy)]


def optimal_values(model):
    """Policy iteration with LAPACK's solver, good to about 1e-15 / (1 - β)."""
    starts, transitions = model.starts.astype(int), model.transitions
    rewards = -model.rewards if model.minimize else model.rewards
    pairs = starts[:-1].copy()
    while True:
        matrix = np.eye(model.n_states) - model.discount * transitions[model.rows[pairs]].toarray()
        values = np.linalg.solve(matrix, rewards[pairs])
        gains = rewards + model.discount * (transitions @ values)[model.rows]
        best = np.array([a + gains[a:b].argmax() for a, b in pairwise(starts)])
        better = gains[best] > gains[pairs] + 1e-14 * np.abs(values).max()
        if not better.any():
            return -values if model.minimize else values
        pairs[better] = best[better]


class Exact:
    """The model's floats as fractions, with each row as stored or else scaled to sum to 1."""

    def __init__(self, model, normalised, discounts=None):
        _, rewards, rows = dense(model)
        self.starts, self.sign = model.starts.tolist(), -1 if model.minimize else 1
        discounts = model.discount if discounts is None else discounts
        self.betas = [Fraction(beta) for beta in np.broadcast_to(discounts, len(rewards)).tolist()]
        self.beta = self.betas[0]
        self.rewards = [Fraction(reward) for reward in rewards.tolist()]
        self.rows = [[Fraction(p) for p in row] for row in rows.tolist()]
        if normalised:
            self.rows = [[p / total for p in row] for row in self.rows for total in [sum(row)]]

    def value_of(self, pairs):
        return self.signed(self._solve(pairs))

    def optimum(self, pairs):
        return self.signed(self.improved(pairs)[1])

    def improved(self, pairs):
        """Policy iteration from `pairs`. Returns the optimal pairs, and their values as rewards."""
        while True:
            values = self._solve(pairs)
            gains = self.backed_up(values)
            best = [max(options, key=gains.__getitem__) for options in self.options()]
            if [gains[pair] for pair in best] == values:
                return pairs, values
            pairs = best

    def backed_up(self, values):
        pairs = zip(self.rewards, self.betas, self.rows, strict=True)
        return [reward + beta * _dot(row, values) for reward, beta, row in pairs]

    def options(self):
        return map(range, self.starts, self.starts[1:])

    def signed(self, values):
        return [self.sign * value for value in values]

    def induction(self, final, policies):
        """The optimum over as many periods as there are `policies`, and what those earn."""
        best = earned = self.signed(map(Fraction, final))
        for pairs in reversed(policies):
            gains, followed = self.backed_up(best), self.backed_up(earned)
            best = [max(gains[pair] for pair in options) for options in self.options()]
            earned = [followed[pair] for pair in pairs]
        return self.signed(best), self.signed(earned)

    def _solve(self, pairs):
        rows = [[self.betas[pair] * p for p in self.rows[pair]] for pair in pairs]
        return _fixed_point(rows, [self.rewards[pair] for pair in pairs])


class Undiscounted(Exact):
    """Total and average reward. A policy's values are exact, from its recurrent classes.

    The optimal policy is Blackwell's: the best when a unit of time is discounted by 2^-300.
    """

    def __init__(self, model, discounts=1.0, durations=1.0):
        super().__init__(model, True, discounts)
        self.times = [Fraction(t) for t in np.broadcast_to(durations, model.n_pairs).tolist()]

    def best_policy(self, pairs):
        nearly = copy(self)
        nearly.betas = [b * (1 - t / 2**300) for b, t in zip(self.betas, self.times, strict=True)]
        return nearly.improved(pairs)[0]

    def classes(self, pairs):
        """The recurrent classes of a policy, each with its gain."""
        n = len(pairs)
        reach = np.array([[bool(p) for p in self.rows[pair]] for pair in pairs]) | np.eye(
            n, dtype=bool
        )
        reach = np.linalg.matrix_power(reach, n)
        closed = {tuple(np.flatnonzero(reach[i])) for i in range(n) if reach[reach[i], i].all()}
        found = {}
        for members in closed:
            own = [pairs[i] for i in members]
            if all(self.betas[pair] == 1 for pair in own):  # reward over time, between renewals
                rows = [[0, *(self.rows[pair][j] for j in members[1:])] for pair in own]
                earned, taken = (
                    _fixed_point(rows, [each[pair] for pair in own])[0]
                    for each in (self.rewards, self.times)
                )
                found[members] = earned / taken
        return found

    def gains(self, pairs):
        return self._until_recurrent(pairs, [0] * len(pairs))

    def totals(self, pairs):
        """None if some recurrent class holds a reward."""
        if any(self.rewards[pairs[i]] for members in self.classes(pairs) for i in members):
            return None
        return self._until_recurrent(pairs, [self.rewards[pair] for pair in pairs])

    def any_totals(self, pairs):
        """State by state: ±inf where the sum grows for ever, and None where it has no limit."""
        n, classes = len(pairs), self.classes(pairs)
        moves = [[bool(p * self.betas[pair]) for p in self.rows[pair]] for pair in pairs]
        reach = np.linalg.matrix_power(np.array(moves) | np.eye(n, dtype=bool), n)
        totals = self._until_recurrent(pairs, [self.rewards[pair] for pair in pairs])
        for state in range(n):
            signs = {
                (gain > 0) - (gain < 0)
                for members, gain in classes.items()
                if reach[state, members[0]] and any(self.rewards[pairs[i]] for i in members)
            }
            if signs:
                totals[state] = self.sign * signs.pop() * np.inf if signs in ({1}, {-1}) else None
        return totals

    def until(self, target, pairs):
        """The chance of getting to the `target`, and the total until then: inf unless sure."""
        n = len(pairs)
        rows = [[0] * n if target[i] else self.rows[pair] for i, pair in enumerate(pairs)]
        moves = np.array([[bool(p) for p in row] for row in rows]) | np.eye(n, dtype=bool)
        hopeful = np.linalg.matrix_power(moves, n)[:, target].any(axis=1)
        rows = [row if hope else [0] * n for row, hope in zip(rows, hopeful, strict=True)]
        chances = _fixed_point(rows, [Fraction(int(there)) for there in target])
        rewards = [0 if target[i] else self.rewards[pair] for i, pair in enumerate(pairs)]
        totals = self.signed(_fixed_point(rows, rewards))
        return chances, [v if p == 1 else np.inf for p, v in zip(chances, totals, strict=True)]

    def _until_recurrent(self, pairs, rewards):
        rows = [[self.betas[pair] * p for p in self.rows[pair]] for pair in pairs]
        for members, gain in self.classes(pairs).items():
            for i in members:
                rows[i], rewards[i] = [0] * len(pairs), gain
        return self.signed(_fixed_point(rows, rewards))


def _dot(row, values):
    return sum(p * v for p, v in zip(row, values, strict=True) if p)


def _fixed_point(rows, constants):
    """x = constants + rows · x"""
    n = len(rows)
    system = [
        [Fraction(i == j) - p for j, p in enumerate(row)] + [constant]
        for i, (row, constant) in enumerate(zip(rows, constants, strict=True))
    ]
    for i in range(n):
        pivot = system[i] = [entry and entry / system[i][i] for entry in system[i]]
        for k, row in enumerate(system):
            if k != i and row[i]:
                system[k] = [a - row[i] * b if b else a for a, b in zip(row, pivot, strict=True)]
    return [row[n] for row in system]
