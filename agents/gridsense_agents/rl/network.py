"""The per-meter network in NumPy, and its file: an .npz archive with no pickle in it."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from gridsense_agents.rl.features.formats import FORMAT, VIEWS, AnyPicking, View
from gridsense_agents.rl.features.meters import COLUMN, Features
from gridsense_agents.rl.network_kernels import Layers, score
from gridsense_env.core.arrays import Ints
from gridsense_env.core.errors import DataError
from gridsense_env.core.files import archive_bytes, read_archive

KIND = "gridsense-policy"
FILE_NAME = "policy.npz"  # within a folder that `gridsense train` wrote
_MOST_BYTES = 2**26


@dataclass(eq=False)  # not frozen, so that a Monitor saves it with the agent
class PolicyNetwork:
    """Gives each meter a score from its own features, through `layers` with ReLU between them.

    A layer is (weights, biases), with weights as (inputs, outputs). `made_by` records the training.
    """

    layers: Layers
    use_filter: bool = True
    made_by: dict[str, Any] = field(default_factory=dict)

    @property
    def view(self) -> View:
        return VIEWS[len(self.layers[0][0])]

    @property
    def objective(self) -> str:
        return self.view.objective

    def scores(self, features: Features) -> Features:
        """From (envs, meters, features) to (envs, meters), with −∞ for one picked already."""
        columns = np.ascontiguousarray(features.transpose(0, 2, 1), np.float32)
        return score(self.layers, columns, COLUMN["available"])

    def polls(self, picking: AnyPicking) -> Ints:
        """(envs, budget): the best meter, then the best given that one, and so on."""
        while not picking.done:
            picking.pick(self.scores(picking.features()).argmax(axis=1))
        return picking.polls

    def to_bytes(self) -> bytes:
        manifest = {
            "kind": KIND,
            "format": self.view.format,
            "features": self.view.features,
            "layers": len(self.layers),
            "use_filter": self.use_filter,
            "made_by": self.made_by,
        }
        arrays: dict[str, Any] = {"manifest": np.array(json.dumps(manifest))}
        for at, (weights, biases) in enumerate(self.layers):
            arrays |= {f"weights{at}": weights, f"biases{at}": biases}
        return archive_bytes(arrays)


def read_network(path: Path) -> PolicyNetwork:
    """From a policy file, or from the folder that holds it."""
    path = path / FILE_NAME if path.is_dir() else path
    fix = f"Give the {FILE_NAME} that `gridsense train` wrote."
    if not path.is_file():
        raise DataError(f"There is no policy file {path}. {fix}")
    try:
        manifest, arrays = _unpacked(path)
        if manifest["format"] <= FORMAT:
            return _checked(manifest, arrays)
    except Exception as cause:  # a manifest may be damaged in any way
        raise DataError(f"{path} is damaged, or is not a policy ({cause}). {fix}") from cause
    raise DataError(
        f"{path} has policy format {manifest['format']}, and this GridSense reads up to {FORMAT}. "
        "Upgrade it."
    )


def _unpacked(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    arrays = read_archive(path, _MOST_BYTES)
    manifest = json.loads(str(arrays.pop("manifest", "{}")))
    if manifest.get("kind") != KIND:
        raise ValueError("it has no policy's manifest")
    return manifest, arrays


def _checked(manifest: dict[str, Any], arrays: dict[str, Any]) -> PolicyNetwork:
    if tuple(manifest["features"]) not in (view.features for view in VIEWS.values()):
        raise ValueError("it lists other features than its format has")
    layers, inputs = [], len(manifest["features"])
    for at in range(manifest["layers"]):
        weights, biases = (
            arrays[f"{part}{at}"].astype(np.float32, "C") for part in ("weights", "biases")
        )
        if biases.ndim != 1 or weights.shape != (inputs, len(biases)):
            raise ValueError(f"layer {at} does not fit its inputs")
        if not (np.isfinite(weights).all() and np.isfinite(biases).all()):
            raise ValueError(f"layer {at} holds values that are not finite")
        layers.append((weights, biases))
        inputs = len(biases)
    if inputs != 1:
        raise ValueError("its last layer gives no single score")
    return PolicyNetwork(tuple(layers), bool(manifest["use_filter"]), dict(manifest["made_by"]))
