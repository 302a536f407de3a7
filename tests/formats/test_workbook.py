"""A workbook means what it shows on the screen."""

import zipfile
from datetime import datetime

import pytest

import mdpbench
from mdpbench.formats import limits
from tests.formats.models import INPUTS, pairs, refused, values

openpyxl = pytest.importorskip("openpyxl")

HEADER = ["state", "action", "next_state", "probability", "reward"]
ROWS = [HEADER, ["a", "go", "a", 0.25, 4], ["a", "go", "b", 0.75, 4], ["b", "go", "a", 1, 2]]
PAIRS = {("a", "go"): (4, {"a": 0.25, "b": 0.75}), ("b", "go"): (2, {"a": 1})}
SHEET = "xl/worksheets/sheet1.xml"


@pytest.fixture
def read(tmp_path):
    """Loads the rows, after a `change` to their sheet and any `edits` to the parts of the file."""

    def read(rows=ROWS, change=lambda _: None, merged=(), edits=None, **settings):
        book, path = openpyxl.Workbook(), tmp_path / "m.xlsx"
        for row in rows:
            book.active.append(row)
        for cells in merged:
            book.active.merge_cells(cells)
        change(book.active)
        book.save(path)
        with zipfile.ZipFile(path) as archive:
            parts = {name: archive.read(name).decode() for name in archive.namelist()}
        for name, (old, new) in (edits or {}).items():
            assert old in parts[name]
            parts[name] = parts[name].replace(old, new)
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in parts.items():
                archive.writestr(name, content)
        return mdpbench.load(path, discount=0.5, **settings)

    return read


def test_a_merged_range_has_its_value_in_every_cell():
    assert values(INPUTS / "merged-done.xlsx")["a"] == 1
    assert values(INPUTS / "pandas-index.xlsx") == {"a": 13.30275, "b": 16.97248}


def test_merged_titles_and_tall_or_wide_cells_are_not_repeated(read):
    rows = [["Plan"], HEADER, [], *ROWS[1:], ["# a note"]]
    merged = ["A1:E1", "A7:E7", "E2:F3", *(f"{c}2:{c}3" for c in "ABCD")]
    assert pairs(read(rows, merged=merged)) == PAIRS


def test_a_value_under_a_merged_range_is_not_seen(read):
    rows = [*ROWS[:2], ["a", "go", "b", 0.75, 99], ROWS[3]]
    merge = '</sheetData><mergeCells><mergeCell ref="E2:E3"/></mergeCells>'
    assert pairs(read(rows, edits={SHEET: ("</sheetData>", merge)})) == PAIRS


@pytest.mark.parametrize("error", ["#N/A", "#REF!", "#NAME?", "#DIV/0!"])
@pytest.mark.parametrize("cell", ["A3", "B3", "C3", "D3", "E3", "F3"])
def test_an_error_is_refused_with_its_cell(read, cell, error):
    with refused("line 3", error, f"cell {cell}"):
        read([[*HEADER, "done"], *ROWS[1:]], lambda sheet: sheet.__setitem__(cell, error))


def test_an_error_in_an_ignored_column_does_no_harm(read):
    assert pairs(read([[*HEADER, "note"], [*ROWS[1], "#N/A"], *ROWS[2:]])) == PAIRS


def test_a_formula_needs_its_computed_value(read):
    rows = [*ROWS[:3], ["b", "go", "a", 1, "=1+1"]]

    def computed(value):
        return read(rows, edits={SHEET: ("<f>1+1</f>", f"<f>1+1</f><v>{value}</v>")})

    assert pairs(computed(2)) == PAIRS
    for value in "", 0:  # as openpyxl and XlsxWriter leave it
        with refused("the formula in E4 was never computed"):
            computed(value)


def test_a_format_changes_no_number_unless_it_shows_a_date(read):
    def style(code):
        return lambda sheet: setattr(sheet["D2"], "number_format", code)

    for code in "0%", "0.0", "# ?/?":
        assert pairs(read(change=style(code))) == PAIRS
    with refused("is not a number", "cell D2"):
        read(change=style("d-mmm"))
    day = datetime(2024, 3, 1)
    assert list(read([HEADER, [day, "go", day, 1, 0]]).states) == [str(day)]


def test_hidden_rows_and_columns_are_read_and_named(read, caplog):
    def hide(sheet):
        sheet.row_dimensions[3].hidden = sheet.column_dimensions["E"].hidden = True

    assert pairs(read(change=hide)) == PAIRS
    assert "hidden rows are read like any other: 3" in caplog.text
    assert "hidden columns are read like any other: 'E'" in caplog.text


def test_a_hidden_sheet_is_no_rival_and_is_named(read, caplog):
    def keep_a_copy(sheet):
        old = sheet.parent.copy_worksheet(sheet)
        old.title, old.sheet_state, old["E4"] = "Old", "hidden", 7

    assert pairs(read(change=keep_a_copy)) == PAIRS
    assert "sheet 'Old' is ignored" in caplog.text
    assert pairs(read(change=keep_a_copy, sheet="Old"))["b", "go"][0] == 7


def test_empty_cells_far_to_the_right_cost_nothing(read):
    def far(content):
        rows = (f'<row r="{n}"><c r="XFD{n}">{content}</c></row>' for n in range(5, 100_005))
        return {SHEET: ("</sheetData>", "".join(rows) + "</sheetData>")}

    assert pairs(read(edits=far(""))) == PAIRS
    with refused("cells", f"past the limit of {limits.SHEET_CELLS:,}"):
        read(edits=far("<v>1</v>"))


@pytest.mark.parametrize(("count", "cause"), [(1_000_000, "styles"), (20_000_000, "once expanded")])
def test_millions_of_styles_are_refused(read, count, cause):
    with refused(cause, "past the limit"):
        read(edits={"xl/styles.xml": ("</cellXfs>", "<xf/>" * count + "</cellXfs>")})


def test_what_is_struck_through_or_dragged_shut_is_read_and_named(read, caplog):
    def change(sheet):
        sheet["A2"].font = openpyxl.styles.Font(bold=True, strike=False)
        sheet["B3"].font = openpyxl.styles.Font(strike=True)

    edits = {SHEET: ('<row r="4"', '<row r="4" ht="0" customHeight="1"')}
    assert pairs(read(change=change, edits=edits)) == PAIRS
    assert "struck through are read like any other: 'B3';" in caplog.text
    assert "hidden rows are read like any other: 4;" in caplog.text


def test_a_line_end_in_a_cell_is_not_read_as_its_escape(read):
    model = read([HEADER, ["a_x000D_", "go_x005F_x000D_", "a", 1, 0]])
    assert pairs(model) == {("a", "go_x000D_"): (0, {"a": 1})}


def test_a_note_beside_the_table_is_refused_with_its_cell(read):
    with refused("line 4", "clear cell G4"):
        read([*ROWS[:3], [*ROWS[3], None, "a note"]])
