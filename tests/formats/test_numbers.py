import math

import pytest

from mdpbench.formats.cells import DecimalMark, parse_number

SPELLINGS = {"1e-4": 1e-4, "-.1": -0.1, "1/3": 1 / 3, "7%": 0.07, "−2.5 %": -0.025, " +3. ": 3}


@pytest.mark.parametrize(("text", "value"), [*SPELLINGS.items(), ("-.inf", -math.inf)])
def test_spellings(text, value):
    assert parse_number(text) == value


@pytest.mark.parametrize("text", ["", "nan", "1/0", "1_0", "0x10", "1e999", "1,5", "1/2/3", "٣"])
def test_what_is_no_number(text):
    assert parse_number(text) is None


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("0,25", 0.25),
        ("1.234,5", 1234.5),
        ("-1,234.5", -1234.5),
        ("1 234", 1234),
        ("1,234,567", 1234567),
        ("1'234.567", 1234.567),
        ("12,5%", 0.125),
        ("0,125", 0.125),
    ],
)
def test_marks_that_leave_no_doubt(text, value):
    numbers = DecimalMark(presumed=None)
    assert numbers.parse(text, line=1) == value
    assert numbers.ambiguous() is None


@pytest.mark.parametrize(
    ("presumed", "texts", "doubtful"),
    [
        (".", ["1.234"], None),
        (".", ["1,234"], (0, "1,234")),
        (None, ["1.234"], (0, "1.234")),
        (None, ["1,234", "0,5"], None),
        (".", ["0,5", "1.234"], (1, "1.234")),
        (None, ["0.5", "1,234"], (1, "1,234")),
    ],
)
def test_other_numbers_settle_a_doubt(presumed, texts, doubtful):
    numbers = DecimalMark(presumed)
    for line, text in enumerate(texts):
        numbers.parse(text, line)
    assert numbers.ambiguous() == doubtful
