import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import expit

from firmware_bridge.dynapse.backend import open_device
from firmware_bridge.dynapse.biases import (
    DRIVEN,
    QUIET,
    STEADY,
    SYNAPSE_BIASES,
    nearest_bias,
    nominal_current,
)
from firmware_bridge.dynapse.board import STAMP_WRAP, Batch, Configuration, Synapse
from firmware_bridge.dynapse.emulator import Emulator
from runtime.errors import InputError, SpikelineError

Q = 2e-12 * 0.025 / 0.705
SYNAPSE_Q, REFRACTORY_Q, PULSE = 12.5 * Q, 1.05e-12, 0.35e-12 / nominal_current((4, 106))
AMPA, NMDA, GABA_A, GABA_B = Synapse


def core(**amperes):
    amperes["IF_TAU1_N"] *= 1000
    return QUIET | {name: nearest_bias(value) for name, value in amperes.items()}


def relay():
    """Biases under which one excitatory event gives one spike, within microseconds."""
    biases = core(IF_TAU1_N=2e-9, IF_THR_N=20e-9, IF_RFR_N=REFRACTORY_Q / 300e-6)
    for names in SYNAPSE_BIASES.values():
        biases |= dict(zip(names, map(nearest_bias, (50e-9, 50e-9, 330e-9)), strict=True))
    return biases


def ideal(synapses, biases=None, routes=None, **settings):
    board = Emulator(**{"mismatch": 0, "delay": 0, "jitter": 0} | settings)
    cores = {divmod(neuron // 256, 4): biases or relay() for neuron in synapses}
    board.configure(Configuration(synapses, routes or {}, cores))
    return board


def batch(tags, intervals, mask=15, chip=0, multiplier=90):
    return Batch(np.array(tags), np.array(intervals), np.full(len(tags), mask), chip, multiplier)


def heard(board, events, seconds=0.0015):
    board.play(events)
    board.wait(seconds)
    board.stop()
    board.wait(0.01)
    return board.read()


def solved(biases, inputs, end):
    """The published equations in pA, for one neuron; `inputs` are (time, synapse type)."""
    bias = {name: max(nominal_current(value) * 1e12, 1) for name, value in biases.items()}
    leak, gain, charge = max(bias["IF_TAU1_N"] / 1000, 1), bias["IF_THR_N"], Q * 1e12
    filters = [*SYNAPSE_BIASES.values(), ("IF_AHTAU_N", "IF_AHTHR_N", "IF_AHW_P")]
    leaks, gains, weights = np.array([[bias[name] for name in row] for row in filters]).T
    taus, arrived = charge / leaks * [12.5, 12.5, 12.5, 12.5, 2], []
    weights[:4] *= 1 - np.exp(-PULSE / taus[:4])

    def slope(t, y):
        i = np.zeros(5)
        for when, kind in arrived:
            i[kind] += gains[kind] / leaks[kind] * weights[kind] * np.exp((when - t) / taus[kind])
        membrane = max(y[0], 1)
        load = leak + i[4] + i[2] - 100 * expit((membrane - 1000) / 20)
        drive = max(i[0] + i[1] - i[3] + bias["IF_DC_P"], 0)
        change = gain / leak * (drive - load) - load * membrane / leak
        change /= charge / leak * (1 + gain / membrane)
        return [change if y[0] > 1 else max(change, 0)]

    def fires(t, y):
        return y[0] - 2000

    fires.terminal = True
    now, membrane, spikes = 0.0, 1.0, []
    for until, kind in [*inputs, (end, 0)]:
        while now < until:
            run = solve_ivp(slope, (now, until), [membrane], events=fires, rtol=1e-7, atol=1e-7)
            now, membrane = run.t[-1], run.y[0, -1]
            if run.status == 1:
                spikes.append(now)
                arrived.append((now, 4))
                now, membrane = now + REFRACTORY_Q * 1e12 / bias["IF_RFR_N"], 1.2
        arrived.append((until, kind))
    return np.array(spikes)


@pytest.mark.parametrize("tau", [0.3e-3, 1e-3, 5e-3, 50e-3])
@pytest.mark.parametrize("inhibition", [GABA_A, GABA_B])
def test_spike_times_match_an_ode_solver(tau, inhibition):
    leak = Q / tau
    biases = core(IF_TAU1_N=leak, IF_THR_N=400e-12, IF_RFR_N=59 * leak)
    biases |= {name: nearest_bias(leak) for name in ("IF_AHTAU_N", "IF_AHTHR_N", "IF_AHW_P")}
    for kind, speed, weight in zip(Synapse, (2, 1, 2, 1), (36, 12, 1, 4), strict=True):
        currents = (12.5 * speed * leak, 12.5 * speed * leak, weight * leak * tau / speed / PULSE)
        biases |= dict(zip(SYNAPSE_BIASES[kind], map(nearest_bias, currents), strict=True))
    kinds = np.array([AMPA, NMDA, AMPA, inhibition] * 4)
    intervals = np.full(16, round(tau / 3 * 1e5))
    board = ideal({5: [(1 + kind, kind) for kind in Synapse]}, biases)
    board.play(batch([*(kinds + 1), 9], [*intervals, 60000], multiplier=900))
    start = board.now()
    board.wait(10 * tau)
    inputs = list(zip(start + np.cumsum(intervals) * 1e-5, kinds, strict=True))
    expected = solved(biases, inputs, board.now())
    assert len(expected) >= 4
    assert board.read().stamps * 1e-6 == pytest.approx(expected, abs=max(15e-6, tau / 200))


def test_a_steady_current_fires_as_the_solver_says():
    biases = core(IF_TAU1_N=5e-12, IF_THR_N=20e-12, IF_DC_P=1e-9, IF_RFR_N=210e-12)
    board = ideal({1: []}, biases)
    board.wait(0.2)
    expected = solved(biases, [], 0.2)
    assert len(expected) >= 5
    assert board.read().stamps * 1e-6 == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize(
    ("biases", "alone", "driven"),
    [
        (QUIET, 0, 0),
        (STEADY, 64, 64),
        (QUIET | {"IF_DC_P": (2, 30)}, 64, 64),
        (DRIVEN, 0, 64),
        (DRIVEN | {"IF_THR_N": (4, 80), "PS_WEIGHT_EXC_F_N": (6, 80)}, 0, 64),
    ],
)
def test_it_fires_and_rests_as_boards_do_under_published_settings(biases, alone, driven):
    board = ideal({neuron: [(7, AMPA)] for neuron in range(1, 65)}, biases, mismatch=0.2)
    board.wait(0.05)
    assert len(set(board.read().neurons)) == alone
    assert len(set(heard(board, batch([7] * 10, [5000] * 10), 0.05).neurons)) == driven


def test_the_known_settings_fire_as_the_solver_says():
    board = ideal({1: []}, STEADY)
    board.wait(0.02)
    assert board.read().stamps * 1e-6 == pytest.approx(solved(STEADY, [], 0.02), rel=5e-3)


def test_the_generator_loads_then_plays_twice_unless_stopped():
    board = ideal({1: [(7, AMPA)]})
    board.play(batch([7, 7], [100, 300], multiplier=900))
    start = board.now()
    assert start == pytest.approx(1.02e-3)
    board.wait(3600)  # which takes no time, at rest
    assert board.read().stamps - start * 1e6 == pytest.approx([1000, 4000, 5000, 8000], abs=15)
    assert len(heard(board, batch([7, 7], [1000, 3000]), 0.0045).stamps) == 2


@pytest.mark.parametrize(
    "events",
    [
        batch([0], [1]),
        batch([1024], [1]),
        batch([1], [65535]),
        batch([1], [-1]),
        batch([1] * 32767, [1] * 32767),
        batch([1], [1], mask=16),
        batch([1], [1], chip=4),
        batch([1], [1], multiplier=1001),
    ],
)
def test_the_generator_refuses_what_it_cannot_hold(events):
    with pytest.raises(SpikelineError, match="refuses"):
        ideal({1: []}).play(events)


def test_events_reach_only_their_chip_cores_and_tag():
    board = ideal({1: [(7, AMPA)], 2: [(8, AMPA)], 257: [(7, NMDA)], 1025: [(7, AMPA)]})
    assert heard(board, batch([7], [1000], mask=1)).neurons.tolist() == [1]
    assert heard(board, batch([7], [1000], mask=2)).neurons.tolist() == [257]
    assert heard(board, batch([7], [1000], chip=1)).neurons.tolist() == [1025]


def test_tags_alias_between_chips_and_tag_0_drives_unused_synapses():
    synapses = {1024: [(9, AMPA)], 1027: [(8, AMPA)], 256: [(3, AMPA)] * 64, 257: []}
    board = ideal(synapses, routes={1024: [(0, 2)], 1027: [(0, 2)]})
    assert set(heard(board, batch([8], [1000], chip=1)).neurons) == {1027, 256}
    assert set(heard(board, batch([9], [1000], chip=1)).neurons) == {1024, 257}


def dc_rates(neurons, **settings):
    biases = core(IF_TAU1_N=20e-12, IF_THR_N=1e-9, IF_DC_P=1e-9, IF_RFR_N=1.5e-9)
    board = ideal({neuron: [] for neuron in neurons}, biases, **settings)
    board.wait(0.1)
    return board, np.bincount(board.read().neurons, minlength=256)


def test_mismatch_is_fixed_by_the_seed_and_the_id():
    rates = dc_rates(range(256), mismatch=0.2)[1]
    assert 0.1 < rates.std() / rates.mean() < 0.3
    assert dc_rates(range(9, 30), mismatch=0.2)[1][9:30] == pytest.approx(rates[9:30], abs=1)
    assert (dc_rates(range(256), mismatch=0.2, seed=1)[1] != rates).mean() > 0.8


def test_silence_stops_only_the_chosen():
    board, _ = dc_rates([1, 2])
    board.silence([1])
    board.wait(0.1)
    assert set(board.read().neurons) == {2}


def test_transport_delays_reorders_loses_and_wraps():
    settings = {"delay": 0.005, "jitter": 0.002, "loss": 0.25, "first_stamp": STAMP_WRAP - 50_000}
    board = ideal({1: [(7, AMPA)]}, **settings)
    board.play(batch([7] * 500, [500] * 500))
    board.wait(0.0054)
    assert not len(board.read().stamps)
    board.wait(1)
    stamps = board.read().stamps
    assert 700 < len(stamps) < 800
    assert stamps.min() < 2000
    assert STAMP_WRAP - 2000 < stamps.max() < STAMP_WRAP
    assert (np.diff((stamps + 50_000) % STAMP_WRAP) < 0).sum() > 20


def test_bad_settings_and_configurations_are_refused():
    for setting in ("loss=2", "seed=-1", "current_error=0", "mismatch=nan", "delay=-1ms", "x=2"):
        with pytest.raises(InputError):
            open_device(f"emulator?{setting}")
    with pytest.raises(SpikelineError, match="number of synapses"):
        ideal({1: [(1, AMPA)] * 65})
    with pytest.raises(SpikelineError, match="coarse"):
        ideal({1: []}, QUIET | {"IF_DC_P": (8, 0)})
