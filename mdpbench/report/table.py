"""A table, and its layouts: plain text, Markdown and LaTeX. In each, users' labels stay text."""

import math
import os
import re
import shutil
import sys
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

from mdpbench.util.words import lines_of, width_of

WIDTH = 100  # where there is no terminal, and the most for sentences
_NARROWEST = 12  # for a column of words
_GAP = 2
# In points: the line of a plain article, and a letter of a figure and of a recipe in \footnotesize.
_LATEX_LINE, _LATEX_FIGURE, _LATEX_LETTER = 345, 4.3, 5.5
_LATEX_LINES = 45  # a tabular cannot run over a page

_LATEX = str.maketrans(
    {sign: f"\\{sign}" for sign in "#$%&_{}"}
    | {sign: f"{{{sign}}}" for sign in "[]*"}  # after \\, these would start its options
    | {
        "\\": r"\textbackslash{}",
        "^": r"\textasciicircum{}",
        "~": r"\textasciitilde{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
        "α": r"$\alpha$",
        "γ": r"$\gamma$",
        "λ": r"$\lambda$",
        "≤": r"$\le$",
        "≥": r"$\ge$",
        "β": r"$\beta$",
        "ε": r"$\varepsilon$",
        "ω": r"$\omega$",
        "µ": r"$\mu$",
        "±": r"$\pm$",
        "×": r"$\times$",
        "−": "$-$",
        "∞": r"$\infty$",
    }
)

# All but what pdfLaTeX sets without a package. XeLaTeX and LuaLaTeX take any letter.
_BEYOND_PDFLATEX = re.compile(
    "[^ -~À-ÏÑ-Ýß-ïñ-ýÿĂăĆćČčĎďĚěĞğİıŁłŃńŇňŐőŒœŘřŚśŞşŠšŤťŮůŰűŹ-ž£€°–—‘’“”…]"
)


class Table(NamedTuple):
    title: str
    headers: Sequence[str]  # a newline is where a header may break
    rows: Sequence[Sequence[str]]
    notes: Sequence[str]  # the caption, and what follows it
    left: Sequence[int] = (1,)  # the columns of words, which are set left and may wrap

    @property
    def alignments(self) -> list[str]:
        return ["left" if column in self.left else "right" for column in range(len(self.headers))]


def lay_out(tables: Iterable[Table], format_name: str) -> str:
    layout = {"text": _text, "markdown": _markdown, "latex": _latex}[format_name]
    return "\n".join(layout(table) + "\n" for table in tables)


def line_width() -> int:
    """The terminal's, or what COLUMNS says. A pipe or a file gets the same text everywhere."""
    if sys.stdout.isatty() or "COLUMNS" in os.environ:
        return shutil.get_terminal_size((WIDTH, 0)).columns
    return WIDTH


def wrapped(sentences: str) -> str:
    return "\n".join(lines_of(for_terminal(sentences), min(line_width(), WIDTH)))


def text_lines(
    headers: Sequence[str],
    columns: Sequence[Sequence[str]],
    left: Collection[int],
    room: int | None = None,
) -> list[str]:
    """The header, a rule and the rows. It goes by columns, which is quick for a million rows.

    Given the `room` of a line, words wrap, and columns that still do not fit go to further blocks.
    """
    columns = [_printable(cells) for cells in columns]
    heads = [max(map(width_of, header.split("\n"))) for header in headers]
    full = [max(head, _widest(cells)) for head, cells in zip(heads, columns, strict=True)]
    lines = []
    for widths in [dict(enumerate(full))] if room is None else _blocks(heads, full, left, room):
        head = _unfolded([[_header_lines(headers[n], width)] for n, width in widths.items()])
        body = [columns[n] for n in widths]
        if any(width < full[n] for n, width in widths.items()):
            body = _unfolded([[lines_of(cell, widths[n]) for cell in columns[n]] for n in widths])
        padded = [
            _padded([*top, "-" * widths[n], *cells], widths[n], n in left)
            for n, top, cells in zip(widths, head, body, strict=True)
        ]
        lines += [(" " * _GAP).join(row).rstrip() for row in zip(*padded, strict=True)]
        lines.append("")
    return lines[:-1]


def _text(table: Table) -> str:
    columns = [[row[n] for row in table.rows] for n in range(len(table.headers))]
    lines = text_lines(table.headers, columns, table.left, line_width())
    parts = [wrapped(table.title), "", *lines, "", *map(wrapped, table.notes)]
    return "\n".join(part.rstrip() for part in parts).rstrip()


def _blocks(
    heads: Sequence[int], full: Sequence[int], left: Collection[int], room: int
) -> Iterator[dict[int, int]]:
    """The width of each column of each block, from those of its header and its widest cell."""
    roomy = [max(width, head + _GAP) for width, head in zip(full, heads, strict=True)]
    if _span(roomy) <= room:
        yield dict(enumerate(roomy))
        return
    least = [min(width, _NARROWEST) if n in left else width for n, width in enumerate(full)]
    first = min(left, default=0)
    if first in left and full[first] <= room // 4:  # a name is easier to find in one piece
        least[first] = full[first]
    has_two = first + 1 in left and _span([*least[: first + 2], max(least)]) <= room
    names = range(first + 1 + has_two)  # they say which row it is, in every block
    blocks = [list(names)]
    for n in range(len(names), len(full)):
        if len(blocks[-1]) > len(names) and _span([least[k] for k in (*blocks[-1], n)]) > room:
            blocks.append(list(names))
        blocks[-1].append(n)
    for block in blocks:
        widths = {n: min(full[n], max(room, least[n])) for n in block}
        for _ in range(_span(widths.values()) - room):
            if wide := [n for n in block if widths[n] > least[n]]:
                widths[max(wide, key=widths.__getitem__)] -= 1
        yield widths


def _header_lines(header: str, width: int) -> list[str]:
    return [line for part in header.split("\n") for line in lines_of(part, width)]


def _span(widths: Collection[int]) -> int:
    return sum(widths) + _GAP * (len(widths) - 1)


def _printable(cells: Sequence[str]) -> Sequence[str]:
    return cells if "".join(cells).isprintable() else list(map(for_terminal, cells))


def _widest(cells: Sequence[str]) -> int:
    return max(map(len if "".join(cells).isascii() else width_of, cells), default=0)


def _unfolded(columns: Sequence[Sequence[list[str]]]) -> list[Sequence[str]]:
    """From cells of several lines to a cell for each line. Short cells get empty lines."""
    heights = [max(map(len, row)) for row in zip(*columns, strict=True)]
    return [
        [
            line
            for cell, height in zip(cells, heights, strict=True)
            for line in cell + [""] * (height - len(cell))
        ]
        for cells in columns
    ]


def _padded(cells: Sequence[str], width: int, is_left: bool) -> list[str]:
    pad = str.ljust if is_left else str.rjust
    if "".join(cells).isascii():
        return [pad(cell, width) for cell in cells]
    return [pad(cell, width + len(cell) - width_of(cell)) for cell in cells]


def _markdown(table: Table) -> str:
    from tabulate import tabulate  # slow to import, and only Markdown needs it

    headers = [for_markdown(header.replace("\n", " ")) for header in table.headers]
    rows = [list(map(for_markdown, row)) for row in table.rows]
    body = tabulate(rows, headers, "pipe", colalign=table.alignments, disable_numparse=True)
    return "\n\n".join([f"### {for_markdown(table.title)}", body, *map(for_markdown, table.notes)])


def _latex(table: Table) -> str:
    """No float and no package, so that it can go anywhere in any document."""
    headers = [
        r"\shortstack{" + r"\\".join(for_latex(line) + r"\strut" for line in lines) + "}"
        for lines in (header.split("\n") for header in table.headers)
    ]
    head, boxes = " & ".join(headers) + r" \\", _latex_boxes(table)
    columns = "".join(alignment[0] for alignment in table.alignments)
    opening = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", head, r"\hline"]
    body: list[str] = []
    lines = 0
    for row in table.rows:
        cells = list(map(for_latex, row))
        for n, width in boxes.items():
            share = width / _LATEX_LINE
            cells[n] = rf"\parbox[t]{{{share:.2f}\linewidth}}{{\raggedright {cells[n]}\strut}}"
        height = max([1, *(math.ceil(_LATEX_LETTER * len(row[n]) / w) for n, w in boxes.items())])
        if lines and lines + height > _LATEX_LINES:
            body, lines = [*body, r"\hline", r"\end{tabular}\par", *opening], 0
        body.append(" & ".join(cells) + r" \\")
        lines += height
    return "\n".join(
        [
            r"\begin{center}",
            rf"\textbf{{{for_latex(table.title)}}}\par\nopagebreak\smallskip",
            r"\footnotesize\setlength{\tabcolsep}{3pt}",
            *(*opening, *body, r"\hline"),
            r"\end{tabular}\par\nopagebreak\smallskip",
            *(for_latex(note) + r"\par" for note in table.notes),
            r"\end{center}",
        ]
    )


def _latex_boxes(table: Table) -> dict[int, float]:
    """The columns of words that must wrap for the table to fit the line, with their widths."""
    least = [_LATEX_FIGURE * max(map(len, header.split("\n"))) for header in table.headers]
    letter = [_LATEX_LETTER if side == "left" else _LATEX_FIGURE for side in table.alignments]
    full = [max([w, *(letter[n] * len(r[n]) for r in table.rows)]) for n, w in enumerate(least)]
    widths = list(full)
    for _ in range(int(sum(full)) + 6 * len(full) - _LATEX_LINE):
        if wide := [n for n in table.left if widths[n] > max(least[n], 70)]:
            widths[max(wide, key=widths.__getitem__)] -= 1
    return {n: widths[n] for n in table.left if widths[n] < full[n]}


def for_terminal(text: str) -> str:
    """Spell out control characters, which could move the cursor or reorder the line."""
    if text.isprintable():
        return text
    return "".join(sign if sign.isprintable() else ascii(sign)[1:-1] for sign in text)


def for_markdown(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|~&$#]", r"\\\g<0>", for_terminal(text))


def for_latex(text: str) -> str:
    escaped = re.sub("-(?=-)", "-{}", for_terminal(text).translate(_LATEX))  # -- would be a dash
    return _BEYOND_PDFLATEX.sub(
        lambda sign: rf"\ifdefined\Umathchar {sign[0]}\else{{[U+{ord(sign[0]):04X}]}}\fi{{}}",
        escaped,
    )
