import pytest

from mdpbench.formats.cells import csv_cell, for_csv
from mdpbench.report.table import for_latex, for_markdown, for_terminal


@pytest.mark.parametrize("escape", [csv_cell, for_csv, for_latex, for_markdown, for_terminal])
@pytest.mark.parametrize("text", ["worn out", "usé", "-1", "(1 2)"])
def test_plain_labels_are_left_alone(escape, text):
    assert escape(text) == text


@pytest.mark.parametrize(
    ("escape", "text", "escaped"),
    [
        (for_terminal, "\x1b[2J\u202e\n", r"\x1b[2J\u202e\n"),
        (for_markdown, "<b>|[a](b)*", r"\<b\>\|\[a\](b)\*"),
        (for_latex, r"\input{x}_5%", r"\textbackslash{}input\{x\}\_5\%"),
        (for_latex, "a--b", "a-{}-b"),
        *[(csv_cell, f'a{sign}"b"', f'"a{sign}""b"""') for sign in ",;\t\r\n"],
        *[(for_csv, text, f"'{text}") for text in ("=1+1", " @a", "-1+A1", "+cmd", "\t1")],
    ],
)
def test_markup_becomes_text(escape, text, escaped):
    assert escape(text) == escaped
