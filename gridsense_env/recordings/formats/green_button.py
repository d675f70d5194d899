"""Green Button, the North American XML export (NAESB ESPI)."""

import datetime
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import compress
from xml.etree.ElementTree import Element, ParseError

import pandas as pd
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from gridsense_env.core.errors import DataError, TooLargeError
from gridsense_env.tables.packed import File
from gridsense_env.tables.rows import AnyTable, frame_table

MAX_BYTES = 128 * 2**20
MAX_DEPTH = 32
_UNITS = {"29": "V", "38": "W", "63": "var", "72": "Wh", "73": "varh"}
_FLOWS = {"1": "import", "19": "export", "4": "net", "0": "", "": ""}
_PHASES = {"L1": (128, 129, 132, 512, 513), "L2": (64, 65, 66, 256, 257), "L3": (32, 33, 40)}
_REGISTERS = ("1", "2", "3", "9")  # the kinds of accumulationBehaviour that are running totals
_QUESTIONABLE = "10"
_OF_SERIES = ["series", "is_total", "start", "seconds"]
_OF_TABLE = ["meter", "direction", "unit", "quality", "value"]


class _Entry:
    """An Atom entry, which holds one resource and links it to others."""

    def __init__(self, element: Element) -> None:
        self.element, self.links = element, defaultdict[str, list[str]](list)
        for link in element.findall("link"):
            self.links[link.get("rel", "")].append(link.get("href", "").rstrip("/"))

    def text(self, tag: str) -> str:
        return self.element.findtext(f".//{tag}", "").strip()

    def leads_to(self, other: "_Entry") -> bool:
        below = tuple(f"{own}/" for own in self.links["self"])
        theirs = other.links["self"] + other.links["up"]
        return any(link in self.links["related"] or link.startswith(below) for link in theirs)


def read_green_button(file: File) -> AnyTable:
    root = _parse(file)
    try:
        rows = pd.DataFrame(_rows([*root.iter("entry")] or [root]), columns=_OF_SERIES + _OF_TABLE)
        ahead = datetime.timedelta(seconds=int(_Entry(root).text("tzOffset") or 0))
        starts = pd.to_datetime(rows.start, unit="s", utc=True)
        rows["time"] = starts.dt.tz_convert(datetime.timezone(ahead))
    except (ValueError, OverflowError, OSError) as cause:
        raise DataError(
            f"{file} is not whole Green Button data: {cause}. Export it again."
        ) from None
    if rows.empty:
        raise DataError(f"{file} holds no Green Button IntervalReading. Export interval data.")
    kept = rows[~rows.series.isin(_told_twice(rows))]
    totals = kept.is_total[kept.unit.isin(["Wh", "varh"])]
    kept = kept.assign(
        direction=kept.direction + kept.is_total.map({True: " register", False: ""}),
        length="PT" + kept.seconds.astype(str) + "S",
    )
    notice = "Registers and coarser series are unused where finer intervals hold the same energy."
    return replace(
        frame_table(kept[["time", "length", *_OF_TABLE]], str(file)),
        readings=6,
        totals=(bool(totals.all()) or ("*register",)) if totals.any() else None,
        notice=notice if len(kept) < len(rows) else "",
    )


def _told_twice(rows: pd.DataFrame) -> Iterator[str]:
    """The series that overlap a finer one of the same meter and kind. A register comes last."""
    for _, same in rows.groupby(["meter", "direction", "unit"]):
        series = same.groupby("series").agg(
            {"is_total": "max", "seconds": "median", "start": ["min", "max"]}
        )
        for name, *rank, first, last in series.itertuples():
            others = series.itertuples(index=False)
            if any(finer < rank and low < last and first < high for *finer, low, high in others):
                yield name


def _parse(file: File) -> Element:
    """Without namespaces, whose prefixes differ from one utility to the next."""
    if file.size > MAX_BYTES:
        raise TooLargeError(f"{file} is over {MAX_BYTES // 2**20} MB of XML. Export a part of it.")
    depth = 0
    try:
        with file.open() as stream:
            for event, element in iterparse(stream, ("start", "end"), forbid_dtd=True):
                depth += 1 if event == "start" else -1
                element.tag = element.tag.rpartition("}")[2]
                if depth > MAX_DEPTH:
                    raise DataError(
                        f"{file} is nested over {MAX_DEPTH} deep, so it is no Green Button file."
                    )
    except DefusedXmlException:
        raise DataError(
            f"{file} declares a DTD or entities, which are not safe. Remove them."
        ) from None
    except (ParseError, LookupError) as cause:
        raise DataError(f"{file} is damaged XML ({cause}). Export it again.") from None
    root: Element = element
    return root


def _rows(entries: list[Element]) -> Iterator[tuple[object, ...]]:
    points, series, types, blocks = (
        [_Entry(entry) for entry in entries if next(entry.iter(tag), None) is not None]
        for tag in ("UsagePoint", "MeterReading", "ReadingType", "IntervalReading")
    )
    titles = [point.text("title") for point in points]
    if "" in titles or len(set(titles)) < len(titles):
        paths = [(point.links["self"] or [str(k)])[0] for k, point in enumerate(points, 1)]
        titles = [path.rpartition("/")[2] for path in paths]
    for block in blocks:
        owners = [entry for entry in series if entry.leads_to(block)] or [block]
        kinds = [kind for kind in types if owners[0].leads_to(kind)] or types
        meters = [*compress(titles, (point.leads_to(owners[0]) for point in points))] or titles
        if len(kinds) != 1 or len(meters) > 1:
            raise ValueError("an IntervalBlock is linked to no one ReadingType and UsagePoint")
        kind, meter = kinds[0].text, meters[0] if meters else "meter"
        uom, flow = kind("uom"), kind("flowDirection")
        is_electric = kind("commodity") in ("", "0", "1", "2")
        unit = _UNITS[uom] if is_electric and uom in _UNITS else f"uom {uom}"
        phase = [name for name, codes in _PHASES.items() if int(kind("phase") or 0) in codes]
        direction = " ".join([_FLOWS.get(flow, f"flow {flow}"), *phase])
        is_total = kind("accumulationBehaviour") in _REGISTERS and unit.endswith("h")
        name = f"{meter} {types.index(kinds[0])}"
        scale = 10.0 ** int(kind("powerOfTenMultiplier") or 0)
        for reading, start, seconds in _periods(block.element, kind("intervalLength")):
            quality = "questionable" if reading.findtext(".//quality") == _QUESTIONABLE else ""
            value = scale * float(reading.findtext("value") or "nan")
            yield name, is_total, start, seconds, meter, direction, unit, quality, value


def _periods(entry: Element, usual_length: str) -> Iterator[tuple[Element, int, int]]:
    """A reading with no timePeriod follows the one before it, or opens its block."""
    for block in entry.iter("IntervalBlock"):
        following: str | int | None = block.findtext("interval/start")
        for reading in block.iter("IntervalReading"):
            start = reading.findtext("timePeriod/start") or following
            seconds = int(reading.findtext("timePeriod/duration") or usual_length or 0)
            if start is None:
                raise ValueError("a reading has no timePeriod, and its block no start")
            yield reading, int(start), seconds
            following = int(start) + seconds if seconds else None
