"""`gridsense inspect`"""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from gridsense_bench.commands import options
from gridsense_env.core.errors import ArgumentError, unknown_name

_PLOT_SUFFIXES = (".png", ".pdf", ".svg")
_PAGE_TARGET = 0.9

_Budget = Annotated[int | None, Option(help="How many meters the fixed set has. Default: 2.")]


@options.with_settings(scenario=options.Scenario, budget=_Budget)
def inspect(
    settings: dict[str, Any],
    feeder: str | None = Argument(
        None, help="A network file, a pandapower.networks name or a SimBench code."
    ),
    plot: Path | None = Option(
        None,
        metavar="FILE",
        help="Where the voltage profile goes. Default: NAME-profile.png, or none with --json or "
        "--out.",
    ),
    print_json: bool = Option(
        False, "--json", help="Print one JSON object, with every bus's voltage."
    ),
    target: float | None = Option(
        None, help="Find the least budget that finds this share of the violated zones."
    ),
    standard: str | None = Option(
        None, help="Judge every meter of --voltages by en50160, ansi-a or ansi-b."
    ),
    out: Path | None = Option(
        None, metavar="PAGE", help="Write the findings as one .html page, for a manager."
    ),
) -> None:
    """Describe a feeder or a recording, who is out of limits, and which meters to poll."""
    if plot is not None and plot.suffix.lower() not in _PLOT_SUFFIXES:
        raise ArgumentError(f"--plot must end in {', '.join(_PLOT_SUFFIXES)}, not {plot.name!r}.")
    if out is not None and out.suffix.lower() not in (".html", ".htm"):
        raise ArgumentError(f"--out must end in .html, as in page.html, not {out.name!r}.")
    if target is not None and not 0 < target <= 1:
        raise ArgumentError(
            f"--target is a share above 0 and up to 1, such as 0.95, not {target:g}."
        )
    if standard is not None and "voltages" not in settings:
        raise ArgumentError("--standard judges recorded voltages. Give their file with --voltages.")
    if not settings.keys() & {"feeder", "voltages", "scenario"}:
        raise ArgumentError("Name a feeder to inspect, or give --voltages or --scenario.")
    if plot is not None and not settings.keys() & {"feeder", "scenario"}:
        raise ArgumentError("The voltage profile needs a feeder. Name one, or leave out --plot.")
    from gridsense_bench.workflows.inspection.facts import Inspection
    from gridsense_bench.workflows.inspection.page import save_page
    from gridsense_bench.workflows.inspection.report import as_json, as_text, row_text, save_profile
    from gridsense_bench.workflows.inspection.standards import STANDARDS

    if standard is not None and standard.lower() not in STANDARDS:
        raise unknown_name("--standard", standard, STANDARDS)
    rule = None if standard is None else STANDARDS[standard.lower()]
    target = _PAGE_TARGET if out and target is None else target
    inspection = Inspection(settings, target, rule, judged=out is not None)
    print(json.dumps(as_json(inspection), indent=2) if print_json else as_text(inspection))
    name = Path(feeder or settings.get("scenario") or inspection.name)
    if inspection.feeder is not None and not (plot or print_json or out):
        plot = Path(f"{name.stem}-profile.png")
    if plot is not None:
        save_profile(inspection, plot)
    if out is not None:
        save_page(inspection, name.name, out)
    for label, path in (("Voltage profile", plot), ("Page", out)):
        if path and not print_json:
            print(row_text(label, str(path)))
