import json

import numpy as np
import pytest

from runtime.errors import InputError
from runtime.graph.validation import load_graph
from tests.conftest import ROOT
from tools.stimuli.demo import Demo
from tools.stimuli.event_demos import recordings
from tools.tuning.delta_rule import best_delta
from tools.tuning.evolution import Generation, evolve
from tools.tuning.journal import Journal
from tools.tuning.knobs import Knob


def test_evolution_climbs_to_a_known_optimum_and_keeps_weights_whole_and_in_range():
    goal = np.random.default_rng(0).integers(0, 9, (2, 8))
    knobs = [Knob("tau", 0.1), Knob("order", 2), Knob("w", np.zeros((2, 8)), 0, 8)]

    def score(candidates):
        return [
            -abs(np.log(c["tau"] / 0.02)) - abs(c["order"] - 5) - np.abs(c["w"] - goal).mean()
            for c in candidates
        ]

    start = {knob.name: knob.start for knob in knobs}
    *_, last = evolve(knobs, score, Generation(0, start, score([start])[0]), 300, seed=1)
    assert (last.best["tau"], last.best["order"]) == (pytest.approx(0.02, rel=0.05), 5)
    assert np.abs(last.best["w"] - goal).mean() < 0.3
    assert set(last.best["w"].ravel()) <= set(range(9))


def test_the_delta_rule_keeps_distances_and_minds_saturation():
    stream = recordings(Demo("sinusoid", count=40), 5000, "train")
    free, correlation = best_delta(load_graph("one_spike"), "adm", stream)
    assert correlation > 0.9998
    # With one spike a tick, as in the paper, a small step cannot follow the steepest slope.
    limited, _ = best_delta(load_graph("one_spike", {"adm.max_spikes": 1}), "adm", stream)
    assert free < 0.3 < limited


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_journal_opens(version):
    state = Journal(ROOT / f"tests/samples/tuning_v{version}.json", "digest").read()
    assert (state.number, state.score, state.best["lif.weights"].shape) == (3, 0.9, (2, 2))


@pytest.mark.parametrize(("version", "cause"), [(3, "from a later release"), (None, "is damaged")])
def test_a_journal_that_cannot_be_read_is_not_replaced(tmp_path, version, cause):
    stored = json.loads((ROOT / "tests/samples/tuning_v2.json").read_text())
    (tmp_path / "j").write_text(json.dumps(stored | {"version": version, "finished": True}))
    with pytest.raises(InputError, match=cause):
        Journal(tmp_path / "j", "digest").read()
