"""One file with the game's data, style and scripts, which needs no server and no network."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from gridsense_bench.core.pages import page_beside
from gridsense_bench.workflows.play.data import game_data
from gridsense_env.core.digests import digest
from gridsense_env.core.errors import ArgumentError
from gridsense_env.core.files import write_atomically
from gridsense_env.world import build_world


def write_game(
    out: Path,
    settings: Mapping[str, Any],
    agents: Sequence[str] = (),
    *,
    first_seed: int = 0,
    days: int = 3,
    turns: int = 12,
) -> None:
    if out.suffix.lower() not in (".html", ".htm") or out.is_dir():
        raise ArgumentError(f"--out must name an HTML file, such as play.html, not {out}.")
    world = build_world(**{"split": "test", **settings})
    game = game_data(world, agents, first_seed=first_seed, days=days, turns=turns)
    key = digest(json.dumps(game))  # so that a game in hand resumes only on the same page
    page = page_beside(__file__).render(game=game, key=key)
    write_atomically(out, page.encode(errors="replace"), fix="Give another --out.")
