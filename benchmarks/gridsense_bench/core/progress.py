"""Progress bars, on standard error."""

from rich import progress
from rich.console import Console


def progress_bar(*, shown: bool = True, transient: bool = False) -> progress.Progress:
    """A `transient` one is gone once it is full, and so is drawn only on a terminal."""
    console = Console(stderr=True)
    return progress.Progress(
        progress.TextColumn("{task.description}"),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
        console=console,
        refresh_per_second=2,
        transient=transient,
        disable=not shown or (transient and not console.is_terminal),
    )
