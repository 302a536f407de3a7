import errno
import json
import os

import pytest

from mdpbench import InputError
from mdpbench.bench.results import Results, ResultsFile, read_results, results_json
from tests.bench.support import record, write

RESULTS = Results({"host": "here"}, [record("PI", grid={"ages": 3}), record("LP", notes=["β"])])
# As the first release wrote it, less the optional fields. It must open for ever.
FORMAT_1 = """{"format": 1, "machine": {"host": "here"}, "runs": [
{"problem": "howard", "method": "SSA+MQB", "status": "converged", "iterations": 76,
 "bisections": 0, "work": 9, "cpu_seconds": 0.5, "io_seconds": 0.1, "error_bound": 0.3}
]}"""


def read(folder, text):
    return read_results(write(folder, text, "results.json"))


def test_results_read_back_as_they_were(tmp_path):
    assert read(tmp_path, results_json(RESULTS)) == RESULTS


def test_format_1_opens_even_with_fields_added_later(tmp_path):
    (run,) = read(tmp_path, FORMAT_1.replace('"work"', '"new": [], "work"')).records
    assert (run.iterations, run.cpu_seconds) == (76, 0.5)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format": 1', '"format": 4', "format 4.*upgrade"),
        ('"format": 1', '"format": true', "did not write this"),
        ('"runs"', '"states"', "not a file of results"),
        ("76", '"76"', "run 1: 'iterations' cannot be"),
        ("0.5", "NaN", "run 1: 'cpu_seconds' cannot be"),
        ("converged", "done", "run 1: 'status' cannot be"),
        ('"work": 9, ', "", "run 1: the field 'work' is missing"),
        ('"machine":', '"machine"', "line 1: broken JSON"),
        ("76", "[" * 100_000, "nested too deeply"),
    ],
    ids=lambda text: text[:20],
)
def test_other_files_are_refused(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, FORMAT_1.replace(old, new))


def test_a_file_cut_anywhere_in_its_last_run_keeps_the_runs_before(tmp_path):
    text = results_json(RESULTS)
    for length in range(text.index(',\n{"problem": "shop", "method": "LP"'), len(text) - 5):
        assert read(tmp_path, text[:length] + "   ").records == RESULTS.records[:1]


def test_the_file_is_whole_json_after_every_write(tmp_path, monkeypatch):
    path, lengths, write_at = tmp_path / "results.json", [], ResultsFile._write

    def write_and_read(*arguments):
        write_at(*arguments)
        lengths.append(len(json.loads(path.read_text())["runs"]))

    monkeypatch.setattr(ResultsFile, "_write", write_and_read)
    file = ResultsFile(path, Results(RESULTS.machine, []))
    for run in RESULTS.records:
        file.append(run)
    assert lengths == [0, 1, 1, 2]
    assert path.read_text() == results_json(RESULTS)


def test_a_second_run_on_the_same_file_stops_the_first(tmp_path):
    path = tmp_path / "results.json"
    first = ResultsFile(path, Results(RESULTS.machine, []))
    first.append(RESULTS.records[0])
    ResultsFile(path, read_results(path)).append(RESULTS.records[1])
    with pytest.raises(InputError, match="changed by another program"):
        first.append(record("late"))
    assert path.read_text() == results_json(RESULTS)


def test_no_room_to_put_the_runs_in_order_loses_none(tmp_path, monkeypatch, caplog):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    path = tmp_path / "results.json"
    file = ResultsFile(path, RESULTS)
    monkeypatch.setattr(os, "fsync", full)
    file.rewrite(Results(RESULTS.machine, RESULTS.records[::-1]))
    assert "it holds every run" in caplog.text
    assert read_results(path) == RESULTS


def test_saving_ten_thousand_runs_writes_each_only_twice(tmp_path, monkeypatch):
    path, written, write_at = tmp_path / "results.json", [], ResultsFile._write
    file = ResultsFile(path, Results(RESULTS.machine, []))
    inode = path.stat().st_ino

    def write_and_count(self, position, text):
        written.append(len(text))
        write_at(self, position, text)

    monkeypatch.setattr(ResultsFile, "_write", write_and_count)
    for _ in range(10_000):
        file.append(RESULTS.records[0])
    assert len(json.loads(path.read_text())["runs"]) == 10_000
    assert path.stat().st_ino == inode
    assert sum(written) < 2.1 * path.stat().st_size
