"""One run as it is stored: a NumPy archive with its summary as JSON, and no pickle."""

import io
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from gridsense_env.core.files import LazyArrays, archive_bytes

ONE_ROUND_LATE, BEST_FIXED = "one-round-late", "best-fixed"
# Rows that see true voltages, and so are not ranked, with what each is told.
REFERENCES = {ONE_ROUND_LATE: "last round's truth", BEST_FIXED: "hindsight"}
NO_READINGS = "No meter has a reading in this episode."
_MOST_BYTES = 2**34
_LEFT_UNPACKED = 50_000  # bytes. Packing less would cost a cheap agent's run a tenth of its time
_TRACE_END = 5_000  # the characters kept at each end of a traceback

Status = Literal["ok", "failed", "skipped"]


@dataclass(frozen=True)
class Record:
    status: Status
    summary: dict[str, Any] = field(default_factory=dict)  # metrics, or the error and its round
    arrays: Mapping[str, NDArray[Any]] = field(default_factory=dict)

    @classmethod
    def failure(cls, error: str, round_index: int | None, trace: str = "") -> "Record":
        if len(trace) > 2 * _TRACE_END:
            trace = f"{trace[:_TRACE_END]}\n[The middle is left out.]\n{trace[-_TRACE_END:]}"
        return cls("failed", {"error": error, "failed_round": round_index, "traceback": trace})

    def to_bytes(self) -> bytes:
        summary = json.dumps({"status": self.status, **self.summary}).encode()
        is_large = sum(array.nbytes for array in self.arrays.values()) > _LEFT_UNPACKED
        return archive_bytes({"summary": np.array(summary), **self.arrays}, compress=is_large)

    @classmethod
    def from_bytes(cls, content: bytes) -> "Record":
        arrays = LazyArrays(io.BytesIO(content), _MOST_BYTES)
        summary = json.loads(arrays.pop("summary").item())
        return cls(summary.pop("status"), summary, arrays)
