import numpy as np
import pytest

from nodes._fitting.decoys import fit_decoys

LIMIT = 10


def refused(rare):
    """The shares of a rare class and of new decoys that lie beyond the edge."""
    rng = np.random.default_rng(0)
    usual, (decoys, new) = rng.normal(0, 1, (5000, 4)), rng.normal(6, 1, (2, 1000, 4))
    values, classes = np.vstack([usual, rare]), np.repeat([0, 1], [len(usual), len(rare)])
    arrays, likeness, _ = fit_decoys(
        values, decoys, np.arange(len(values)) % 5, classes, LIMIT, 0.01
    )
    logs = new @ arrays["decoy_codes"][0] * arrays["decoy_gain"] + arrays["decoy_bias"]
    return np.mean(likeness[classes == 1] > LIMIT), np.mean(logs > np.log(LIMIT))


def test_a_class_that_is_like_the_decoys_is_spared():
    own, _ = refused(np.random.default_rng(1).normal(6, 1, (100, 4)))
    assert own == pytest.approx(0.05, abs=0.011)


def test_a_few_stray_examples_of_a_rare_class_do_not_let_the_decoys_in():
    rare = np.random.default_rng(1).normal(0, 1, (100, 4))
    rare[:7] += 6
    own, decoys = refused(rare)
    assert own <= 0.1 and decoys > 0.98
