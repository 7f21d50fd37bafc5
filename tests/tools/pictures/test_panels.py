import numpy as np
import pytest

from runtime.streams import Stream


@pytest.mark.parametrize("highest", [1.3, 1.9, 8, 14, 40, 200, 1e6])
def test_a_detectors_scores_have_plain_numbers_on_their_axis(highest):
    axes = pytest.importorskip("matplotlib.figure").Figure(figsize=(5, 0.8)).subplots()
    from tools.pictures.panels import Score

    panel = Score("answer", Stream("frames", 1, 10.0))
    panel.scores.add(np.arange(9), np.geomspace(1.1, highest, 9)[:, None])
    panel.draw(axes, 9)
    low, high = axes.get_ylim()
    texts = [each.get_text() for each in axes.get_yticklabels(which="both")]
    shown = [float(text.replace("\N{MINUS SIGN}", "-")) for text in texts]
    assert 2 <= sum(low <= each <= high for each in shown) <= 9
