"""Labels as other programs save them."""

import json

import numpy as np
import pytest
import soundfile

from runtime.io.source import SourceRequest
from tools.data.finding import find_recordings

SPANS = [(0.1, 0.9), (1.1, 1.9), (2.1, 2.9)]


@pytest.fixture
def labels_of(tmp_path):
    def labels_of(text, name="a.labels.txt", saved_as="utf-8", exact=False, **request):
        soundfile.write(tmp_path / "a.wav", np.zeros(300), 100)
        (tmp_path / name).write_bytes(text.encode(saved_as))
        [found] = find_recordings(str(tmp_path), SourceRequest(**request), "train", exact=exact)
        assert list(zip(found.labels.starts, found.labels.ends, strict=True)) == SPANS
        return list(found.labels.classes)

    return labels_of


def rows(*labels, form="{a}\t{b}\t{x}\n"):
    spans = enumerate(zip(SPANS, labels, strict=True), 1)
    return "".join(form.format(n=n, a=a, b=b, x=x) for n, ((a, b), x) in spans)


def test_spellings_are_one_class_unless_kept_apart(labels_of, caplog):
    assert labels_of(rows("Slow", "fast", "slow")) == ["slow", "fast", "slow"]
    assert "'Slow' is read as 'slow'" in caplog.text
    assert labels_of(rows("Slow", "fast", "slow"), exact=True) == ["Slow", "fast", "slow"]


@pytest.mark.parametrize(
    ("page", "words"), [("cp1251", ["тихо", "быстро", "тихо"]), ("gbk", ["走", "跑", "走"])]
)
def test_a_code_page_can_be_named(labels_of, caplog, page, words):
    assert labels_of(rows(*words), saved_as=page, encoding=page) == words
    assert labels_of(rows(*words), encoding=page) == words and not caplog.text


@pytest.mark.parametrize("name", ["a.labels.txt", "a.Table.1.selections.txt"])
def test_ravens_tables(labels_of, name):
    header = (
        "Selection\tView\tChannel\tBegin File\tBegin Time (s)\tEnd Time (s)\tLow Freq (Hz)\tCall\n"
    )
    form = "".join(
        f"{{n}}\t{view} 1\t1\ta.wav\t{{a}}\t{{b}}\t80.5\t{{x}}\n"
        for view in ("Waveform", "Spectrogram")
    )
    assert labels_of(header + rows("owl", "wren", "owl", form=form), name) == ["owl", "wren", "owl"]


@pytest.mark.parametrize("listed", [True, False])
def test_an_edge_impulse_export(tmp_path, listed):
    sample = {"interval_ms": 10, "sensors": [{"name": "x", "units": "g"}], "values": [1, 2, 3, 4]}
    spans = [
        {"startIndex": 0, "endIndex": 1, "label": "up"},
        {"startIndex": 2, "endIndex": 3, "label": "down"},
    ]
    labels = {
        "training/idle.1.json": {"type": "label", "label": "at rest"},
        "training/wave.2.json": {"type": "multi-label", "labels": spans},
        "testing/idle.3.json": {"type": "label", "label": "at rest"},
    }
    for name in labels:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(json.dumps({"payload": sample}))
    if listed:
        files = [{"path": path, "label": label} for path, label in labels.items()]
        (tmp_path / "info.labels").write_text(json.dumps({"version": 1, "files": files}))

    def found(folder, purpose):
        recordings = find_recordings(str(folder), SourceRequest(), purpose)
        return [(list(r.labels.classes), r.labels.ends.tolist()) for r in recordings]

    idle = (["at rest" if listed else "idle"], [np.inf])
    wave = (["up", "down"], [0.02, 0.04]) if listed else (["wave"], [np.inf])
    assert found(tmp_path, "train") == found(tmp_path / "training", "test") == [idle, wave]
    assert found(tmp_path, "test") == [idle]
