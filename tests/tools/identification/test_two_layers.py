import numpy as np
import pytest

from tools.identification.exact import Encoder, Periodic, encode, filtered_spikes
from tools.identification.least_squares import Undetermined
from tools.identification.tem_layer import Example
from tools.identification.two_layers import recover_two_layers

HIDDEN, OUTPUT = Encoder(1, 0.2, 2.5), Encoder(1, 0.8, 150)
FIRST = np.array([[0.9, -0.4], [0.3, 0.8]])
SECOND = np.array([[0.5, -0.7, 0.2, 0.9], [-0.6, 0.1, 0.8, 0.4]])


def recover(
    seed=0, first=FIRST, second=SECOND, hidden=HIDDEN, output=OUTPUT, harmonics=20, **changes
):
    rng = np.random.default_rng(seed)
    examples = []
    for _ in range(2):
        signal = Periodic(rng.uniform(-0.15, 0.15, (4, 2, 2)) @ [1, 1j], 1.0)
        drive = filtered_spikes(encode(signal.mixed(first), hidden, 1), 1, harmonics).mixed(second)
        spikes = [
            rng.normal(train, changes.get("jitter", 0))[: changes.get("keep")]
            for train in encode(drive, output, 1)
        ]
        examples.append(Example(signal.integral, spikes))
    return recover_two_layers(
        examples, hidden, output, changes.get("size", len(second)), 1, harmonics
    )


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("jitter", "tolerance"), [(0, 1e-9), (1e-7, 1e-3)])
def test_both_layers_are_recovered(seed, jitter, tolerance):
    found = recover(seed, jitter=jitter)
    order = np.argsort(-found.second[:, 0])
    np.testing.assert_allclose(found.first[:, order], FIRST, atol=tolerance)
    np.testing.assert_allclose(found.second[order], SECOND, atol=tolerance)
    assert len(found.solutions) == 6


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"keep": 41}, "too few spikes.* need 42"),
        ({"keep": 42}, "whole period"),
        ({"harmonics": 8}, "too few harmonics"),
        ({"output": Encoder(1, 0.1, 25)}, "outputs: the bias, 25, is under"),
        ({"first": 5 * FIRST}, "hidden .: the bias, 2.5, is under"),
        ({"second": SECOND[[0, 0]]}, "told apart"),
        ({"first": FIRST[:, [0, 0]]}, "told apart"),
        ({"size": 1}, "told apart"),
        ({"size": 3}, "told apart"),
        ({"size": 0}, "above 0"),
    ],
)
def test_what_is_missing_is_said(changes, message):
    with pytest.raises(Undetermined, match=message):
        recover(**changes)


@pytest.mark.parametrize("jitter", [0, 1e-11, 1e-9, 1e-8])
def test_neurons_that_fire_almost_together_are_refused_or_right(jitter):
    errors = []
    for apart in 10.0 ** np.arange(-9, 1):
        try:
            found = recover(first=FIRST[:, [0, 0]] + [[0, -apart], [0, apart / 2]], jitter=jitter)
        except Undetermined:
            continue
        errors.append(np.abs(found.second[np.argsort(-found.second[:, 0])] - SECOND).max())
    assert 0 < len(errors) < 10
    assert max(errors) < 0.02
