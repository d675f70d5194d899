"""An inspection as one self-contained page, for a reader who decides and does not run GridSense."""

from pathlib import Path
from typing import Any

import numpy as np

from gridsense_bench.core.pages import page_beside
from gridsense_bench.workflows.inspection.facts import Inspection
from gridsense_bench.workflows.inspection.report import voltage_text
from gridsense_env.core.arrays import Floats
from gridsense_env.core.files import write_atomically
from gridsense_env.core.units import DAY
from gridsense_env.recordings.times.clock import duration
from gridsense_env.render.layout import layout_of
from gridsense_env.world import World

_WIDTH, _TALLEST = 1000.0, 700.0  # of the map, in its own units
_ROW, _COLUMN = 110.0, 200.0  # the most room for each, in a diagram that is not to scale
_WAYS_TO_POLL = {
    "static": ("Fixed meters", "always the same meters"),
    "patrol": ("Patrol", "the risky zones in turn"),
    "scout": ("Scout", "wherever a forecast expects a problem"),
}


def save_page(inspection: Inspection, name: str, path: Path) -> None:
    world = inspection.world
    page = page_beside(__file__).render(
        vars(inspection),
        name=name,
        ways=_WAYS_TO_POLL,
        volts=voltage_text,
        map=world and _map(world),
        interval=world and duration(world.problem.round_seconds),
        rounds_a_day=world and DAY / world.problem.round_seconds,
    )
    write_atomically(path, page.encode(), fix="Choose another file with --out.")


def _map(world: World) -> dict[str, Any]:
    layout = layout_of(world.meters)
    everything = np.vstack([layout.meters, layout.sources, *layout.lines])
    corner, extent = everything.min(axis=0), np.maximum(np.ptp(everything, axis=0), 1e-9)
    scale = np.array([_WIDTH, _TALLEST]) / extent
    scale = np.full(2, scale.min()) if layout.is_map else np.minimum(scale, [_COLUMN, _ROW])
    width, height = extent * scale

    def placed(points: Floats) -> list[str]:
        x, y = ((points - corner) * scale).T
        moved = np.column_stack([x + (_WIDTH - width) / 2, height - y])
        return [f"{across:.1f} {down:.1f}" for across, down in moved]

    return {
        "height": round(height),
        "to_scale": layout.is_map,
        "lines": "".join(f"M{'L'.join(placed(line))}" for line in layout.lines),
        "sources": placed(layout.sources),
        "places": dict(zip(world.problem.meter_ids.tolist(), placed(layout.meters), strict=True)),
    }
