"""The look of every figure. The first colours are Okabe and Ito's, for colour-blind readers."""

import colorsys
import hashlib
import io
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import matplotlib as mpl
from matplotlib import rcsetup
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PURPLE, SKY, BLACK, GREY = "#CC79A7", "#56B4E9", "#000000", "#777777"
COLOURS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, BLACK)  # their yellow is too pale for lines
_DASHES = ("solid", (0, (5, 2)), (0, (5, 1.5, 1, 1.5)), (0, (2, 2)), (0, (9, 2, 1, 2, 1, 2)))
_MARKERS = "os^Dv"
# Each agent's colour, and its place in the dashes and markers. Beyond seven, colours are too
# alike to tell agents apart on their own.
_AGENTS = {
    "kalman": (BLUE, 0),
    "ppo": (VERMILION, 0),
    "scout": (GREEN, 0),
    "patrol": (ORANGE, 0),
    "spectral-ucb": (PURPLE, 0),
    "tracking-ucb": (SKY, 0),
    "static": (BLACK, 0),
    "gp-ucb": ("#332288", 1),
    "hourly": ("#999933", 1),
    "lin-ucb": ("#882255", 1),
    "igw": ("#44AA99", 1),
    "spectral-ts": ("#AA4499", 2),
    "farthest": ("#8C510A", 2),
    "exp3": ("#CC6677", 4),
    "random": ("#117733", 2),
    "round-robin": ("#6677BB", 4),
    "best-fixed": (GREY, 3),
    "one-round-late": ("#999999", 2),
}

_PARAMETERS: Any = {
    "figure.constrained_layout.use": True,
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titley": 1.0,  # or each drawing measures every tick to place the title
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.prop_cycle": rcsetup.cycler("color", COLOURS),
    "grid.color": "#E6E6E6",
    "legend.frameon": False,
    "legend.handlelength": 3,
    "lines.linewidth": 1.5,
    "lines.markersize": 4,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "savefig.dpi": 150,
    "text.parse_math": False,  # a $ in a user's name is a $
    "text.usetex": False,
}


@contextmanager
def house_style() -> Iterator[None]:
    """Make and save figures inside this. It leaves the user's own settings as they were."""
    with mpl.rc_context(_PARAMETERS), warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "Glyph .* missing"
        )  # the text beside it has names in full
        yield


def agent_style(name: str) -> dict[str, Any]:
    """Arguments of `Axes.plot`. They depend on the name alone, and so hold in every report."""
    hue, shade, dash, *_ = hashlib.sha256(name.encode(errors="replace")).digest()
    own = to_hex(colorsys.hsv_to_rgb(hue / 256, 0.9, 0.55 + 0.3 * shade / 256))
    return _line(*_AGENTS.get(name, (own, dash)))


def line_styles(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """The same for lines that are not agents, in their order."""
    return {
        name: _line(COLOURS[at % len(COLOURS)], at // len(COLOURS))
        for at, name in enumerate(dict.fromkeys(names))
    }


def _line(colour: str, dash: int) -> dict[str, Any]:
    dash %= len(_DASHES)
    return {"color": colour, "linestyle": _DASHES[dash], "marker": _MARKERS[dash]}


def figure_bytes(figure: Figure, file_format: str) -> bytes:
    """The figure as "png" or "pdf", with no date in it, so that equal figures are equal files."""
    if engine := figure.get_layout_engine():
        figure.set_dpi(_PARAMETERS["savefig.dpi"])
        FigureCanvasAgg(figure)
        engine.execute(figure)
    file, is_pdf = io.BytesIO(), file_format == "pdf"
    # While a figure has a layout engine, even "none", each saving draws it twice.
    no_layout: Any = {"figure.constrained_layout.use": False, "figure.autolayout": False}
    with mpl.rc_context(no_layout), _fonts_without_layout_tables() if is_pdf else nullcontext():
        figure.set_layout_engine(None)
        figure.savefig(file, format=file_format, metadata={"CreationDate": None} if is_pdf else {})
    return file.getvalue()


@contextmanager
def _fonts_without_layout_tables() -> Iterator[None]:
    """A PDF's glyphs are already placed, yet cutting these down is half of the time to write it."""
    from fontTools.subset import Options

    dropped = getattr(Options, "_drop_tables_default", [])  # matplotlib has no setting for it
    before = list(dropped)
    dropped += ["GDEF", "GPOS", "GSUB", "MATH", "kern"]
    try:
        yield
    finally:
        dropped[:] = before
