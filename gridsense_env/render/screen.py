"""Where the "human" mode shows its frames: in a notebook's output, or in a window."""

import io
import sys
import time
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gridsense_env.render.picture import Frame

FRAMES_A_SECOND = 12


class Screen:
    _due = 0.0  # the time of the next frame

    def is_open(self) -> bool:
        return True

    def show(self, frame: "Frame") -> None:
        raise NotImplementedError

    def close(self) -> None:
        """Unless it is a window, the last frame stays."""

    def _seconds_to_wait(self) -> float:
        """Always above 0, which an event loop would take for "forever"."""
        now = time.monotonic()
        self._due = max(self._due + 1 / FRAMES_A_SECOND, now + 0.001)
        return self._due - now


def find_screen() -> Screen | None:
    """None where no picture can be shown, as on a server."""
    ipython: Any = sys.modules.get("IPython")
    if ipython is not None and hasattr(ipython.get_ipython(), "kernel"):
        return _Notebook(ipython.display)

    from matplotlib import pyplot

    window = _Window(pyplot)
    if window.figure.canvas.required_interactive_framework is not None:
        return window
    window.close()
    return None


class _Window(Screen):
    def __init__(self, pyplot: Any) -> None:
        self._pyplot = pyplot
        others = pyplot.gcf() if pyplot.get_fignums() else None
        self.figure = pyplot.figure(dpi=100)
        if others is not None:
            pyplot.figure(others)  # the user's next plot goes where it would have gone
        self._image: Any = None

    def is_open(self) -> bool:
        has_window = self.figure.canvas.manager is not None
        return has_window and self._pyplot.fignum_exists(self.figure.number)

    def show(self, frame: "Frame") -> None:
        if self._image is None:
            self.figure.set_size_inches(frame.shape[1] / 100, frame.shape[0] / 100)
            axes = self.figure.add_axes((0, 0, 1, 1))
            axes.set_axis_off()
            self._image = axes.imshow(frame)
            self.figure.canvas.manager.set_window_title("GridSense")
            self.figure.show()
        self._image.set_data(frame)
        self.figure.canvas.draw_idle()
        self.figure.canvas.start_event_loop(self._seconds_to_wait())

    def close(self) -> None:
        self._pyplot.close(self.figure)


class _Notebook(Screen):
    def __init__(self, display: Any) -> None:
        self._display = display
        self._output: Any = None

    def show(self, frame: "Frame") -> None:
        from PIL import Image

        file = io.BytesIO()
        Image.fromarray(frame).save(file, "png", compress_level=1)
        image = self._display.Image(file.getvalue())
        if self._output is None:
            self._output = self._display.display(image, display_id=True)
        else:
            self._output.update(image)
        time.sleep(self._seconds_to_wait())
