import pytest

from firmware_bridge.dynapse.biases import SYNAPSE_BIASES
from firmware_bridge.dynapse.emulator import Emulator
from runtime.errors import SpikelineError
from tools.benchmarks.board_calibration import ERRORS, compare, distance
from tools.board.calibrating import calibrate


@pytest.mark.parametrize("error", ["3 × too large", "3 × too small", "mixed"])
def test_calibration_restores_a_mapped_population(error):
    nominal, uncalibrated, calibrated = compare(error, seed=1)
    assert distance(uncalibrated, nominal) > 0.5
    assert distance(calibrated, nominal) < 0.2


def test_factors_are_found_despite_loss_and_a_wrap():
    true = ERRORS["mixed"]
    board = Emulator(2, mismatch=0, current_error=true, loss=0.01, first_stamp=2**31 - 70_000)
    found = calibrate(board, [2]).factors
    expected = {name: true[name] for name in ("IF_TAU1_N", "IF_THR_N", "IF_DC_P", "IF_RFR_N")}
    for leak, gain, weight in SYNAPSE_BIASES.values():
        expected |= {leak: true[leak], weight: true[gain] * true[weight]}
    assert found == {(2, core): pytest.approx(expected, rel=0.12) for core in range(4)}


def test_a_silent_board_gives_no_calibration():
    with pytest.raises(SpikelineError, match="could be measured"):
        calibrate(Emulator(loss=1, current_error=1e-6), [0])
