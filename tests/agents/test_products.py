import numpy as np
import pytest

from gridsense_agents.products import multiply


@pytest.mark.parametrize("kind", [np.float32, np.float64])
@pytest.mark.parametrize(
    ("inputs", "outputs", "columns"), [(0, 2, 5), (1, 1, 1), (5, 7, 63), (24, 32, 64), (9, 2, 200)]
)
def test_it_equals_numpys_at_any_shape_and_writes_nowhere_else(kind, inputs, outputs, columns):
    chance = np.random.default_rng(0)
    weights, rows, biases = (
        chance.normal(size=shape).astype(kind)
        for shape in ((inputs, outputs), (inputs, columns), outputs)
    )
    room = np.full((outputs + 4, columns + 70), 9, kind)
    multiply(weights, rows, biases, -0.5, room[:outputs])
    expected = np.maximum(weights.T @ rows + biases[:, None], -0.5)
    np.testing.assert_allclose(room[:outputs, :columns], expected, atol=1e-5)
    assert (room[outputs:] == 9).all() and (room[:, columns:] == 9).all()
