"""Logit choice and changing periods beside NumPy, and undiscounted solves beside discounted."""

from functools import partial

import numpy as np
from models import bandit, slippery_lake
from sweeps import side_by_side

from mdpbench import MDP, load, solve


def line(what: str, beside: str, ours: float, theirs: float) -> None:
    times = f"{1e3 * ours:.3g} | {beside} | {1e3 * theirs:.3g} | {ours / theirs:.2f}"
    print(f"| {what} | {times} |", flush=True)


def logit() -> None:
    """Both start from the answer for a replacement cost that is 1% lower."""
    start = solve(load("bus-engines"), logit=1).value
    model = load("bus-engines", parameters={"replacement_cost": 1.01 * 10.075})
    rows = model.transitions.toarray()[model.rows].reshape(-1, 2, model.n_states)
    rewards, beta, identity = -model.rewards.reshape(-1, 2), model.discount, np.eye(model.n_states)

    def newton() -> np.ndarray:
        v = -start
        while True:
            q = rewards + beta * (rows @ v)
            new = np.logaddexp(q[:, 0], q[:, 1])
            chances = np.exp(q - new[:, None])
            if np.ptp(new - v) <= 1e-6 * (1 - beta) * np.abs(new).min():
                return chances
            chain = np.einsum("ia,iaj->ij", chances, rows)
            v = v + np.linalg.solve(identity - beta * chain, new - v)

    def ours() -> np.ndarray:
        return solve(model, logit=1, start=start).probabilities

    assert np.allclose(ours(), newton().ravel(), atol=1e-6)
    line(
        "logit on `bus-engines`, from the last solve",
        "Newton's method",
        *side_by_side(ours, newton),
    )


def life_cycle(n_assets: int = 200, n_periods: int = 60) -> None:
    """Save out of an income that has two levels, rises with age, and ends in a pension."""
    assets, moves = np.linspace(0, 20, n_assets), np.array([[0.8, 0.2], [0.2, 0.8]])
    rows, models, utilities = np.kron(np.eye(n_assets), moves), [], []
    state, kept = np.divmod(np.arange(2 * n_assets * n_assets), n_assets)
    for age in range(n_periods):
        income = np.array([0.6, 1.4]) * (1 + 0.01 * age if age < 45 else 0.5)
        eaten = (1.03 * assets[:, None] + income).reshape(-1, 1) - assets
        utility = np.log(eaten, out=np.full(eaten.shape, -np.inf), where=eaten > 0)
        utilities.append(utility.reshape(n_assets, 2, n_assets))
        models.append(
            MDP.from_shared_rows(state, utility.ravel(), 2 * kept + state % 2, rows, 0.96)
        )

    def induction() -> np.ndarray:
        v, policies = np.zeros((n_assets, 2)), []
        for utility in reversed(utilities):
            q = utility + 0.96 * (moves @ v.T)
            policies.append(q.argmax(axis=2))
            v = np.take_along_axis(q, policies[-1][..., None], 2)[..., 0]
        return v.ravel()

    assert np.allclose(solve(models).value, induction())
    times = side_by_side(partial(solve, models), induction)
    line(f"a life cycle of {n_periods} periods", "backward induction", *times)


def undiscounted(name: str, model: MDP, criterion: str, repeats: int = 5) -> None:
    calls = (partial(solve, model, threads=1, criterion=each) for each in (criterion, None))
    line(f"{criterion} on {name}", f"β = {model.discount}", *side_by_side(*calls, repeats=repeats))


if __name__ == "__main__":
    print("| what | ms | beside | ms | ratio |\n|---|--:|---|--:|--:|")
    logit()
    life_cycle()
    undiscounted("`maze`", load("maze"), "average")
    undiscounted("a bandit of 19,900 states", bandit(), "average")
    for side, repeats in (100, 5), (316, 1):
        for criterion in "total", "average":
            lake = slippery_lake(side, criterion)
            undiscounted(f"a lake of {side} × {side}", lake, criterion, repeats)
