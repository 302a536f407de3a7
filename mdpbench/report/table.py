"""A table of text, and its layouts: plain text, Markdown and LaTeX."""

import math
import os
import shutil
import sys
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from itertools import zip_longest
from typing import NamedTuple

from tabulate import tabulate

from mdpbench.report.escape import for_latex, for_markdown, for_terminal
from mdpbench.util.words import lines_of, width_of

WIDTH = 100  # where there is no terminal, and the most for sentences
_NARROWEST = 12  # for a column of words
_GAP = 2
# In points: the line of a plain article, and a letter of a figure and of a recipe in \footnotesize.
_LATEX_LINE, _LATEX_FIGURE, _LATEX_LETTER = 345, 4.3, 5.5
_LATEX_LINES = 45  # a tabular cannot run over a page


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
    return "\n".join(_LAYOUTS[format_name](table) + "\n" for table in tables)


def line_width() -> int:
    """The terminal's, or what COLUMNS says. A pipe or a file gets the same text everywhere."""
    if sys.stdout.isatty() or "COLUMNS" in os.environ:
        return shutil.get_terminal_size((WIDTH, 0)).columns
    return WIDTH


def wrapped(sentences: str) -> str:
    return "\n".join(lines_of(for_terminal(sentences), min(line_width(), WIDTH)))


def _text(table: Table) -> str:
    rows = [[for_terminal(cell) for cell in row] for row in table.rows]
    lines = [wrapped(table.title), ""]
    for widths in _blocks(table, rows, line_width()):
        cells = [
            {n: _header_lines(table.headers[n], width) for n, width in widths.items()},
            {n: ["-" * width] for n, width in widths.items()},
            *({n: lines_of(row[n], width) for n, width in widths.items()} for row in rows),
        ]
        for row in cells:
            for parts in zip_longest(*row.values(), fillvalue=""):
                padded = map(_padded, parts, widths.values(), (n in table.left for n in widths))
                lines.append((" " * _GAP).join(padded))
        lines.append("")
    return "\n".join(line.rstrip() for line in [*lines, *map(wrapped, table.notes)]).rstrip()


def _blocks(table: Table, rows: Sequence[Sequence[str]], room: int) -> Iterator[dict[int, int]]:
    """The width of each column. Those that cannot fit go to further blocks, below the first."""
    heads = [max(map(width_of, header.split("\n"))) for header in table.headers]
    full = [max([head, *(width_of(row[n]) for row in rows)]) for n, head in enumerate(heads)]
    roomy = [max(width, head + _GAP) for width, head in zip(full, heads, strict=True)]
    if _span(roomy) <= room:
        yield dict(enumerate(roomy))
        return
    least = [min(width, _NARROWEST) if n in table.left else width for n, width in enumerate(full)]
    first = min(table.left, default=0)
    has_two = first + 1 in table.left and _span([*least[: first + 2], max(least)]) <= room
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


def _padded(text: str, width: int, is_left: bool) -> str:
    blanks = " " * (width - width_of(text))
    return text + blanks if is_left else blanks + text


def _markdown(table: Table) -> str:
    headers, *rows = _escaped(table, for_markdown)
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


def _escaped(table: Table, escape: Callable[[str], str]) -> list[list[str]]:
    headers = [header.replace("\n", " ") for header in table.headers]
    return [[escape(cell) for cell in row] for row in (headers, *table.rows)]


_LAYOUTS = {"text": _text, "markdown": _markdown, "latex": _latex}
