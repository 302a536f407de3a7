import logging
from types import SimpleNamespace

import numba
import pytest
from numba.core import event
from numba.experimental import jitclass

from mdpbench.kernels import notice


def compile_in(module):
    def sweep():
        return 1

    sweep.__module__ = module
    numba.njit(sweep)()


@pytest.fixture
def clock(monkeypatch, caplog):
    """The time that the notice sees, in a process that has compiled nothing yet."""
    now = SimpleNamespace(seconds=0.0)
    monkeypatch.setattr(notice, "time", SimpleNamespace(monotonic=lambda: now.seconds))
    monkeypatch.setitem(event._registered, "numba:compile", [notice.CompilingNotice()])
    caplog.set_level(logging.INFO, "mdpbench")
    return now


def test_the_users_own_numba_code_is_untouched(clock, caplog):
    @jitclass([("level", numba.float64)])
    class Tank:
        def __init__(self, level):
            self.level = level

    assert Tank(2.0).level == 2.0
    compile_in(None)
    compile_in("mdpbench_scripts")
    assert not caplog.messages


def test_each_wait_is_announced_once(clock, caplog):
    for clock.seconds in (0.0, 0.5, 30.0, 30.1):
        compile_in("mdpbench.kernels.sweeps")
    first, second = caplog.messages
    assert "`mdpbench compile`" in first or "NUMBA_CACHE_DIR" in first
    assert "compiling more kernels, starting with sweep" in second


def test_it_is_seen_where_logging_is_not_configured(clock, monkeypatch, capsys):
    monkeypatch.setattr(notice, "_log", logging.Logger("unconfigured"))
    compile_in("mdpbench.kernels.sweeps")
    assert capsys.readouterr().err.startswith("mdpbench is compiling kernels")
