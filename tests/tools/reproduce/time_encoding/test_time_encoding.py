import pytest

from tools.reproduce.report import Settings
from tools.reproduce.time_encoding import networks, run


@pytest.fixture(scope="module")
def report():
    return run(Settings(seed=3, quick=True))


def test_every_network_is_recovered(report):
    assert report.headline["failures"] == 0
    assert report.headline["one_layer_error"] < 1e-8
    assert report.headline["two_layer_error"] < 1e-4
    assert report.headline["streaming_error"] < 1e-3


@pytest.mark.parametrize(("table", "enough"), [("one_layer_count", 21), ("two_layer_count", 0)])
def test_the_error_falls_at_the_count_that_theory_gives(report, table, enough):
    for count, plain, *_ in report.tables[table].rows:
        assert plain < -8 if count >= enough else plain > -3


def test_a_refusal_counts_as_an_error_of_one(report):
    assert report.tables["two_layer_exposure"].rows[0] == [0.5, 0, 0, 0, 0, 5]


def test_wrong_weights_show_in_the_error():
    net = networks.TwoLayer([0])
    net.first = net.first[:, ::-1]  # not a symmetry unless the second layer is swapped too
    assert net.error() > 0.01
    net.second = net.second[::-1]
    assert net.error() < 1e-8
