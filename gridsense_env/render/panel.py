"""One agent's part of the picture: the feeder, its running regret, and its violation rounds."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.markers import MarkerStyle
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator
from scipy.spatial import KDTree

from gridsense_env.core.arrays import Floats
from gridsense_env.polling.objective import objective_named
from gridsense_env.render import text
from gridsense_env.render.layout import Layout
from gridsense_env.render.scoreboard import CAUGHT, MISSED, Scoreboard
from gridsense_env.world import World

GREEN, VERMILION, ORANGE = "#009E73", "#D55E00", "#E69F00"  # Okabe and Ito's: colour-blind safe
PURPLE = "#8E2C85"
_HOLLOW = {"linestyle": "none", "markerfacecolor": "none", "markeredgewidth": 1.6}
MARKS: dict[str, dict[str, Any]] = {
    "source": {"marker": "s", "markersize": 5, "color": "black", "mfc": "white", "ls": "none"},
    "polled": {"marker": "o", "markersize": 12, "color": "black", **_HOLLOW},
    "no answer": {"marker": "x", "markersize": 9, "color": "black", **_HOLLOW},
    "worst": {"marker": "D", "markersize": 14, "color": ORANGE, **_HOLLOW, "markeredgewidth": 2.2},
}
PHASE_MARKERS = ("o", "o", "^", "s")  # of a meter on a balanced feeder, and on each phase
_STAR = {"marker": "*", "markersize": 17, "color": PURPLE, "ls": "none", "markeredgewidth": 1.4}
FAULT_MARKS = {"fault": _STAR | {"mfc": "none"}, "fault found": _STAR}
# These shade the meters of a zone under discovery, and those of a concentrator in an outage.
HALOS = {"zone found": "#8CD9C0", "not found": "#F7B98C"}
OUTAGE_HALO = {"concentrator down": "#C4C4C4"}
_MARGIN = 18  # pixels around the feeder, so that a mark at its edge is whole


def marks_of(world: World) -> dict[str, dict[str, Any]]:
    return MARKS | (FAULT_MARKS if world.scenario.faults else {})


def halos_of(world: World) -> dict[str, str]:
    """The widest first."""
    zones = HALOS if objective_named(world.problem.objective).counts_zones else {}
    return (OUTAGE_HALO if world.scenario.outages else {}) | zones


def axes_at(figure: Figure, left: float, bottom: float, width: float, height: float) -> Axes:
    """Placed in pixels: a layout engine would move things from frame to frame."""
    across, up = figure.bbox.size
    return figure.add_axes((left / across, bottom / up, width / across, height / up))


def text_at(figure: Figure, x: float, y: float, words: str = "", **style: Any) -> Text:
    across, up = figure.bbox.size
    return figure.text(x / across, y / up, words, **style)


def _dot_diameter(places: Floats) -> float:
    """In points, as `places` are: small enough that most dots keep clear of their neighbours."""
    gaps = KDTree(places).query(places, k=[2])[0]
    return float(np.clip(0.8 * np.quantile(gaps, 0.3, method="lower"), 2.2, 8.0))


class Panel:
    """`moving` are the artists that `show` changes. The rest is drawn once."""

    def __init__(
        self,
        figure: Figure,
        pixels: range,
        name: str,
        world: World,
        layout: Layout,
        colours: ScalarMappable,
    ) -> None:
        problem, scenario = world.problem, world.scenario
        self._problem, self._points, self._colours = problem, layout.meters, colours
        shapes = [
            one.get_path().transformed(one.get_transform())
            for one in map(MarkerStyle, PHASE_MARKERS)
        ]
        self._shapes = [shapes[phase] for phase in layout.phases] if layout.phases.any() else []
        left, right, top = pixels.start + 12, pixels.stop - 12, figure.bbox.height
        title = text.shortened(name, (right - left - 230) // 10)
        text_at(figure, left, top - 22, title, size=11, weight="bold")
        self._progress = text_at(figure, right, top - 22, ha="right")
        self._worst = text_at(figure, left, top - 41)
        self._conditions = text_at(figure, left, top - 48, va="top")
        self._columns = (right - left) // 7
        has_conditions = scenario.faults or scenario.outages or problem.delay or problem.quota
        height = top - (306 if has_conditions else 270)
        self._add_feeder(axes_at(figure, left, 222, right - left, height), layout, world)
        left, right = left + 56, right - 12
        self._score = text_at(figure, left, 208)
        self._add_regret(axes_at(figure, left, 128, right - left, 72))
        self._violations = text_at(figure, left, 108)
        self._add_violations(axes_at(figure, left, 72, right - left, 30))
        self.moving: list[Artist] = [
            *(*self._halos.values(), self._meters, *self._marks.values(), self._curve, *self._bars),
            *(self._progress, self._worst, self._conditions, self._score, self._violations),
        ]

    def show(self, board: Scoreboard) -> None:
        order = np.argsort(board.deviations, kind="stable")  # where dots crowd, the worst on top
        self._meters.set_offsets(self._points[order])
        self._meters.set_facecolor(self._colours.to_rgba(board.voltages[order]))  # type: ignore[arg-type]
        if self._shapes:
            self._meters.set_paths([self._shapes[meter] for meter in order])
        self._shade(board)
        self._mark_faults(board)
        worst = [] if board.worst is None else [board.worst]
        self._marks["polled"].set_data(self._points[board.answered].T)
        self._marks["no answer"].set_data(self._points[board.unanswered].T)
        self._marks["worst"].set_data(self._points[worst].T)
        self._curve.set_data(board.edges, board.shortfall)
        for row, counts in enumerate(map(board.by_span, (CAUGHT, MISSED))):
            changes = np.flatnonzero(np.diff(counts > 0, prepend=False, append=False))
            spells, top, bottom = board.edges[changes].reshape(-1, 2), row - 0.35, row + 0.35
            self._bars[row].set_verts(
                [[(a, top), (b, top), (b, bottom), (a, bottom)] for a, b in spells]
            )
        self._progress.set_text(text.progress(board))
        self._worst.set_text(text.worst_meter(board))
        conditions = "; ".join(text.conditions(board))
        self._conditions.set_text(textwrap.fill(conditions, self._columns))
        self._score.set_text(text.score(board))
        self._violations.set_text(text.violations(board))

    def _shade(self, board: Scoreboard) -> None:
        zones, found = self._problem.zones, board.zones_found.marks[0]
        down = np.empty(0, np.int64) if board.down is None else board.down
        shaded = {
            "zone found": found[zones],
            "not found": (board.zones_violated.marks[0] & ~found)[zones],
            "concentrator down": np.isin(self._problem.concentrators, down),
        }
        for name, halo in self._halos.items():
            halo.set_offsets(self._points[shaded[name]])

    def _mark_faults(self, board: Scoreboard) -> None:
        """Each one that has appeared, amid the meters beyond it."""
        if board.faults:
            places = np.array([self._points[one.meters].mean(axis=0) for one in board.faults])
            appeared = np.array([one.onset < board.played for one in board.faults])
            self._marks["fault"].set_data(places[appeared & ~board.faults_found].T)
            self._marks["fault found"].set_data(places[board.faults_found].T)

    def _add_feeder(self, axes: Axes, layout: Layout, world: World) -> None:
        axes.set_axis_off()
        points = np.vstack([layout.meters, layout.sources, *layout.lines])
        middle, extent = (points.min(axis=0) + points.max(axis=0)) / 2, np.ptp(points, axis=0)
        units_a_pixel = np.where(extent > 0, extent, extent.max() * 1e-9 or 1)
        units_a_pixel = units_a_pixel / (np.array(axes.bbox.size) - 2 * _MARGIN)
        if layout.is_map:
            units_a_pixel[:] = units_a_pixel.max()
        half = units_a_pixel * axes.bbox.size / 2
        axes.set(xlim=middle[0] + [-half[0], half[0]], ylim=middle[1] + [-half[1], half[1]])

        diameter = _dot_diameter(layout.meters / units_a_pixel * 72 / axes.figure.dpi)
        outline = 0.5 if diameter > 4 else 0.0  # small dots would be all outline
        axes.add_collection(LineCollection(layout.lines, colors="#A0A0A0", lw=diameter / 8))
        x, y = layout.meters.T
        self._halos = {
            name: axes.scatter(x, y, (diameter + (7 if name in HALOS else 13)) ** 2, shade, lw=0)
            for name, shade in halos_of(world).items()
        }
        self._meters = axes.scatter(x, y, diameter**2, edgecolors="#555555", linewidths=outline)
        self._marks = {
            name: axes.plot([], [], **style)[0] for name, style in marks_of(world).items()
        }
        self._marks["source"].set_data(layout.sources.T)
        self._marks["source"].set_markersize(min(5, diameter + 1))

    def _add_regret(self, axes: Axes) -> None:
        self.regret_axes = axes
        counts_zones = objective_named(self._problem.objective).counts_zones
        label = "not found" if counts_zones else "regret (pu)"
        label = "return lost" if self._problem.switch_cost else label
        axes.set(xlim=(0, self._problem.horizon), xticks=[], ylabel=label)
        axes.yaxis.set_major_locator(MaxNLocator(2, steps=[1, 2, 2.5, 5, 10], integer=counts_zones))
        axes.spines[["top", "right"]].set_visible(False)
        (self._curve,) = axes.plot([], [], color="black", linewidth=1.3, clip_on=False)

    def _add_violations(self, axes: Axes) -> None:
        axes.set(xlim=(0, self._problem.horizon), ylim=(1.5, -0.5))
        axes.set_xlabel("round", labelpad=1)
        axes.set_yticks([0, 1], ["caught", "missed"])
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
        axes.spines[["top", "right"]].set_visible(False)
        self._bars = [PolyCollection([], color=c, linewidth=0.5) for c in (GREEN, VERMILION)]
        for bars in self._bars:
            axes.add_collection(bars)
