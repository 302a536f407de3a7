"""Swinging a pendulum up and holding it there, on a grid: an example of madupite."""

from dataclasses import dataclass
from math import pi
from typing import Annotated

import numpy as np
from scipy.sparse import csr_array

from mdpbench.kernels.jit import Floats
from mdpbench.model.model import Model
from mdpbench.model.pairs import Integers
from mdpbench.problems.building import sin, state_labels
from mdpbench.problems.parameters import Cost, Generator, Number, Size

Positive = Annotated[float, Number(low=1e-6, high=1e6)]


@dataclass(frozen=True)
class Pendulum(Generator):
    points: Size
    torques: Size
    max_speed: Positive
    max_torque: Positive
    time_step: Positive
    gravity: Annotated[float, Number()]
    state_cost: Cost
    torque_cost: Cost

    def size(self) -> tuple[int, int]:
        return self.points**2 * self.torques, 4 * self.points**2 * self.torques

    def build(self, discount: float) -> Model:
        n, top = self.points, self.max_speed
        angles, speeds = _grid(0.0, 2 * pi, n), _grid(-top, top, n)
        torque = _grid(-self.max_torque, self.max_torque, self.torques)
        angle, speed = angles[:, None, None], speeds[:, None]  # the axes: angle, speed, torque

        i, across = _between(angles, (angle + self.time_step * speed) % (2 * pi))
        pushed = speed + self.time_step * (torque - self.gravity * sin(angle))
        j, up = _between(speeds, pushed.clip(-top, top))
        corners = (i * n + j).reshape(-1, 1) + np.array([0, 1, n, n + 1])
        shares = [a * b for a in (1.0 - across, across) for b in (1.0 - up, up)]
        chances = np.stack(shares, axis=-1).reshape(-1, 4)
        possible = chances > 0.0
        offsets = np.append(0, possible.sum(axis=1).cumsum())
        away = (angle - pi) * (angle - pi) + speed * speed
        return Model.from_pairs(
            np.arange(n * n).repeat(self.torques),
            (self.state_cost * away + self.torque_cost * torque * torque).ravel(),
            csr_array((chances[possible], corners[possible], offsets), (len(corners), n * n)),
            discount,
            minimize=True,
            state_labels=state_labels("angle {} speed {}", range(n), range(n)),
            copy=False,
        )


def _grid(low: float, high: float, count: int) -> Floats:
    return np.append(low + (high - low) / (count - 1) * np.arange(count - 1), high)


def _between(grid: Floats, x: Floats) -> tuple[Integers, Floats]:
    """The point of the grid below each x, and how far x is on the way to the next."""
    below = (grid.searchsorted(x, side="right") - 1).clip(0, len(grid) - 2)
    return below, (x - grid[below]) / (grid[below + 1] - grid[below])
