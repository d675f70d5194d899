"""The environment's side of rendering: it keeps score in each round, and draws when asked."""

from typing import TYPE_CHECKING, Any

from gridsense_env.core.arrays import Floats
from gridsense_env.episodes import ResetNeededError
from gridsense_env.polling.objective import Polls
from gridsense_env.render.scoreboard import Scoreboard
from gridsense_env.render.screen import Screen, find_screen
from gridsense_env.render.text import text_view
from gridsense_env.voltages.source import Episode
from gridsense_env.world import World

if TYPE_CHECKING:
    from gridsense_env.render.picture import Frame, Picture

RENDER_MODES = ("human", "rgb_array", "ansi")


class Viewer:
    def __init__(self, world: World, mode: str) -> None:
        self._world, self._mode = world, mode
        self._scoreboard: Scoreboard | None = None
        self._picture: Picture | None = None
        self._screens: list[Screen | None] = []  # empty until one has been looked for

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_picture": None, "_screens": []}

    def start(self, seed: int, episode: Episode) -> None:
        self._scoreboard = Scoreboard.of(self._world, seed, episode)
        if self._mode == "human":
            self.render()

    def record(self, voltages: Floats, polls: Polls) -> None:
        self._running().record(voltages, polls)
        if self._mode == "human":
            self.render()

    def render(self) -> "Frame | str | None":
        board = self._running()
        if self._mode == "ansi":
            return self._text(board)
        if self._mode == "rgb_array":
            return self._frame(board)
        self._screens = self._screens or [find_screen()]
        if (screen := self._screens[0]) is None:
            print(self._text(board))
        elif screen.is_open():  # once the user closes the window, the episode runs on unseen
            screen.show(self._frame(board))
        return None

    def close(self) -> None:
        for screen in filter(None, self._screens):
            screen.close()
        self._picture, self._screens = None, []

    def _running(self) -> Scoreboard:
        if self._scoreboard is None:
            raise ResetNeededError
        return self._scoreboard

    def _text(self, board: Scoreboard) -> str:
        return text_view(self._world.scenario.name, board, self._world.meters.phases)

    def _frame(self, board: Scoreboard) -> "Frame":
        if self._picture is None:
            from gridsense_env.render.picture import Picture

            self._picture = Picture(self._world, [self._world.scenario.name])
        return self._picture.draw([board])
