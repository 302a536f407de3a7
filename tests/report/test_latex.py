"""The LaTeX tables compile, in a document with no package."""

import shutil
import subprocess

import pytest

from mdpbench.bench.render import render
from mdpbench.bench.results import Results
from tests.bench.support import record

SIGNS = "".join(map(chr, [*range(0x250), *range(0x370, 0x460), *range(0x2010, 0x2030), 0x65E5]))


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_any_label_compiles_and_a_long_table_breaks_over_pages(tmp_path):
    labels = [SIGNS[start : start + 8] for start in range(0, len(SIGNS), 8)]
    rows = [record("50*(GS1+GS2+RSE) SSA+MQB", problem=label) for label in labels]
    tables = render(Results({}, rows), "latex")
    document = rf"\documentclass{{article}}\begin{{document}}{tables}\end{{document}}"
    (tmp_path / "tables.tex").write_text(document, encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-draftmode", "tables.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert run.returncode == 0, run.stdout[-2000:]
    assert r"Overfull \vbox" not in run.stdout
