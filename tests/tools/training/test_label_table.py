import pytest

from runtime.errors import InputError
from tests.conftest import ROOT
from tools.data.label_table import read_label_table


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "t.csv").write_bytes(text.encode(encoding))
        return read_label_table(tmp_path / "t.csv")

    return read


def test_the_stored_sample():
    tables = read_label_table(ROOT / "tests/samples/labels_v1/labels.csv")
    a = tables["a.wav"]
    assert list(tables) == ["b.wav", "a.wav"]
    assert (a.starts.tolist(), a.ends.tolist()) == ([0.5, 2, 4], [0.9, 2.4, 4.75])
    assert a.classes == ["café", "NA", "press, hard"]
    assert a.names == ("force", "depth")
    assert a.targets.tolist() == [[0.75, 2], [2, 1500], [12.5, -0.5]]
    assert [place.rpartition(":")[2] for place in a.places] == ["4", "5", "3"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "start,end,label\n0.5,1.5,a\n61,62.25,b c\n",
        "Start;End;Label;\r\n61;62,25;b c;\r\n;;;\r\n0,5;1,5;a;\r\n",
        "0.500000\t1.500000\ta\n\\\t100.0\t200.0\n61.000000\t62.250000\tb c\n",
        'My labels, 2024\n\n# checked\nlabel,end,start\na,1.5,0.5\n# later\n"b c",62.25,61',
        "start (ms),end (ms),class\n500,1500,a\n61000,62250,b c\n",
        "start,end,class\nms,ms,\n500,1500,a\n61000,62250,b c\n",
        "Start Time（Milliseconds）,End Time,class\n500,1500,a\n61000,62250,b c\n",
        "start_ms|end_ms|class|notes\n500|1500|a|unsure\n61000|62250|b c|\n",
        "from,to,what\n0:00.5,0:01.5,a\n00:01:01,1:02.25,b c\n",
        '# start end label\n0.5  1.5 a\n# 2 3 x\n61 62.25 "b c"\n',
        ",start,end,label\n0,0.5,1.5,a\n1,61,62.25,b c\n",
        "onset\tduration\ttrial_type\n0.5\t1\ta\n61\t1.25\tb c\n",
        "sep=;\nAnfang;Ende;Art\n500 ms;1,5 s;a\n61 s;62,25 s;b c\n",
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(read, text, encoding):
    labels = read(text, encoding)[None]
    assert (labels.starts.tolist(), labels.ends.tolist()) == ([0.5, 61], [1.5, 62.25])
    assert (labels.classes, labels.targets) == (["a", "b c"], None)


def test_labels_stay_text(read):
    text = 'label,start,end\n#1,0,1\nNA,1,2\n01,2,3\n"a ""b"", c",3,4\n1,4,5\n'
    assert read(text)[None].classes == ["#1", "NA", "01", 'a "b", c', "1"]


def test_one_column_of_numbers_is_both_labels_and_a_target(read):
    labels = read("0,1,01\n1,2,2.50\n")[None]
    assert (labels.classes, labels.names) == (["01", "2.50"], ("target 1",))
    assert labels.targets.tolist() == [[1], [2.5]]


def test_several_columns_of_numbers_are_targets(read):
    labels = read("start;end;offset;duration\n0;1;2,5;3\n")[None]
    assert (labels.classes, labels.names) == (None, ("offset", "duration"))
    assert labels.targets.tolist() == [[2.5, 3]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "t.csv: no labels"),
        ("start,end,label\n\n", "t.csv: no labels"),
        ("start,end,label\n0,1,a\n3,2,b\n", "t.csv:3: the end, 2 s, is before the start, 3 s"),
        ("start,end,label\nx,1,a\n1,2,b\n", "t.csv:2, column 1 'start': 'x' is not a number"),
        ("x,1,a\n1,2,b\n", "t.csv:1, column 1: 'x' is not a number"),
        ("start,end,label\n0,1,a\n1,2\n", "t.csv:3, column 3 'label': the cell is empty"),
        ("start,end,x,y\n0,1,2,3\n1,2,NA,3\n", "t.csv:3, column 3 'x': 'NA' is not a number"),
        ("start,end,label\n0,inf,a\n", "t.csv:2, column 2 'end': 'inf' is not a number"),
        ("start,end,label\n0,1,a, b\n", "t.csv:2: 4 cells, where the table has 3"),
        ("start,end\n0,1\n", "t.csv:2: there is no label"),
        ("start_sample,end_sample,label\n0,1,a\n", "'sample' is not a unit of time"),
        ("start,end,x,x\n0,1,2,3\n", "two columns are named 'x'"),
    ],
)
def test_mistakes_are_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(("unit", "seconds"), [("msec", 0.002), ("Seconds", 2), ("(µs)", 2e-6)])
def test_a_row_of_units_takes_any_spelling(read, unit, seconds):
    labels = read(f"start,end,label\n{unit},{unit},\n1,2,tap\n")[None]
    assert labels.ends.tolist() == [seconds]
