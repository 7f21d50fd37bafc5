import itertools

import numpy as np
import pytest

from runtime.io.source import SourceRequest
from tools.stimuli.demo import demo_recordings
from tools.stimuli.events import labelled_stream
from tools.stimuli.families import FAMILIES
from tools.stimuli.waveforms import KINDS, waveforms


def drawn(name, count, seed=0, snr=None):
    return list(itertools.islice(waveforms(KINDS[name], KINDS[name].rate, [seed], snr), count))


@pytest.mark.parametrize(
    ("name", "classes", "ticks"), [("pulse_waves", 13, 400), ("action_potentials", 20, 79)]
)
def test_classes_keep_their_shapes_across_seeds_and_overlap(name, classes, ticks):
    known, new = drawn(name, 600), drawn(name, 300, seed=1)
    labels = sorted({w.label for w in known})
    assert (len(labels), known[0].samples.shape) == (classes, (ticks, 1))
    means = np.array([np.mean([w.samples for w in known if w.label == k], 0) for k in labels])
    nearest = [labels[((means - w.samples) ** 2).sum(axis=(1, 2)).argmin()] for w in new]
    assert 0.5 < np.mean([w.label == k for w, k in zip(new, nearest, strict=True)]) < 0.99


def test_labels_cover_the_waveforms_and_nothing_else():
    recording = labelled_stream("test", drawn("pulse_waves", 5), 500)
    with recording.open() as source:
        samples = np.concatenate(list(source.blocks()))[:, 0]
    edges = np.flatnonzero(np.diff(samples != 0)) + 1
    assert np.allclose(edges[::2] / 500, recording.labels.starts)
    assert np.allclose(edges[1::2] / 500, recording.labels.ends)


def test_noise_fills_the_gaps_at_the_level_asked_for():
    clean, noisy = drawn("pulse_waves", 100), drawn("pulse_waves", 100, snr=20)
    ratio = np.concatenate([w.gap for w in noisy]).std() / np.sqrt(
        np.mean([w.samples**2 for w in clean])
    )
    assert ratio == pytest.approx(0.1, rel=0.1)


def test_mixed_families_are_classes_even_where_only_one_was_drawn():
    (stream,) = demo_recordings("families?count=1", SourceRequest(5000, 1), "test")
    assert stream.labels.classes[0] in FAMILIES and stream.labels.targets is None
