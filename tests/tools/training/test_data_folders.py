from pathlib import Path

import numpy as np
import pytest

from runtime.graph.validation import load_graph
from runtime.io.source import SourceRequest
from tools.data.finding import find_recordings
from tools.training.trainer import train

REQUEST = SourceRequest(1000, 1)


def test_every_recording_is_found_and_an_empty_label_is_reported(tmp_path, caplog):
    wanted = ["a/1.aiff", "a/2.ogg", "a/notes.wav", "b/1.dat", "b/2.LOG", "c/100.hea"]
    for name in [*wanted, "a/notes.txt", "a/capture.log", "c/100.dat", "d/1.pdf"]:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    found = find_recordings(str(tmp_path), REQUEST, "train")
    assert [Path(r.name).relative_to(tmp_path).as_posix() for r in found] == wanted
    assert f"{tmp_path / 'd'} holds no recording" in caplog.text


@pytest.mark.parametrize(("delta", "silent"), [(0.1, False), (50, True)])
def test_training_on_no_spikes_says_so(tmp_path, caplog, delta, silent):
    for speed in (1, 2):
        (tmp_path / str(speed)).mkdir()
        np.save(tmp_path / str(speed) / "x.npy", np.sin(np.arange(1000) * speed / 20))
    nodes = {
        "adm": {"type": "adm", "in": "input", "delta": delta},
        "counts": {"type": "count", "in": "adm", "window": 0.1},
        "answer": {"type": "readout", "in": "counts"},
    }
    graph = load_graph({"input": {"rate": 1000}, "nodes": nodes, "outputs": ["answer"]})
    train(graph, find_recordings(str(tmp_path), REQUEST, "train"))
    assert ("can only guess" in caplog.text) == silent
