"""The regression check: counts that must stay as they are until someone updates them."""

import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from mdpbench import __version__
from mdpbench.bench.cases import Case, Cases, peers_of
from mdpbench.bench.config import read_configs
from mdpbench.bench.paper import table_configs
from mdpbench.bench.record import Record, paired
from mdpbench.bench.results import IMPLIED, Results, fields_of, runs_json
from mdpbench.util.errors import InputError
from mdpbench.util.output import whole_file

GUARDED = ("status", "iterations", "bisections", "work")
_CONDITIONS = ("fingerprint", "tolerance", "relative_to", "cpu_limit", *IMPLIED)
_IMPROVING = re.compile(r"(?<![A-Z])(auto|PI|LP)(?![A-Z])")  # not made of the paper's steps

_log = logging.getLogger("mdpbench")


def guarded_cases(configs: Sequence[Path]) -> Cases:
    """The cases of `configs`, or else the paper's with `auto`, freed of all that is timed."""
    cases = read_configs(configs or list(table_configs().values()))
    if not configs:
        cases = cases.changed(lambda case: replace(case, methods=(*case.methods, "auto")))
    peers = dict.fromkeys(name for case in cases.firsts for name in peers_of(case))

    def counted(case: Case) -> Case:
        own = replace(case, methods=tuple(m for m in case.methods if m not in peers))
        return own.with_settings(
            repeats=1, clock="nominal" if own.settings.clock == "cpu" else None
        )

    cases = cases.changed(counted)
    if not cases.n_jobs:
        raise InputError("there is nothing to check: other libraries count no work; add a recipe")
    if peers:
        _log.info(
            "solvers and other libraries count no work, so these are skipped: %s", ", ".join(peers)
        )
    return cases


class Change(NamedTuple):
    text: str
    is_expected: bool = False  # a release may make it, so it is not the user's doing


def changes(baseline: Results, records: Sequence[Record]) -> Iterator[Change]:
    """One for each row that is not as in the baseline."""
    is_other_release = version_of(baseline) != __version__
    for old, new in paired(baseline.records, records):
        if old and new:
            if moved := _moved(old, new, GUARDED):
                # A baseline of 0.1.0 says no more of what its rows ran on than its format does.
                causes = _moved(old, new, _CONDITIONS if old.fingerprint else list(IMPLIED))
                text = f"{_name(new)}: {moved}" + (f" (with {causes})" if causes else "")
                yield Change(text, is_other_release and not causes and _may_change(old, new))
        elif new:
            yield Change(f"{_name(new)}: not in the baseline")
        elif old:
            yield Change(f"{old.name}: in the baseline, but no longer run")


def version_of(baseline: Results) -> str:
    return str(baseline.added.get("version", "0.1.0"))  # the one release that recorded none


def write_baseline(path: Path, records: Sequence[Record]) -> None:
    names = ("problem", "grid", "reconstruction", "method", *GUARDED, *_CONDITIONS)
    runs = (fields_of(record, names) for record in records)
    with whole_file(path, overwrite=True) as file:
        file.write(runs_json(runs, version=__version__).encode())


def _moved(old: Record, new: Record, names: Sequence[str]) -> str:
    values = [(name, getattr(old, name), getattr(new, name)) for name in names]
    return ", ".join(f"{name} {then} -> {now}" for name, then, now in values if then != now)


def _may_change(old: Record, new: Record) -> bool:
    """Whether a release is free to do this. None may stop converging."""
    return bool(_IMPROVING.search(new.method)) and new.status in (old.status, "converged")


def _name(record: Record) -> str:
    return f"{record.name} (problem reconstructed)" if record.reconstruction else record.name
