"""What every figure shares: its styles, panels, legend and notes, and its file."""

import io
import logging
import math
import textwrap
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from mdpbench.report.table import for_terminal
from mdpbench.util.errors import InputError

MOST_METHODS = 24

# Black and Paul Tol's "muted" scheme, made for colour-blind readers. No line relies on its colour
# alone: each has a marker and a dash pattern too.
COLOURS = (
    *("#332288", "#CC6677", "#117733", "#88CCEE", "#882255"),
    *("#999933", "#44AA99", "#AA4499", "#000000", "#DDCC77"),
)
_MARKERS = "os^vD<>ph"
_DASHES = ("-", "--", "-.", (0, (1, 1)))
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")

Style = dict[str, Any]

NO_LINE: Style = {"linestyle": "none"}
NO_MARKER: Style = {"marker": ""}
# These are drawn over a method's own marker, and are thin enough to leave it legible.
EMP: Style = NO_LINE | {"marker": "x", "markersize": 11, "color": "black", "clip_on": False}
SHORT: Style = EMP | {"marker": "o", "markersize": 15, "markerfacecolor": "none"}
GUIDE: Style = {"color": "0.45", "linestyle": ":", "linewidth": 1.2}

MOST_PANELS = 16

_SETTINGS = {
    "text.parse_math": False,  # a label with two dollar signs is still text
    "font.size": 9.5,
    "axes.titlesize": 10.5,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "figure.constrained_layout.h_pad": 0.08,
    "figure.constrained_layout.w_pad": 0.08,
    "grid.color": "0.92",
    "legend.frameon": False,
    "legend.handlelength": 3.2,
    "savefig.dpi": 160,
    "pdf.fonttype": 42,  # publishers refuse Type 3
    "svg.fonttype": "none",
    "svg.hashsalt": "mdpbench",
}
_UNDATED = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
_LEGEND_LETTERS = 34
_INCHES_A_LETTER, _INCHES_A_LINE = 0.08, 0.2

_log = logging.getLogger("mdpbench")


def method_styles(methods: Iterable[str]) -> dict[str, Style]:
    names = list(dict.fromkeys(methods))
    if len(names) > MOST_METHODS:
        raise InputError(
            f"{len(names)} methods are too many for one figure; choose up to {MOST_METHODS} "
            "with --method"
        )
    return {
        name: {
            "color": COLOURS[n % len(COLOURS)],
            "marker": _MARKERS[n % len(_MARKERS)],
            "linestyle": _DASHES[n % len(_DASHES)],
            "markerfacecolor": "none",  # so that one marker does not hide another
            "markeredgewidth": 1.4,
        }
        for n, name in enumerate(names)
    }


def label_logarithmic(axis: Axis, text: Callable[[float], str] | None = None) -> None:
    """Ticks in plain text. Call it once the data is drawn: a short axis gets more of them."""
    low, high = axis.get_view_interval()
    if high / low < 300:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    shown = text or ("{:,.6g}".format if low > 1e-4 and high < 1e5 else _power_of_ten)
    axis.set_major_formatter(FuncFormatter(lambda value, _: shown(value) if value > 0 else ""))
    axis.set_minor_formatter(NullFormatter())


def _power_of_ten(value: float) -> str:
    factor, exponent = f"{value:.2e}".split("e")
    power = "10" + str(int(exponent)).translate(_SUPERSCRIPTS)
    return power if float(factor) == 1 else f"{float(factor):g}·{power}"


def rendered(draw: Callable[[], Figure], format_name: str) -> bytes:
    """The file of a figure. It depends neither on the date nor on the user's matplotlibrc."""
    file = io.BytesIO()
    with (
        matplotlib.style.context(["default", _SETTINGS]),
        warnings.catch_warnings(record=True) as w,
    ):
        warnings.simplefilter("always", UserWarning)
        draw().savefig(file, format=format_name, metadata=_UNDATED.get(format_name))
    messages = dict.fromkeys(str(x.message) for x in w if issubclass(x.category, UserWarning))
    if format_name != "svg" and any(message.startswith("Glyph") for message in messages):
        _log.warning("the font lacks some letters of the labels; an SVG file keeps them")
    for message in messages:
        if not message.startswith("Glyph"):
            _log.warning("%s", message)
    return file.getvalue()


def check_panels(count: int) -> None:
    if count > MOST_PANELS:
        raise InputError(
            f"{count} panels are too many for one figure; choose up to {MOST_PANELS} with "
            "--problem or --at"
        )


def panels(
    titles: Sequence[str], *, square: bool = False, in_pairs: bool = False
) -> tuple[Figure, list[Axes]]:
    check_panels(len(titles))
    columns = 2 if in_pairs else math.ceil(math.sqrt(len(titles)))
    rows = math.ceil(len(titles) / columns)
    width = 6.0 if len(titles) == 1 or square or in_pairs else 4.2
    height = width if square else 0.74 * width
    figure = Figure((columns * width, rows * height), layout="constrained")
    axes = [figure.add_subplot(rows, columns, n + 1) for n in range(len(titles))]
    for panel, title in zip(axes, titles, strict=True):
        panel.set_title(wrapped(title, 55 if width > 5 else 42, lines=6))
    return figure, axes


def finish(figure: Figure, legend: Mapping[str, Style], notes: Iterable[str]) -> Figure:
    """Widen the figure for its legend and lengthen it for its notes, so the panels keep theirs."""
    width, height = figure.get_size_inches()
    if legend:
        labels = [wrapped(label, _LEGEND_LETTERS) for label in legend]
        lines = "\n".join(labels).split("\n")
        handles = [Line2D([], [], **style) for style in legend.values()]
        figure.legend(handles, labels, loc="outside right center")
        width += 0.7 + _INCHES_A_LETTER * max(map(len, lines))
        height = max(height, _INCHES_A_LINE * (len(lines) + 4))
    letters = int(width / _INCHES_A_LETTER)
    if text := "\n".join(wrapped(note, letters) for note in dict.fromkeys(notes)):
        figure.supxlabel(text, x=0.01, ha="left", fontsize=8.5, color="0.25")
        height += _INCHES_A_LINE * len(text.split("\n"))
    figure.set_size_inches(width, height)
    return figure


def wrapped(text: str, letters: int, lines: int = 4) -> str:
    shown = for_terminal(text).replace(" = ", "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}")
    return textwrap.fill(shown, letters, max_lines=lines, placeholder="…", break_on_hyphens=False)
