"""The `gridsense` command. Commands import what is slow inside their bodies, to keep help fast."""

import io
import shlex
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import typer

from gridsense_bench.commands.bench import bench
from gridsense_bench.commands.catalogue import catalogue
from gridsense_bench.commands.course import course
from gridsense_bench.commands.inspect import inspect
from gridsense_bench.commands.mark import mark
from gridsense_bench.commands.play import play
from gridsense_bench.commands.report import report
from gridsense_bench.commands.train import train
from gridsense_bench.commands.tune import tune
from gridsense_bench.commands.watch import watch
from gridsense_env.core.errors import GridSenseError, GridSenseNotice

app = typer.Typer(
    help="Poll a few smart meters each round, and find the worst voltage on a feeder.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["--help", "-h"]},
)
for command in (bench, report, tune, train, inspect, watch, play, course, mark):
    app.command()(command)
app.command("list")(catalogue)


def main(arguments: Sequence[str] | None = None) -> None:
    """Exits with 0 on success, 1 if a run failed, 2 on bad input and 130 on Ctrl-C."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a pipe on Windows cannot carry every letter
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with _plain_notices():
            # A command finds the line that was typed in its context's `obj`.
            app(args=words, prog_name="gridsense", obj=shlex.join(["gridsense", *words]))
    except GridSenseError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)


@contextmanager
def _plain_notices() -> Iterator[None]:
    shown: set[str] = set()
    show_others = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: object) -> None:
        if not issubclass(category, GridSenseNotice):
            show_others(message, category, *place)  # type: ignore[arg-type]
        elif str(message) not in shown:
            shown.add(str(message))
            print(f"Notice: {message}", file=sys.stderr)

    with warnings.catch_warnings(action="always", category=GridSenseNotice):
        warnings.showwarning = show  # type: ignore[assignment]
        yield
