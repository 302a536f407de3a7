"""A cache is never stale, and never a reason to fail."""

import errno
import os
import runpy
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from click.testing import CliRunner
from numba.core import caching, event

import mdpbench
from mdpbench.cli import compile as compile_command
from mdpbench.cli import main
from mdpbench.kernels.cache import KernelCache
from mdpbench.kernels.notice import CompilingNotice

PACKAGE = Path(mdpbench.__file__).parent
SOURCE = """
from mdpbench.kernels.jit import kernel

@kernel
def double(x: float) -> float:
    return 2.0 * x
"""


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Makes a kernel anew, as a new process would, with its cache under `tmp_path`."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(KernelCache, "failure", "")
    monkeypatch.setattr(CompilingNotice, "outlook", CompilingNotice.outlook)
    (tmp_path / "sample.py").write_text(SOURCE)
    return lambda: runpy.run_path(str(tmp_path / "sample.py"), run_name="sys")["double"]


def compiles(double):
    with event.install_recorder("numba:compile") as recorder:
        assert double(1.5) == 3.0
    return bool(recorder.buffer)


def flipped(data):
    at = data.find(b"ELF") + 100 if b"ELF" in data else len(data) // 2
    return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda _: b"", lambda data: data[:-20], flipped])
def test_a_damaged_file_is_compiled_again_and_mended(fresh, tmp_path, suffix, damage):
    assert compiles(fresh())
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    assert [compiles(fresh()), compiles(fresh())] == [True, False]


def fill_the_disk(monkeypatch, method="_open_for_write"):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(caching.IndexDataCacheFile, method, fail)


def test_with_no_room_a_kernel_runs_and_says_so_once(fresh, monkeypatch, caplog):
    caplog.set_level("INFO", "mdpbench")
    fill_the_disk(monkeypatch)
    assert [compiles(fresh()), compiles(fresh())] == [True, True]
    assert caplog.text.count("cannot cache its kernels (No space left on device)") == 1


def test_with_no_folder_a_kernel_runs(fresh, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError

    monkeypatch.setattr(os, "makedirs", refuse)
    assert compiles(fresh())
    assert "NUMBA_CACHE_DIR" in CompilingNotice.outlook


def test_old_code_is_not_loaded_if_only_the_new_index_was_written(fresh, tmp_path, monkeypatch):
    (tmp_path / "sample.py").write_text(SOURCE.replace("2.0", "5.0"))
    assert fresh()(1.0) == 5.0
    (tmp_path / "sample.py").write_text(SOURCE)
    fill_the_disk(monkeypatch, "_save_data")
    assert [compiles(fresh()), compiles(fresh())] == [True, True]


def test_the_cache_follows_the_text_of_every_kernel_file_and_not_its_date(tmp_path):
    copy = shutil.copytree(PACKAGE, tmp_path / "mdpbench", ignore=shutil.ignore_patterns("*.nb?"))
    script = "import numpy, mdpbench.kernels.bounds as b; print(b.magnitude_range(numpy.ones(2)))"

    def run(**settings):
        settings = os.environ | {"PYTHONPATH": str(tmp_path)} | settings
        command = [sys.executable, "-c", script]
        done = subprocess.run(
            command, cwd=tmp_path, env=settings, capture_output=True, text=True, check=True
        )
        return done.stdout, "compiling" in done.stderr

    result, compiled = run(NUMBA_DISABLE_JIT="1")  # which is for the user's own code
    assert compiled
    for path in copy.glob("kernels/*.py"):
        os.utime(path, (1e9, 1e9))
    assert run() == (result, False)
    with (copy / "kernels" / "arithmetic.py").open("a") as helpers:
        helpers.write("# changed\n")
    assert run() == (result, True)


class PressingCtrlC(event.Listener):
    def on_start(self, _):
        signal.raise_signal(signal.SIGINT)

    def on_end(self, _):
        pass


def test_ctrl_c_ends_a_compile_and_tidying_up_starts_no_other(fresh):
    def run():
        try:
            with event.install_listener("numba:compile", PressingCtrlC()):
                fresh()(1.0)
        except KeyboardInterrupt:
            fresh()(1.0)

    with pytest.raises(KeyboardInterrupt):
        run()
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert compiles(fresh())


def test_the_command_finds_every_kernel():
    texts = [path.read_text(encoding="utf-8") for path in PACKAGE.rglob("*.py")]
    kernels = compile_command.all_kernels()
    assert len(kernels) == sum(text.count("\n@kernel\n") for text in texts)
    assert all(kernel._signatures for kernel in kernels)


def test_after_the_command_nothing_compiles(fresh, monkeypatch):
    monkeypatch.setattr(compile_command, "all_kernels", lambda: [fresh(), fresh()])
    monkeypatch.setattr(compile_command, "on_terminal", lambda: True)
    result = CliRunner().invoke(main, ["compile"])
    assert (result.exit_code, result.stdout) == (0, "All 2 kernels are compiled and cached.\n")
    assert "#-" in result.stderr
    assert not compiles(fresh())


def test_the_command_fails_if_it_cannot_cache(fresh, monkeypatch):
    monkeypatch.setattr(compile_command, "all_kernels", lambda: [fresh()])
    fill_the_disk(monkeypatch)
    result = CliRunner().invoke(main, ["compile"])
    assert result.exit_code == 2
    assert "Error: cannot cache the kernels (No space left on device)" in result.stderr
