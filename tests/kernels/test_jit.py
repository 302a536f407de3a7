"""What holds for all kernels. Their results are tested through the steps, in tests/solvers."""

import numba
import numpy as np
import pytest

from mdpbench.kernels.arithmetic import row_product
from mdpbench.kernels.jit import Floats, Indices, kernel
from mdpbench.util.clock import cpu_clock


def compiled(function):
    """As `kernel` compiles it, but not cached: there is no file to cache it beside."""
    function.__code__ = function.__code__.replace(co_filename="<no file>")
    return kernel(function)


def test_a_kernel_cannot_allocate():
    def allocating(n: int):
        return np.empty(n).size

    with pytest.raises(numba.core.errors.NumbaError):
        compiled(allocating)(3)
    assert numba.njit(allocating)(3) == 3


def test_a_kernel_neither_fuses_nor_reassociates():
    @compiled
    def both(a: float, b: float):
        return a * a - b, (a + b) - a

    near_one = 1.0 + 2.0**-30
    assert both(near_one, near_one * near_one)[0] == 0.0
    assert both(1.0, 1e-20)[1] == 0.0


def test_a_row_is_summed_in_one_fixed_order():
    @compiled
    def product(indptr: Indices, indices: Indices, data: Floats, v: Floats):
        return row_product(indptr, indices, data, 0, v)

    random = np.random.default_rng(0)
    indptr, indices = np.array([0, 11], np.uint32), np.arange(11, dtype=np.uint32)
    for _ in range(50):
        data, values = random.random(11), random.normal(size=11)
        t = (data * values).tolist()
        fours = ((t[0] + t[1]) + (t[2] + t[3])) + ((t[4] + t[5]) + (t[6] + t[7]))
        assert product(indptr, indices, data, values) == (fours + (t[8] + t[9])) + t[10]


def test_compiling_is_not_on_the_clock(monkeypatch):
    monkeypatch.setattr("mdpbench.util.clock._compiler.seconds", 0.0)
    now = [0.0]
    monkeypatch.setattr("time.thread_time", lambda: now[0])
    before = cpu_clock()
    with numba.core.compiler_lock.global_compiler_lock:
        now[0] += 64.0
    now[0] += 2.0
    assert cpu_clock() - before == pytest.approx(2.0)
