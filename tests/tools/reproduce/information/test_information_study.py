import numpy as np
import orjson
import pytest

from runtime.errors import InputError
from tools.reproduce import information, output
from tools.reproduce.information import tasks
from tools.reproduce.report import Settings


@pytest.fixture(scope="module")
def report():
    return information.run(Settings(quick=True))


def test_tuned_thresholds_carry_more_than_random_ones_at_every_size(report):
    found = orjson.loads(output.as_json("information", 0, True, report))
    assert [len(found[key]) for key in ("bits", "accuracy", "random_accuracy")] == [5, 5, 5]
    assert np.all(np.greater(found["bits"], found["random_bits"]))
    for key in ("bits", "accuracy", "streaming_accuracy"):
        assert found[key][-1] > found[key][0]
    assert found["streaming_accuracy"][-1] > 0.5


def test_the_figure_is_written(report, tmp_path):
    pytest.importorskip("matplotlib")
    output.write_files(tmp_path, "information", "{}", report)
    assert (tmp_path / "information-sizes.png").read_bytes().startswith(b"\x89PNG")


def test_training_and_testing_share_no_waveform():
    task = tasks.simulated("action_potentials", 0, 50, 50)
    assert len({w.samples.tobytes() for w in (*task.training, *task.test)}) == 100


def test_heartbeats_are_found_from_the_parent_folder_too(shared_data):
    pytest.importorskip("wfdb")
    near, far = tasks.heartbeats(shared_data / "heartbeats"), tasks.heartbeats(shared_data)
    assert len(near.test) == len(far.test) > 1000
    assert {"N", "V"} <= {beat.label for beat in near.training}
    assert near.test[0].samples.shape == (234, 1)


def test_a_folder_without_records_is_named(tmp_path):
    with pytest.raises(InputError, match="no records there"):
        information.run(Settings(data=tmp_path))
