"""Frames of one agent, or of several side by side. It needs no screen and no pyplot."""

import math
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import matplotlib.style
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from gridsense_env.render.layout import Layout, layout_of
from gridsense_env.render.panel import PHASE_MARKERS, Panel, axes_at, halos_of, marks_of
from gridsense_env.render.scoreboard import Scoreboard
from gridsense_env.world import World

Frame = NDArray[np.uint8]  # (height, width, 3)

_DPI = 100
# In pixels, and even, as video needs them: a panel's width and height, and the colour bar's width.
_SMALL, _LARGE, _COLOUR_BAR = (480, 560), (720, 880), 80
_MOST_METERS_SMALL = 120
# The user's own settings stay out, and a $ in a name is a $.
_STYLE: Any = ["default", {"font.size": 9, "text.parse_math": False}]


class Picture:
    """A panel for each of `names`. The regret axes start out tall enough for `most_regret`."""

    def __init__(self, world: World, names: Sequence[str], *, most_regret: float = 0.0) -> None:
        width, height = _SMALL if world.problem.n_meters <= _MOST_METERS_SMALL else _LARGE
        layout, colours = layout_of(world.meters), _voltage_colours(world.problem.limits)
        with mpl.style.context(_STYLE):
            size = ((len(names) * width + _COLOUR_BAR) / _DPI, height / _DPI)
            self.figure = Figure(figsize=size, dpi=_DPI)
            self._canvas: Any = FigureCanvasAgg(self.figure)
            self._panels = [
                Panel(self.figure, range(left, left + width), name, world, layout, colours)
                for name, left in zip(names, range(0, len(names) * width, width), strict=True)
            ]
            _add_keys(self.figure, layout, colours, world)
        self._moving = [artist for panel in self._panels for artist in panel.moving]
        for artist in self._moving:
            artist.set_animated(True)  # which leaves them out of the background
        self._most_regret, self._regret_top, self._background = most_regret, 0.0, None

    def draw(self, boards: Sequence[Scoreboard]) -> Frame:
        """A new array, which depends on these boards alone and not on earlier frames."""
        peaks = (board.shortfall.max() for board in boards)
        least = 2 if boards[0].objective.counts_zones else 0  # so that zones get whole ticks
        top = _round_up(max(self._most_regret, least, *peaks))
        with mpl.style.context(_STYLE):
            if top != self._regret_top:
                self._draw_background(top)
            self._canvas.restore_region(self._background)
            for panel, board in zip(self._panels, boards, strict=True):
                panel.show(board)
            for artist in self._moving:
                self.figure.draw_artist(artist)
        return np.array(np.asarray(self._canvas.buffer_rgba())[..., :3])

    def _draw_background(self, regret_top: float) -> None:
        for panel in self._panels:
            panel.regret_axes.set_ylim(0, regret_top)
        self._canvas.draw()
        self._regret_top = regret_top
        self._background = self._canvas.copy_from_bbox(self.figure.bbox)


def _round_up(regret: float) -> float:
    """The next of 0.1, 0.2, 0.5, 1, ..., so that the axes are seldom drawn again."""
    decade = 10.0 ** math.floor(math.log10(max(regret, 0.1)))
    return next(step * decade for step in (1, 2, 5, 10) if step * decade >= regret)


def _voltage_colours(limits: tuple[float, float]) -> ScalarMappable:
    """Blue to red through grey, with a jump to a dark shade at each limit."""
    shades = ListedColormap(mpl.colormaps["coolwarm"](np.linspace(0.04, 0.92, 21)))
    extremes = {"under": "#10104F", "over": "#67001F", "bad": "white"}
    return ScalarMappable(Normalize(*limits), shades.with_extremes(**extremes))


def _add_keys(figure: Figure, layout: Layout, colours: ScalarMappable, world: World) -> None:
    width, height = figure.bbox.size
    axes = axes_at(figure, width - _COLOUR_BAR + 2, 240, 11, height - 300)
    bar = figure.colorbar(
        colours, cax=axes, extend="both", ticks=np.linspace(*world.problem.limits, 3)
    )
    bar.set_label("voltage (pu); dark is out of limits")
    marks = [
        Line2D([], [], label=name, **{**style, "markersize": min(style["markersize"], 8)})
        for name, style in marks_of(world).items()
        if name != "source" or len(layout.sources)
    ]
    for name, shade in halos_of(world).items():
        marks.append(Line2D([], [], marker="o", ls="none", ms=9, c=shade, label=name))
    spacing: dict[str, Any] = {"borderaxespad": 0.2, "columnspacing": 0.7, "handletextpad": 0.1}
    columns = len(marks) if len(marks) <= 6 else math.ceil(len(marks) / 2)
    tight = spacing | {"labelspacing": 0.1, "borderpad": 0} if columns < len(marks) else spacing
    figure.legend(handles=marks, loc="lower center", ncols=columns, frameon=False, **tight)
    if phases := [
        Line2D([], [], marker=PHASE_MARKERS[phase], ls="none", c="#777777", label=f"phase {phase}")
        for phase in np.unique(layout.phases[layout.phases > 0])
    ]:
        corner: dict[str, Any] = {"loc": "upper right", "bbox_to_anchor": (1, 225 / height)}
        figure.legend(handles=phases, frameon=False, handlelength=1.5, **corner | spacing)
