import pickle

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import Pipeline

from runtime.errors import InputError
from tools.exchange.sklearn import GraphTransformer

GRAPH = {
    "input": {"rate": 1000},
    "nodes": {
        "adm": {"type": "adm", "in": "input", "delta": "auto"},
        "counts": {"type": "count", "in": "adm", "window": "100 ms", "hop": "50 ms"},
        "answer": {"type": "readout", "in": "counts"},
    },
    "outputs": ["answer"],
}
Y = np.arange(24) % 2
HERTZ = 10 + 20 * Y + np.random.default_rng(0).uniform(0, 5, 24)
X = np.sin(2 * np.pi * HERTZ[:, None] * np.arange(400) / 1000)


def test_spikes_become_rates_whatever_the_length():
    ramps = [np.arange(n + 1) * 0.125 for n in (99, 399)]
    rows = GraphTransformer(GRAPH, "adm", settings={"adm.delta": 0.125}).fit_transform(ramps)
    assert rows == pytest.approx(np.array([[990, 0], [997.5, 0]]))


def test_only_fit_learns_and_a_pickle_keeps_it():
    fitted = GraphTransformer(GRAPH, "counts").fit(X)
    rows = fitted.transform(X[:, :, None])
    assert np.array_equal(fitted.transform([100 * X[0], X[1]])[1], rows[1])
    assert np.array_equal(pickle.loads(pickle.dumps(fitted)).transform(X), rows)
    assert clone(fitted).fit(10 * X).transform(X).sum() < rows.sum() / 5


def test_a_readout_classifies_or_regresses():
    fitted = GraphTransformer(GRAPH, summary="last").fit(X, Y)
    assert list(fitted.get_feature_names_out()) == ["answer_0", "answer_1"]
    assert np.array_equal(fitted.transform(X).argmax(axis=1), Y)
    assert GraphTransformer(GRAPH).fit_transform(X, HERTZ)[:, 0] == pytest.approx(HERTZ, abs=2)


def test_cross_validation_and_a_search_over_settings():
    model = Pipeline([("graph", GraphTransformer(GRAPH, "counts")), ("fit", RidgeClassifier())])
    assert cross_val_score(model, [x[: 300 + n] for n, x in enumerate(X)], Y, cv=3).min() == 1
    search = GridSearchCV(model, {"graph__adm__delta": [50, 0.1]}, cv=3).fit(X, Y)
    assert search.best_params_ == {"graph__adm__delta": 0.1}
    assert list(search.cv_results_["mean_test_score"]) == [0.5, 1]


def test_bad_input_is_named():
    with pytest.raises(InputError, match="give y"):
        GraphTransformer(GRAPH).fit(X)
    with pytest.raises(InputError, match="did you mean 'counts'"):
        GraphTransformer(GRAPH, "count").fit(X)
    fitted = GraphTransformer(GRAPH, "counts").fit(X)
    with pytest.raises(InputError, match=r"X\[1\] is too short"):
        fitted.transform([X[0], X[1, :20]])
    with pytest.raises(InputError, match=r"X\[0\] has shape"):
        fitted.transform(np.zeros((2, 9, 3)))
