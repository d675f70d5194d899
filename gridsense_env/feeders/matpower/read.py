"""MATPOWER case files, as `.m` scripts and as `.mat` data."""

import io
import struct
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from gridsense_env.core.errors import TooLargeError, listing
from gridsense_env.feeders.matpower.case import COLUMNS, Case, case_faults, case_network
from gridsense_env.feeders.matpower.script import MAX_NUMBERS, Workspace, read_script
from gridsense_env.feeders.network_file import NetworkFile, read_text, refusal

MAX_MAT_BYTES = 8 * MAX_NUMBERS
_MAT_HEADER_BYTES = 128
_MAT_COMPRESSED = 15


def read_m(path: Path, nominal_kv: float | None, encoding: str | None) -> NetworkFile:
    return _network(path, read_script(read_text(path, encoding)), nominal_kv)


def read_mat(path: Path, nominal_kv: float | None, _encoding: str | None) -> NetworkFile:
    data = path.read_bytes()
    try:
        _check_unpacked_size(path, data)
        variables = scipy.io.loadmat(io.BytesIO(data), simplify_cells=True)
    except TooLargeError:
        raise
    except Exception as error:  # scipy reports a damaged file with many kinds of exception
        fault = (
            "it is damaged, or is not a MAT-file of version 7 or earlier. "
            "Save it again with: save('case.mat', 'mpc', '-v7')"
        )
        raise refusal(path, [fault]) from error
    return _network(path, _workspace(path, variables), nominal_kv)


def _check_unpacked_size(path: Path, data: bytes) -> None:
    """Add up the sizes that a MAT-file's variables declare, without unpacking them."""
    order = {b"IM": "<", b"MI": ">"}.get(data[_MAT_HEADER_BYTES - 2 : _MAT_HEADER_BYTES])
    position, total = _MAT_HEADER_BYTES, 0
    while order and position + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, position)
        if kind == _MAT_COMPRESSED:
            tag = zlib.decompressobj().decompress(data[position + 8 : position + 1024], 8)
            total += struct.unpack(f"{order}II", tag)[1]
        elif kind == 0:  # not a variable: loadmat will say what is wrong
            break
        position += 8 + size
    if total > MAX_MAT_BYTES:
        raise TooLargeError(
            f"{path} unpacks to {total / 1e6:,.0f} MB; the limit is {MAX_MAT_BYTES / 1e6:,.0f} MB. "
            "Save only the case: save('case.mat', 'mpc')"
        )


def _workspace(path: Path, variables: dict[str, Any]) -> Workspace:
    cases = [
        name for name, value in variables.items() if isinstance(value, dict) and "bus" in value
    ]
    if len(cases) > 1 and "mpc" not in cases:
        fault = f"it holds several cases ({', '.join(cases)}). Save one alone, or call it mpc."
        raise refusal(path, [fault])
    # Version 1 of the format has loose variables in place of a struct.
    fields = variables["mpc" if "mpc" in cases else cases[0]] if cases else variables
    workspace = Workspace()
    for name, value in fields.items():
        if name == "bus_name":
            workspace.texts["mpc.bus_name"] = [str(text) for text in np.atleast_1d(value)]
        elif name in ("baseMVA", "dcline", *COLUMNS):
            matrix = np.atleast_2d(value)
            if matrix.ndim == 2 and matrix.dtype.kind in "iuf":
                workspace.matrices[f"mpc.{name}"] = matrix.astype(float)
    return workspace


def _network(path: Path, workspace: Workspace, nominal_kv: float | None) -> NetworkFile:
    is_struct = any(name.startswith(f"{workspace.result}.") for name in workspace.matrices)
    prefix = f"{workspace.result}." if is_struct else ""
    found = {name: workspace.matrices.get(prefix + name) for name in ("baseMVA", *COLUMNS)}
    matrices = {name: m for name, m in found.items() if m is not None and m.size}
    faults = list(workspace.faults)
    if not matrices:
        fault = (
            "it is not a MATPOWER case, which sets mpc.baseMVA, mpc.bus, mpc.gen and mpc.branch."
        )
        raise refusal(path, [f"{fault} Check that this is the right file.", *faults[:3]])
    if shape_faults := _shape_faults(matrices, prefix):
        raise refusal(path, faults + shape_faults)
    case = Case(
        base_mva=matrices["baseMVA"].item(),
        bus=matrices["bus"],
        gen=matrices["gen"],
        branch=matrices["branch"],
        bus_names=workspace.texts.get(f"{prefix}bus_name", ()),
        lines={name: workspace.row_lines.get(prefix + name, ()) for name in COLUMNS},
    )
    faults += case_faults(case, complete=not workspace.faults)
    if faults:
        raise refusal(path, faults)
    network = case_network(case, nominal_kv)
    notices = list(network.notices)
    if np.size(workspace.matrices.get(f"{prefix}dcline", ())):
        notices.append("The DC lines are left out, as they are by MATPOWER's runpf.")
    if workspace.skipped:
        lines = listing(dict.fromkeys(workspace.skipped))
        notices.append(f"Statements that touch no power-flow data were skipped, on lines {lines}.")
    return NetworkFile(network.net, tuple(notices))


def _shape_faults(matrices: dict[str, Any], prefix: str) -> list[str]:
    faults = [
        f"{prefix}{name} is missing or empty. Add it, or copy the file again if it was cut short."
        for name in ("baseMVA", *COLUMNS)
        if name not in matrices
    ]
    if np.size(matrices.get("baseMVA", 0)) != 1:
        faults.append(f"{prefix}baseMVA is a matrix. Make it one number.")
    return faults + [
        f"{prefix}{name} has {matrices[name].shape[1]} columns. It needs at least {len(columns)}."
        for name, columns in COLUMNS.items()
        if name in matrices and matrices[name].shape[1] < len(columns)
    ]
