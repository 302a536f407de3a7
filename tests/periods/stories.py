"""Random small periods, and their exact pairs by following each one with Python's scalars."""

from collections import defaultdict
from fractions import Fraction
from itertools import product

import numpy as np

import mdpbench
from tests.oracle import Exact


class Scalars(dict):
    __getattr__ = dict.__getitem__


class Told:
    """A period that remembers what it was told."""

    def __init__(self, **grids):
        self.grids, self.steps, self.period = grids, [], mdpbench.Period(**grids)

    def __getattr__(self, kind):
        def tell(*arguments, **keywords):
            self.period = getattr(self.period, kind)(*arguments, **keywords)
            self.steps.append((kind, arguments, keywords))
            return self

        return tell


class BruteForce(Exact):
    def __init__(self, told, discount):
        kinds = [kind for kind, _, _ in told.steps]
        self.sign = -1 if "cost" in kinds and "reward" not in kinds else 1
        self.beta, self.told = Fraction(discount), told
        starts = [Scalars(zip(told.grids, s, strict=True)) for s in product(*told.grids.values())]
        wheres = [arguments[0] for kind, arguments, _ in told.steps if kind == "where"]
        starts = [x for x in starts if all(keep(x) for keep in wheres)]
        self.states = [tuple(x.values()) for x in starts]
        options = [arguments[1] for kind, arguments, _ in told.steps if kind == "decide"]
        self.starts, self.codes, self.rewards, self.rows = [0], [], [], []
        for x in starts:
            for code, action in enumerate(product(*options)):
                if pair := self._follow(x, list(action)):
                    self.codes.append(code)
                    self.rewards.append(pair[0])
                    self.rows.append([pair[1][state] for state in self.states])
                    assert sum(self.rows[-1]) == 1
            self.starts.append(len(self.codes))
        self.betas = [self.beta] * len(self.codes)

    def pairs_of(self, policy):
        return [
            self.codes.index(a, self.starts[i], self.starts[i + 1]) for i, a in enumerate(policy)
        ]

    def _follow(self, start, action):
        paths, reward = [(start, Fraction(1))], Fraction(0)
        for kind, arguments, keywords in self.told.steps:
            if kind == "decide":
                x = Scalars(paths[0][0], **{arguments[0]: action.pop(0)})
                if not (keywords.get("allowed") or (lambda x: True))(x):
                    return None
                paths = [(x, Fraction(1))]
            elif kind == "draw":
                name, values, p = arguments
                longer = []
                for x, chance in paths:
                    after = [Scalars(x, **{name: value}) for value in values]
                    ps = [Fraction(float(q)) for q in (map(p, after) if callable(p) else p)]
                    longer += [
                        (y, chance * q / sum(ps)) for y, q in zip(after, ps, strict=True) if q
                    ]
                paths = longer
            elif kind == "update":
                paths = [
                    (
                        Scalars(
                            x, **{name: np.asarray(f(x)).item() for name, f in keywords.items()}
                        ),
                        p,
                    )
                    for x, p in paths
                ]
            elif kind != "where":
                terms = [(float(arguments[0](x)), p) for x, p in paths]
                if any(np.isinf(term) for term, _ in terms):
                    return None
                reward += (1 if kind == "reward" else -1) * sum(Fraction(t) * p for t, p in terms)
        row = defaultdict(Fraction)
        for x, p in paths:
            row[tuple(x[name] for name in self.told.grids)] += p
        return reward, row


def random_period(seed, most_states=12):
    """Each function looks a few variables up in a random array."""
    rng = np.random.default_rng(seed)
    sizes = {}
    for name in "abc"[: rng.integers(1, 4)]:
        sizes[name] = int(rng.integers(1, min(4, most_states // np.prod([1, *sizes.values()])) + 1))
    state, told = dict(sizes), Told(**{name: range(size) for name, size in sizes.items()})

    def some(most):
        recent = np.arange(1.0, len(sizes) + 1) ** 2
        count = min(rng.integers(0, most + 1) + (rng.random() < 0.7), len(sizes), most)
        return rng.choice(list(sizes), count, replace=False, p=recent / recent.sum()).tolist()

    def look_up(names, make):
        array = make([sizes[name] for name in names])
        return lambda x: array[tuple(x[name] for name in names)]

    def pay():
        scale = 10.0 ** rng.integers(-1, 3)
        kind = told.cost if seed % 3 == 0 or rng.random() < 0.4 else told.reward
        kind(look_up(some(3), lambda shape: np.asarray(scale * rng.normal(size=shape))))

    def update(name):
        size = state.get(name, int(rng.integers(1, 4)))
        others = [other for other in sizes if sizes[other] <= size]
        if others and rng.random() < 0.15:
            other = rng.choice(others)
            told.update(**{name: lambda x: x[other]})
        else:
            told.update(**{name: look_up(some(3), lambda shape: rng.integers(size, size=shape))})
        sizes.pop(name, None)
        sizes[name] = size

    def fill_in():
        for _ in range(rng.integers(0, 3)):
            pay() if rng.random() < 0.5 else update(str(rng.choice([*state, "t", "u"])))

    def with_first(shape):
        allowed = rng.random(shape) < 0.7
        allowed[..., rng.integers(shape[-1])] = True
        return allowed

    def chances(shape):
        weights = rng.random(shape) * with_first(shape)
        return weights / weights.sum(-1, keepdims=True)

    is_cut = len(state) > 1 and rng.random() < 0.3
    if is_cut:
        told.where(lambda x: x.b <= x.a)
    for name in "def"[: rng.choice([0, 1, 1, 2, 2, 3])]:
        fill_in()
        read = some(2)
        sizes[name] = int(rng.integers(1, 4))
        allowed = look_up([*read, name], with_first) if rng.random() < 0.6 else None
        told.decide(name, range(sizes[name]), allowed=allowed)
    for name in rng.choice(["x", "y", "z", "x"], rng.choice([0, 1, 2, 2, 3])).tolist():
        fill_in()
        read = [other for other in some(2) if other != name]
        sizes.pop(name, None)
        sizes[name] = int(rng.integers(1, 4))
        p = look_up([*read, name], chances) if rng.random() < 0.6 else chances([sizes[name]])
        told.draw(name, range(sizes[name]), p)
    fill_in()
    pay()
    for name in state:
        if rng.random() < 0.8:
            update(name)
    if is_cut:
        told.update(b=lambda x: np.minimum(x.a, x.b))
    return told
