"""Opens a feeder file of any supported kind. Nothing that a file names is run or imported."""

import re
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from gridsense_env.core.checks import number
from gridsense_env.core.errors import ArgumentError, TooLargeError
from gridsense_env.feeders.line_table.read import read_line_table
from gridsense_env.feeders.matpower.read import read_m, read_mat
from gridsense_env.feeders.network_file import NetworkFile, refusal
from gridsense_env.feeders.pandapower.excel_file import read_workbook
from gridsense_env.feeders.pandapower.json_file import read_json

MAX_FILE_BYTES = 256 * 2**20
MAX_NOMINAL_KV = 150.0  # above any distribution level, and below the usual ones given in volts

_Reader = Callable[[Path, float | None, str | None], NetworkFile]

_READERS: dict[str, _Reader] = {
    ".json": read_json,
    ".xlsx": read_workbook,
    ".xlsm": read_workbook,
    ".m": read_m,
    ".mat": read_mat,
    ".csv": read_line_table,
    ".tsv": read_line_table,
}
# For a file whose name does not tell, such as a download saved as case33bw.m.txt.
_SIGNATURES: dict[bytes, _Reader] = {
    rb"\A(\xef\xbb\xbf)?\s*\{": read_json,
    rb"\APK\x03\x04": read_workbook,
    rb"\AMATLAB \d": read_mat,
    rb"(?m)^[ \t]*(function\b.*=|mpc\.\w+ *=)": read_m,
}
_THEN = "and save the net with pandapower.to_json."
# By suffixes, or by how the file starts: the format, and the way to convert it.
_UNREAD = {
    (".rdf .cim", rb"iec\.ch/TC57|<rdf:RDF|(?s:\APK.*_(EQ|TP|SSH|SV|DL|GL)[\w.-]*\.xml)"): (
        "CGMES (CIM)",
        f"Convert it with pandapower.converter.cim.from_cim.from_cim, {_THEN}",
    ),
    (".uct .ucte", rb"\A##C "): (
        "UCTE-DEF",
        f"Convert it with pandapower.converter.ucte.from_ucte.from_ucte, {_THEN}",
    ),
    (".pfd .dz .dgs", rb"\$\$General;"): (
        "a PowerFactory project",
        f"Convert it in PowerFactory with pandapower.converter.powerfactory, {_THEN}",
    ),
    (".raw .rawx", rb"PSS.{0,4}E-\d"): (
        "a PSS/E case",
        "Convert it with MATPOWER's psse2mpc, and save the result with savecase.",
    ),
    (".glm .sxst", rb"(?m)^\s*module powerflow|^\[GENERAL\]"): (
        "a GridLAB-D or CYME model",
        "Convert it to OpenDSS with NREL's DiTTo.",
    ),
}
_PICKLE_SUFFIXES = (".p", ".pkl", ".pickle")
_PICKLE_STARTS = (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")
_KINDS = (
    "OpenDSS .dss, pandapower .json or .xlsx, MATPOWER .m or .mat, "
    "or a table of lines as .csv or .xlsx"
)


def read_network(
    path: Path, *, nominal_kv: float | None = None, loads: Any = None, encoding: str | None = None
) -> NetworkFile:
    """The network in a pandapower, MATPOWER or line-table file.

    `nominal_kv` is the line-to-line voltage in kV, for a file that does not state it. `loads` is
    a table of each bus's load, for a table of lines that has none. `encoding` is that of both
    files, where they are text.
    """
    path = path.expanduser()
    if nominal_kv is not None:
        nominal_kv = number("nominal_kv", nominal_kv, 0, above=True)
        if nominal_kv > MAX_NOMINAL_KV:
            raise ArgumentError(
                f"nominal_kv is in kV, at most {MAX_NOMINAL_KV:g}. "
                f"For {nominal_kv:g} V, give {nominal_kv / 1000:g}."
            )
    reader = _reader_for(path)
    if loads is None:
        return reader(path, nominal_kv, encoding)
    if reader not in (read_line_table, read_workbook):
        raise ArgumentError(f"{path} has its own loads, so leave out the feeder's option loads.")
    if not isinstance(loads, str | PathLike | pd.DataFrame):
        raise ArgumentError(f"The feeder's loads must be a path or a DataFrame, not {loads!r:.80}.")
    return read_line_table(path, nominal_kv, encoding, loads)


def _reader_for(path: Path) -> _Reader:
    start, suffix = _first_bytes(path), path.suffix.lower()
    if suffix in _PICKLE_SUFFIXES or start.startswith(_PICKLE_STARTS):
        fault = (
            "it is a pickle, which can run code when it is opened. "
            "If you trust it, open it with pandapower.from_pickle and save it with to_json."
        )
        raise refusal(path, [fault])
    if not start.strip(b" \t\r\n\xef\xbb\xbf") and path.stat().st_size == len(start):
        raise refusal(path, [f"the file is empty. Give {_KINDS}."])
    for (suffixes, signature), (kind, way) in _UNREAD.items():
        if suffix in suffixes.split() or (suffix not in _READERS and re.search(signature, start)):
            raise refusal(path, [f"it is {kind}, which is not read. {way}"])
    if suffix in _READERS:
        return _READERS[suffix]
    for signature, reader in _SIGNATURES.items():
        if re.search(signature, start):
            return reader
    if suffix in ("", ".gz", ".bz2", ".xz", ".txt", ".dat", ".tab", ".prn"):
        return read_line_table
    raise refusal(path, [f"{suffix} is not a kind of feeder file that can be read. Give {_KINDS}."])


def _first_bytes(path: Path) -> bytes:
    try:
        if not path.is_file():
            found = "this is not a file" if path.exists() else "the file does not exist"
            raise refusal(path, [f"{found}. Check the path."])
        if path.stat().st_size > MAX_FILE_BYTES:
            raise TooLargeError(
                f"{path} is larger than {MAX_FILE_BYTES // 2**20} MB, the limit for a feeder. "
                "Save the network alone, without profiles or results."
            )
        with path.open("rb") as file:
            return file.read(4096)
    except OSError as error:
        raise refusal(path, [f"it cannot be read ({error.strerror}). Check the path."]) from error
