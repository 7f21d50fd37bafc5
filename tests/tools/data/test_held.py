import numpy as np
import pytest

from runtime.graph.input import GraphInput
from runtime.io.array_source import ArraySource
from runtime.io.source import Gap, SourceRequest
from tools.data.folder_inspection import inspect_data
from tools.data.held import SparseBlock, compact
from tools.data.labels import Labels
from tools.data.recordings import Recording
from tools.data.take import Choices
from tools.data.take_recorder import faults_of
from tools.design import survey
from tools.progress import SILENT
from tools.training.input_survey import longest_pause

SPIKES = GraphInput(rate=100, channels=32, kind="spikes")


def counts(seed, ticks=400, rate=0.05):
    return np.random.default_rng(seed).poisson(rate, (ticks, 32)).astype(np.float32)


@pytest.mark.parametrize(("rate", "is_sparse"), [(0, True), (0.2, True), (3, False)])
def test_held_spikes_come_back_as_they_were(rate, is_sparse):
    rows = counts(0, rate=rate)
    held = compact(np.asfortranarray(rows), SPIKES)
    assert isinstance(held, SparseBlock) == is_sparse
    assert np.array_equal(next(ArraySource("x", 100, held).blocks()), rows)


def test_one_long_recording_does_not_fill_the_designers_sample(monkeypatch):
    monkeypatch.setattr(survey, "MOST_HELD", 400 * 32)
    made = [
        Recording.in_memory(f"{n}", 100, counts(n), Labels.whole("ab"[n % 2])) for n in range(6)
    ]
    sample = survey.survey(made, "auto", SILENT)[2]
    assert [each.name for each in sample] == list("012345")


@pytest.mark.parametrize("blocks", [1, 7, 400])
def test_a_pause_is_measured_across_blocks_and_within_its_span(blocks):
    rows = np.zeros((400, 32), np.float32)
    rows[[10, 12, 75, 76, 210, 273, 399], 0] = 1
    spans = Labels(np.array([0.0, 2.0]), np.array([1.0, 3.0]), ["a", "b"])
    parts = [*np.array_split(rows, blocks), Gap(5)]
    recording = Recording.in_memory("x", 100, rows).holding(100, parts, spans)
    assert longest_pause(SPIKES, [recording]) == 2 * 63


def test_a_folder_of_events_is_inspected_as_it_is_trained(tmp_path):
    for n in range(4):
        times = np.sort(np.random.default_rng(n).uniform(0, 2, 300))
        (folder := tmp_path / "ab"[n % 2]).mkdir(exist_ok=True)
        rows = "".join(f"{time:.5f},{at % 6}\n" for at, time in enumerate(times))
        (folder / f"{n}.csv").write_text("t,unit\n" + rows)
    report = inspect_data(str(tmp_path), SourceRequest(), Choices(), False)
    assert (report["format"], report["rate"]) == ("spike events of 6 units", 1000)
    assert not report["odd_files"] and report["classes"][0]["seconds"] == pytest.approx(4, abs=0.1)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_one_sided_sensor_at_rest_is_not_clipped(sign):
    press = np.maximum(np.sin(np.linspace(-0.3, 3.5, 500)), 0).astype(np.float32)[:, None]
    assert not list(faults_of([sign * press], ["f"]))
    assert list(faults_of([sign * press.clip(0, 0.5)], ["f"])) == ["clipped in f"]
