"""`gridsense course`"""

from pathlib import Path

from typer import Argument, Option


def course(
    folder: Path = Argument(metavar="DIR", help="Where the lessons go."),
    solutions: bool = Option(
        False, "--solutions", help="Add the solutions and the page for instructors."
    ),
) -> None:
    """Copy the course's lessons and contest into a folder. No file is overwritten."""
    from gridsense_bench.workflows.course import copy_course

    written, kept = copy_course(folder.expanduser(), solutions=solutions)
    for name in kept:
        print(f"Kept your own {name}. For a fresh copy, rename it and run this again.")
    print(f'Wrote {len(written)} files. To start: jupyter lab "{folder}"')
    print("If there is no such command: python -m pip install jupyterlab")
