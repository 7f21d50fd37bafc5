import numpy as np
import pytest

from firmware_bridge.dynapse.biases import NAMES, SYNAPSE_BIASES, nominal_current
from firmware_bridge.dynapse.board import Synapse
from firmware_bridge.dynapse.calibration import read_calibration
from firmware_bridge.dynapse.emulator import Emulator
from firmware_bridge.dynapse.mapper import map_graph
from runtime.errors import SpikelineError
from runtime.graph.plan import make_plan
from runtime.graph.validation import load_graph
from tools.board.calibrating import calibrate, needs
from tools.board.listening import listen, train

ERRORS = {
    "3 × too large": 3.0,
    "3 × too small": 1 / 3,
    "mixed": {name: 3.0 if at % 2 else 1 / 3 for at, name in enumerate(NAMES)},
    "far": {"IF_TAU1_N": 0.1} | {names.weight: 0.01 for names in SYNAPSE_BIASES.values()},
}


def spike_counts(board, placement):
    """By stimulus and neuron. Each of 30 stimuli is a rise and a fall of 5 to 34 events."""
    board.configure(placement.configuration)
    tags, masks = placement.inputs["adm"]
    counts = []
    for events in range(5, 35):
        units = np.repeat([0, 1], events)
        batch = train([5e-3 / events] * len(units), placement.chip)
        batch.tags[:-1], batch.core_masks[:-1] = tags[units], masks[units]
        batch.core_masks[-1] = 0
        board.play(batch)
        counts.append(np.bincount(listen(board, 0.1).neurons, minlength=4096))
    return np.array(counts)[:, placement.populations["lif"]]


@pytest.mark.parametrize("error", ERRORS)
def test_calibration_restores_a_mapped_population(error):
    plan = make_plan(load_graph("one_spike_chip"))
    nominal, board = map_graph(plan), Emulator(1, current_error=ERRORS[error])
    calibrated = map_graph(plan, calibrate(board, [nominal.chip], needs(plan)))
    right = spike_counts(Emulator(1), nominal)
    assert np.abs(spike_counts(board, nominal) - right).sum() > 0.5 * right.sum()
    assert np.abs(spike_counts(board, calibrated) - right).sum() < 0.2 * right.sum()


def test_factors_are_found_despite_loss_and_a_wrap():
    true = ERRORS["mixed"]
    board = Emulator(2, mismatch=0, current_error=true, loss=0.01, first_stamp=2**31 - 70_000)
    found = calibrate(board, [2]).factors
    expected = {name: true[name] for name in ("IF_TAU1_N", "IF_DC_P", "IF_RFR_N")}
    for kind in (Synapse.AMPA, Synapse.NMDA, Synapse.GABA_B):
        leak, gain, weight = SYNAPSE_BIASES[kind]
        expected |= {leak: true[leak], weight: true[gain] * true[weight]}
    assert found == {(2, core): pytest.approx(expected, rel=0.12) for core in range(4)}


def test_it_measures_at_the_graphs_own_leaks_and_another_graph_is_told():
    tried = []

    class Board(Emulator):
        def configure(self, configuration):
            tried.extend(configuration.biases.values())
            super().configure(configuration)

    fast, slow = (make_plan(load_graph(name)) for name in ("one_spike_chip", "one_spike"))
    calibration = calibrate(Board(mismatch=0), [0], needs(fast))
    placement = map_graph(fast, calibration)
    for name in ("IF_TAU1_N", "NPDPIE_TAU_F_P", "NPDPII_TAU_S_P"):
        used = nominal_current(placement.configuration.biases[0, 0][name])
        assert any(abs(nominal_current(core[name]) / used - 1) < 0.1 for core in tried), name
    assert "--graph" not in placement.text() and "--graph" in map_graph(slow, calibration).text()


def test_only_the_measured_neurons_of_a_core_fire():
    heard = set()

    class Whole(Emulator):
        def configure(self, configuration):
            configuration.synapses = {n: [] for n in range(256)} | configuration.synapses
            super().configure(configuration)

        def read(self):
            events = super().read()
            heard.update(events.neurons[events.neurons < 256].tolist())
            return events

    assert (0, 0) in calibrate(Whole(), [0]).factors and len(heard) == 64


def test_a_silent_board_gives_no_calibration():
    with pytest.raises(SpikelineError, match="could be measured"):
        calibrate(Emulator(loss=1, current_error=1e-6), [0])


def test_the_command_writes_a_file_that_check_takes(cli, tmp_path):
    out = tmp_path / "board.json"
    job = ["--graph", "one_spike_chip", "--device", "emulator?current_error=3", "--out", out]
    assert cli("board", "calibrate", *job).status == 0
    stored = read_calibration(out)
    assert len(stored.factors) == 16 and stored.measured_at["tau_syn"] == 0.0014
    assert stored.factors[0, 0]["IF_TAU1_N"] == pytest.approx(3, rel=0.2)
    checked = cli("check", "one_spike_chip", "--backend", "dynapse", "--calibration", out)
    assert checked.status == 0 and "calibrate it" not in checked.out


@pytest.mark.parametrize(
    ("action", "graph", "cause"),
    [("test", "one_spike", "is for `board calibrate`"), ("calibrate", "nowhere", "nowhere")],
)
def test_a_bad_graph_option_opens_no_board(cli, action, graph, cause):
    result = cli("board", action, "--graph", graph, "--device", "emulator")
    assert result.status == 2 and cause in result.err and "is emulated" not in result.err
