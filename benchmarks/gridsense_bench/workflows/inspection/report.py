"""An inspection as a JSON object, as text, and as a plot of the voltage profile."""

import textwrap
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from gridsense_bench.core import style
from gridsense_bench.workflows.inspection.facts import Inspection
from gridsense_bench.workflows.inspection.polling import FixedSet, Need
from gridsense_bench.workflows.inspection.standards import Judgement
from gridsense_env.core.arrays import Floats, Ints
from gridsense_env.core.errors import listing
from gridsense_env.core.files import write_atomically
from gridsense_env.feeders.feeder import Feeder
from gridsense_env.feeders.streets import supply_phases
from gridsense_env.grid.circuit import SOURCE
from gridsense_env.render.panel import PHASE_MARKERS

_LABEL_WIDTH, _TEXT_WIDTH = 21, 100
_MOST_FAILING_ROWS = 30
_MOST_LABELLED_BUSES = 8
_PHASE_COLOURS = (style.BLUE, style.BLUE, style.ORANGE, style.GREEN)


def as_json(inspection: Inspection) -> dict[str, Any]:
    feeder, voltages, needs = inspection.feeder, inspection.voltages, inspection.needs
    facts: dict[str, Any] = {
        "feeder": None if feeder is None else feeder.name,
        "meters": inspection.meters,
        "zones": inspection.zones,
        "lindistflow_error": inspection.lindistflow_error,
        "effective_dimension": inspection.effective_dimension,
        "fixed_set": None if inspection.fixed_set is None else asdict(inspection.fixed_set),
        "target": inspection.target,
        "bandwidth": needs and {agent: asdict(need) for agent, need in needs.items()},
        "not_computed": inspection.not_computed,
        "notices": inspection.notices,
    }
    if judgement := _by_standard(inspection):
        facts["failing"] = [one.meter for one in judgement.those("fails")]
        facts["not_judged"] = [one.meter for one in judgement.those("not judged")]
        facts["judgement"] = asdict(judgement)
    if feeder is None:
        return facts
    ids = feeder.bus_ids.tolist()
    return facts | {
        "phases": feeder.phases,
        "buses": len(np.unique(feeder.circuit.bus_index)),
        "sources": feeder.bus_ids[feeder.is_source].tolist(),
        "radial": not feeder.loop_branches,
        "loop_branches": list(feeder.loop_branches),
        **_extremes(feeder, voltages, _judged(feeder)),
        "by_phase": _by_phase(feeder, voltages),
        "voltages": dict(zip(map(str, ids), voltages.tolist(), strict=True)),
    }


def _judged(feeder: Feeder) -> Ints:
    """By phase, only customers: a delta winding's voltage to ground, say, tells nothing."""
    has_own = feeder.phases == 3 and len(feeder.customers)
    return feeder.customers if has_own else np.arange(len(feeder.bus_ids))


def _extremes(feeder: Feeder, voltages: Floats, buses: Ints) -> dict[str, Any]:
    ends = {"lowest": buses[voltages[buses].argmin()], "highest": buses[voltages[buses].argmax()]}
    return {
        end: {"bus": feeder.bus_ids.item(bus), "voltage": float(voltages[bus])}
        for end, bus in ends.items()
    }


def _by_phase(feeder: Feeder, voltages: Floats) -> dict[str, Any]:
    phases, facts = supply_phases(feeder)[feeder.customers], {}
    for phase in np.unique(phases[phases > 0]):
        own = feeder.customers[phases == phase]
        sizes = {"connections": len(own), "net_load_kw": -1000 * float(feeder.p_mw[own].sum())}
        facts[str(phase)] = sizes | _extremes(feeder, voltages, own)
    return facts


def as_text(inspection: Inspection) -> str:
    missing = {part: f"not computed. {why}" for part, why in inspection.not_computed.items()}
    rows = [*_feeder_rows(inspection, missing), *_polling_rows(inspection, missing)]
    if judgement := _by_standard(inspection):
        rows += _judgement_rows(judgement)
    rows += [("Notice", notice) for notice in inspection.notices]
    return "\n".join(row_text(label, text) for label, text in rows)


def row_text(label: str, text: str) -> str:
    return textwrap.fill(
        text,
        _TEXT_WIDTH,
        initial_indent=label.ljust(_LABEL_WIDTH),
        subsequent_indent=" " * _LABEL_WIDTH,
        break_long_words=False,
        break_on_hyphens=False,
    )


def _feeder_rows(inspection: Inspection, missing: dict[str, str]) -> Iterator[tuple[str, str]]:
    feeder, voltages = inspection.feeder, inspection.voltages
    metered = [("Meters", f"{inspection.meters:,}")]
    if inspection.zones:
        metered.append(("Zones", f"{len(inspection.zones):,}: {listing(inspection.zones, 3)}"))
    if feeder is None:
        yield from metered
        return
    levels = listing(f"{kv:.4g}" for kv in np.unique(feeder.nominal_kv)[::-1])
    loops = listing(feeder.loop_branches)
    yield "Feeder", feeder.name
    yield "Buses", f"{len(np.unique(feeder.circuit.bus_index)):,} energised, at {levels} kV"
    yield from metered
    yield "Sources", f"bus {listing(feeder.bus_ids[feeder.is_source])}"
    yield "Radial", f"no, it has a loop through {loops}" if loops else "yes"
    for end, at in _extremes(feeder, voltages, _judged(feeder)).items():
        yield f"{end.title()} voltage", f"{at['voltage']:.5f} pu at bus {at['bus']}"
    for phase, own in _by_phase(feeder, voltages).items():
        span = f"{own['lowest']['voltage']:.4f} to {own['highest']['voltage']:.4f} pu"
        load = f"{own['connections']:,} connections, {own['net_load_kw']:,.1f} kW"
        yield f"Phase {phase}", f"{load}, {span}"
    error, dimension = inspection.lindistflow_error, inspection.effective_dimension
    yield (
        "LinDistFlow error",
        missing.get("lindistflow_error") or f"up to {error:.5f} pu against AC",
    )
    over = f"{dimension} over {inspection.horizon:,} rounds"
    yield "Effective dimension", missing.get("effective_dimension", over)


def _polling_rows(inspection: Inspection, missing: dict[str, str]) -> Iterator[tuple[str, str]]:
    if inspection.fixed_set is None:
        yield "Fixed set", missing["fixed_set"]
        return
    yield from _fixed_set_rows(inspection.fixed_set, inspection.limits)
    if inspection.target is not None:
        aim = (
            f"the fewest polls a round that find {100 * inspection.target:g}% of the violated "
            f"zones, {_summed(inspection.fixed_set)}:"
        )
        yield "Bandwidth", missing.get("bandwidth", aim)
        for agent, need in (inspection.needs or {}).items():
            yield f"  {'fixed meters' if agent == 'static' else agent}", _need_text(need)
            if need.meters:
                yield "", f"For finding zones, they are {', '.join(map(str, need.meters))}"
    if not inspection.fixed_set.recorded:
        yield "Loads", "synthetic. Give --loads or --voltages to judge by your own data."


def _by_standard(inspection: Inspection) -> Judgement | None:
    """One by plain limits is made for the page alone."""
    judgement = inspection.judgement
    return judgement if judgement and judgement.standard.services else None


def _judgement_rows(judgement: Judgement) -> Iterator[tuple[str, str]]:
    standard, failing = judgement.standard, judgement.those("fails")
    yield "Standard", f"{standard.name}: {standard.rule}"
    yield "Judged on", judgement.span
    yield "Failing", f"{len(failing):,} of {len(judgement.meters):,} meters"
    for one in failing[:_MOST_FAILING_ROWS]:
        span = " to ".join(voltage_text(end, one.unit) for end in (one.lowest, one.highest))
        yield f"  {one.meter} ", f"{one.reason}; {span}, {one.hours_outside:,.1f} h outside"
    if rest := failing[_MOST_FAILING_ROWS:]:
        yield "", f"and {len(rest):,} more, which --json and --out list"
    yield "Passing", f"{len(judgement.those('passes')):,}"
    unjudged = judgement.those("not judged")
    for reason in dict.fromkeys(one.reason for one in unjudged):
        meters = [one.meter for one in unjudged if one.reason == reason]
        yield "Not judged", f"{listing(meters)} ({reason})"
    yield from (("Note", note) for note in judgement.notes)


def voltage_text(voltage: float, unit: str) -> str:
    return f"{voltage:,.{3 if unit == 'pu' else 1}f} {unit}"


def _summed(fixed: FixedSet) -> str:
    return f"summed over the {fixed.episodes} episodes" if fixed.episodes > 1 else "in that episode"


def _need_text(need: Need) -> str:
    finds = f"{need.zones_found:,} of {need.zones_violated:,}, or {need.discovery:.1%}"
    finds += _spread(need.discovery_interval)
    if need.budget is None:
        return f"over {need.most_tried:,}, which finds {finds}"
    low, high = need.budget_interval
    reach = "" if low == high else f" ({low:,} {f'to {high:,}' if high else 'or more'})"
    return f"{need.budget:,}{reach}, which finds {finds}"


def _spread(interval: tuple[float, float] | None) -> str:
    """Episodes that all agree give an interval of no width, which would claim certainty."""
    low, high = (f"{end:.1%}" for end in interval or (0, 0))
    return f" (95% interval {low} to {high})" if low != high else ""


def _fixed_set_rows(fixed: FixedSet, limits: tuple[float, float]) -> Iterator[tuple[str, str]]:
    spread = _spread(fixed.capture_interval)
    episodes = f"{fixed.episodes} test episode{'s' * (fixed.episodes != 1)}"
    allowed = f"{limits[0]:.4g} to {limits[1]:.4g} pu"
    meters = f"meter{'s' * (len(fixed.meters) != 1)} {', '.join(map(str, fixed.meters))}"
    yield "Fixed set", f"{meters}, chosen to {fixed.aim}"
    yield "Its capture", f"{fixed.capture:.1%}{spread} on {episodes} of {fixed.rounds:,} rounds"
    yield "Adaptive polling", f"can add at most {100 * (1 - fixed.capture):.1f} points of capture"
    yield (
        "Violations",
        f"it exposes {fixed.violation_rounds_exposed:,} of the {fixed.violation_rounds:,} rounds "
        f"with a meter outside {allowed}, and finds {fixed.zones_found:,} of the "
        f"{fixed.zones_violated:,} violated zones, {_summed(fixed)}"
        if fixed.violation_rounds
        else f"no round has a meter outside {allowed}",
    )


def save_profile(inspection: Inspection, path: Path) -> None:
    with style.house_style():
        picture = style.figure_bytes(profile_figure(inspection), path.suffix[1:].lower())
    write_atomically(path, picture, fix="Choose another file with --plot.")


def profile_figure(inspection: Inspection) -> Figure:
    """Each bus's voltage against its resistance from the source, joined along the feeder."""
    feeder, voltages = inspection.feeder, inspection.voltages
    assert feeder is not None
    points, unit = _node_points(feeder, voltages)
    distances = points[feeder.circuit.bus_nodes, 0]
    figure = Figure(figsize=(7, 4.2))
    axes = figure.subplots()
    branches = np.stack([points[feeder.tree.parent], points[:-1]], axis=1)
    lines = style.SKY if feeder.phases == 1 else "#BBBBBB"
    axes.add_collection(LineCollection(list(branches), colors=lines, linewidths=1))
    size = 4 if len(_judged(feeder)) < 200 else 1.5
    phases, shown = supply_phases(feeder), _judged(feeder)
    for phase in np.unique(phases[shown]):
        own = shown[phases[shown] == phase]
        marker, colour = PHASE_MARKERS[phase], _PHASE_COLOURS[phase]
        name = f"Phase {phase}" if phase else "Bus"
        axes.plot(distances[own], voltages[own], marker, c=colour, markersize=size, label=name)
    if inspection.fixed_set is not None:
        fixed = np.flatnonzero(np.isin(feeder.bus_ids, inspection.fixed_set.buses or []))
        ring: dict[str, Any] = {"markersize": 10, "fillstyle": "none", "markeredgewidth": 1.5}
        axes.plot(
            distances[fixed], voltages[fixed], "o", c=style.VERMILION, label="Fixed set", **ring
        )
        for rank, bus in enumerate(fixed[np.argsort(distances[fixed])][-_MOST_LABELLED_BUSES:]):
            axes.annotate(
                str(feeder.bus_ids[bus]),
                (distances[bus], voltages[bus]),
                xytext=(0, 12 if rank % 2 else -12),  # alternating keeps neighbours apart
                textcoords="offset points",
                ha="center",
                va="center",
                color=style.VERMILION,
                bbox={"facecolor": "white", "edgecolor": "none", "pad": 0.5},
            )
    for limit, label in zip(inspection.limits, ("Limits", None), strict=True):
        axes.axhline(limit, color=style.GREY, linestyle="dashed", linewidth=1, label=label)
    axes.margins(y=0.08)
    axes.set(xlabel=f"Resistance from the source ({unit})", ylabel="AC voltage (pu)")
    axes.set_title(f"{feeder.name} at its own loads")
    figure.legend(loc="outside lower center", ncols=5)
    return figure


def _node_points(feeder: Feeder, voltages: Floats) -> tuple[Floats, str]:
    """(resistance, voltage) of each node of the tree and, last, of its root; and the unit."""
    tree, base_mva = feeder.tree, feeder.circuit.base_mva
    points = np.full((tree.n_nodes + 1, 2), np.nan)
    points[:, 0] = np.append(tree.path_sums(tree.r), 0.0)
    points[feeder.circuit.bus_nodes[::-1], 1] = voltages[::-1]  # of a node's ports, the first
    if np.ptp(voltages[feeder.is_source]) > 1e-9:
        points[SOURCE, 1] = np.nan  # the tree does not say which source feeds which branch
    for node in tree.order[np.isnan(points[tree.order, 1])]:  # not a bus: a star point, say
        points[node] = points[tree.parent[node]]
    if np.ptp(feeder.nominal_kv) > 0:
        return points, f"pu on {base_mva:.4g} MVA"
    points[:, 0] *= feeder.nominal_kv[0] ** 2 / feeder.phases / base_mva
    return points, "Ω"
