import numpy as np
import pytest

from runtime.errors import InputError
from runtime.io.events.summary import summarise_events
from runtime.io.files.formats import open_file
from runtime.io.source import SourceRequest

PAIRS = np.array([[0.003, 2], [0.0061, 0], [0.007, 0]])


@pytest.fixture
def counts(tmp_path):
    def counts(content, channels=3, **request):
        path = tmp_path / "events.npy"
        path.write_text(content) if isinstance(content, str) else np.save(path, content)
        with open_file(path, SourceRequest(1000.0, channels, kind="spikes", **request)) as source:
            return np.concatenate(list(source.blocks()))

    return counts


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("t,unit\n0.003,2\n0.0061,0\n0.007,0\n", {}),
        ("Trial 4\n\nNeuron;Time (ms);\n2;3;\n\n0;6,1;\n0;7;", {}),
        ("time\taddr\nus\t\n3000\t2\n6100\t0\n7000\t0\n", {}),
        ("# sender time_ms\n2 3\n0 6.1\n0 7\n", {}),
        ("tick,unit\n3,2\n7,0\n7,0\n", {}),
        ("0.003,2\n0.0061,0\n0.007,0\n", {}),
        ("who,when\n2,30\n0,61\n0,70\n", {"columns": ("when", "who"), "rate": 1e4}),
        ("a,b,c\n" + "0,0,0\n" * 3 + "0,0,1\n" + "0,0,0\n" * 3 + "2,0,0\n", {}),
        (PAIRS, {}),
        (np.asfortranarray(PAIRS, np.float32), {}),
        (np.array([(2, 3000), (0, 6100), (0, 7000)], [("x", "u2"), ("t", "i8")]), {"rate": 1e6}),
    ],
)
def test_layouts(counts, content, options):
    expected = np.zeros((8, 3))
    expected[3, 2], expected[7, 0] = 1, 2
    assert counts(content, **options).tolist() == expected.tolist()


@pytest.mark.parametrize(
    ("content", "channels", "message"),
    [
        ("t,unit\n0.1,0\n0.2,3\n", 3, "line 3: unit 3 is out of range"),
        ("t,unit\n0.1,0\n0.2,1.5\n", 3, "line 3: unit 1.5 is not a whole"),
        ("t,unit\n0.2,0\n\n0.1,1\n", 3, "line 4: time runs backwards"),
        ("t,unit\n-0.2,0\n", 3, "line 2: .* before 0"),
        ("t,unit\n1700000000.5,0\n", 3, "line 2: .* silent ticks"),
        ("t,unit\n100,0\n200,1\n", 3, "no unit"),
        ("0,1\n1,0\n2,1\n", 2, "may be times and units"),
        ("t,x\n0.001,1\n0.002,0\n", 1, "units or spike counts"),
        ("t,node,unit\n0.1,a,0\n0.2,b,0\n", 3, "--columns NODE"),
        ('{"t": 0.1, "unit": "a"}\n', 3, "line 1: a spike needs"),
        ('[\n{"t": 0.1, "unit": 0}\n]', 3, "JSON array"),
        (PAIRS[::-1], 3, "row 2: time runs backwards"),
    ],
)
def test_refusals(counts, content, channels, message):
    with pytest.raises(InputError, match=message):
        counts(content, channels)


def test_counts_of_two_units_are_not_taken_for_events(counts):
    table = [[0, 1], [2, 0], [0, 0]]
    assert counts(np.array(table), 2).tolist() == table
    assert counts("0,1\n2,0\n0,0\n", 2).tolist() == table


def test_a_duration_adds_silence(counts):
    rows = counts(PAIRS, duration=50.0)
    assert (len(rows), rows.sum()) == (50_000, 3)


def test_a_table_is_read_in_the_encoding_that_was_named(tmp_path):
    path, names = tmp_path / "events.csv", ("Время", "Нейрон")
    path.write_text(",".join(names) + "\n0.003,2\n", encoding="cp1251")
    request = SourceRequest(1000.0, 3, names, kind="spikes", encoding="cp1251")
    with open_file(path, request) as source:
        assert np.argwhere(np.concatenate(list(source.blocks()))).tolist() == [[3, 2]]


@pytest.mark.parametrize(
    ("text", "summary"),
    [
        ("t_ms,neuron\n1,0\n250,7\n", {"events": 2, "units": 8, "seconds": 0.25}),
        ("tick,unit\n1,0\n250,7\n", {"events": 2, "units": 8, "seconds": None}),
        pytest.param(str([1] * 100_000), None, id="long JSON"),
        ("t_ms,x\n1,0\n2,7\n", None),
        ("t_ms,id,value\n1,0,3\n2,0,4\n", None),
    ],
)
def test_with_no_graph_only_plain_events_are_taken_for_events(tmp_path, text, summary):
    (tmp_path / "a.csv").write_text(text)
    assert summarise_events(tmp_path / "a.csv", SourceRequest()) == summary
