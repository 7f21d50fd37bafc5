import tracemalloc
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from runtime.decoding import read_text
from runtime.errors import InputError
from runtime.io.files.formats import open_file
from runtime.io.source import Gap, SourceRequest
from runtime.io.text import lines as text_lines
from runtime.io.text.dialect import Dialect, detect_decimal, detect_separator
from runtime.quantities import DAY, MONTH

NAN = float("nan")
SIGNAL = [1.5, -2.25, 3.0, 0.5]
TIMES = ["0", "0.01", "0.02", "0.03"]


def read_path(path, channels=1, graph_rate=7.0, **request):
    """The rate, the samples, and each gap as (row that follows, ticks)."""
    samples, gaps = [], []
    with open_file(path, SourceRequest(graph_rate, channels, **request)) as source:
        for block in source.blocks():
            if isinstance(block, Gap):
                gaps.append((sum(map(len, samples)), block.ticks))
            else:
                assert block.dtype == np.float32 and block.shape[1] == channels
                samples.append(block)
    return source.rate, np.concatenate(samples).squeeze(), gaps


@pytest.fixture
def read(tmp_path):
    def read(text, *args, encoding="utf-8", **request):
        path = tmp_path / "log.csv"
        path.write_bytes(text if isinstance(text, bytes) else text.encode(encoding))
        return read_path(path, *args, **request)

    return read


def table(header, row="{t},{x}\n", times=TIMES):
    return header + "".join(row.format(t=t, x=x) for t, x in zip(times, SIGNAL, strict=True))


def timed(times, header="time (s),x\n"):
    return header + "".join(f"{t},{i % 7}.5\n" for i, t in enumerate(times))


COUNTED = [0, 1, 2, 3]
FORMS = {
    "plain": table("time,x\n"),
    "no header": table(""),
    "semicolons": table("Zeit (s);x\r\n", "{t};{x}\r\n").replace(".", ","),
    "quoted decimal commas": table("t,x\n", '"{t}","{x}"\n').replace(".", ","),
    "tabs and CR": table("t\tx\r", "{t}\t{x}\r"),
    "spaces": table("Time (s) Voltage (V)\n", "  {t}   {x}\n"),
    "comma and tab": table("", "{t},\t{x}\n"),
    "savetxt": table("# t x\n", "{t} {x}\n"),
    "title": table("Run 3, bench 2\n\nOperator,Ann\nt,x\n"),
    "empty rows": table("t,x\n,\n", "{t},{x}\n\n,\n"),
    "trailing separator": table("t,x,\n", "{t},{x},\n"),
    "units row": table("t,x\nms,V\n", times=[0, 10, 20, 30]),
    "unit in name": table("time_us,x\n", times=[0, 10000, 20000, 30000]),
    "millis": table("millis,x\n", times=[5, 15, 25, 35]),
    "unix ms": table("timestamp,x\n", times=[1700000000000 + 10 * i for i in COUNTED]),
    "pandas": table(",time,x\n", times=[f"{i},{i / 100}" for i in COUNTED]),
    "iso": table("when,x\n", times=[f"2024-03-01T10:00:00.0{i}0+01:00" for i in COUNTED]),
    "midnight": table("t,x\n", times=["23:59:59.98", "23:59:59.99", "00:00:00.00", "00:00:00.01"]),
    "date and clock": table("Date,Time,x\n", times=[f"01/02/2024,9:00:00.0{i}" for i in COUNTED]),
    "remarks": table("t,x,note\n", '{t},{x},"fine, so far"\n'),
    "footer": table("t,x\n") + "End of log\n",
    "power cut": table("t,x\n") + "0.0" + "\0" * 600,
    "stated rate": table("Sample rate: 0.1 kHz\nx\n", "{x}\n"),
    "rigol": table("X,CH1,Start,Increment,\nSequence,Volt,-1,1e-2,\n", "{t},{x},\n", COUNTED),
    "keysight": table("x-axis,1\nsecond,Volt\n"),
    "siglent": table("Record Length,Analog:4\nSample Interval,CH1:0.01\nSource,CH1\nSecond,Volt\n"),
    "saleae": table("Time [s],Channel 0\n"),
    "labview without X": table(
        "LabVIEW Measurement\t\n***End_of_Header***\nChannels\t1\nDelta_X\t0.01\n"
        "***End_of_Header***\nX_Value\tVolts\tComment\n",
        "\t{x}\n",
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_like_the_clean_one(read, form):
    rate, samples, gaps = read(FORMS[form])
    assert (rate, samples.tolist(), gaps) == (pytest.approx(100, rel=1e-4), SIGNAL, [])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_encodings(read, tmp_path, encoding):
    text = table("t (µs),Température\r\n", times=COUNTED)
    rate, samples, _ = read(text, encoding=encoding, columns=("température",))
    assert (rate, samples.tolist()) == (1e6, SIGNAL)
    assert read_text(tmp_path / "log.csv") == text.replace("\r", "")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1.5\n2\n", [1.5, 2]),
        ("x\n1,5\n2,5\n3,5\n", [1.5, 2.5, 3.5]),
        ("0,05\n1,5\n", [0.05, 1.5]),
        (",0\n0,1.5\n1,2.5\n2,4\n", [1.5, 2.5, 4]),
        ("sample,x\n1,5\n2,6\n3,4\n", [5, 6, 4]),
        ('x\n"1,234.5"\n"2,000"\n', [1234.5, 2000]),
        ('x\nNA\n1\n""\n#N/A\ninf\n\u22122\n', [NAN, 1, NAN, NAN, np.inf, -2]),
        ("n,x\n0,\n1,4\n2,\n3,5\n", [NAN, 4, NAN, 5]),
    ],
)
def test_values_without_a_time_take_the_graphs_rate(read, text, expected):
    rate, samples, _ = read(text)
    assert rate == 7
    np.testing.assert_array_equal(samples, np.float32(expected))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (b"", "empty"),
        (bytes(range(256)), "binary"),
        ("only,words\n", "no rows of numbers"),
        ("t,x\n0,1\n0.1,oops\n0.2,3\n", r"log.csv, line 3, column 2 'x': 'oops'"),
        ("t,x\n#DIV/0!,1\n0.1,2\n0.2,3\n0.3,1\n", "line 2, column 1"),
        ("t,x\n0,oops\n0.1,2\n0.2,3\n", "line 2, column 2"),
        ("t,x\n0,1.5\n0.1,2,5\n0.2,3\n0.3,1\n", "line 3: expected 2 cells"),
        ("x\n1\nreset\n2\n3\n", "line 3"),
        ("x\n1\nread error\n2\n3\n", "line 3"),
        ("t,a,b\n0,1,2\n0.1,2,1\n", "2 'a', 3 'b'.*--columns 2"),
        ("5,25\n3,75\n4,5\n", "two columns or one number"),
        ("a\tx\nq\t987\nq\t1,234\n", "thousands"),
        (table("time,x\n", times=COUNTED), "no unit.*--rate"),
        (table("time,x\n", times=[0, 0.1, 0.05, 0.2]), "line 4: time runs backwards"),
        (table("date,x\n", times=[f"01/0{i + 1}/2024" for i in COUNTED]), "day or the month"),
        pytest.param("1," * 200_000, "line 1: longer than the limit", id="long line"),
    ],
)
def test_bad_files_name_the_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_an_empty_column_is_a_channel_of_nan(read):
    _, samples, _ = read(table("t,x,y\n", "{t},{x},\n"), 2)
    np.testing.assert_array_equal(samples, [[x, NAN] for x in SIGNAL])


def test_rate_flag_sets_the_time_column_aside(read):
    rate, samples, gaps = read(table("time,x\n", times=[0, 9, 1, 2]), rate=50.0)
    assert (rate, samples.tolist(), gaps) == (50, SIGNAL, [])


@pytest.mark.parametrize(
    ("dates", "period"),
    [
        (["2023-11", "2023-12", "2024-01", "2024-02"], MONTH),
        (["2024-01-31", "2024-02-29", "2024-03-31", "2024-04-30"], MONTH),
        (["Nov 2023", "Dec 2023", "Jan 2024", "Feb 2024"], MONTH),
        (["30.01.2024", "31.01.2024", "01.02.2024", "02.02.2024"], DAY),
        (["1/1/24 11:00 PM", "1/2/24 12:00 AM", "1/2/24 1:00 AM", "1/2/24 2:00 AM"], 3600),
    ],
)
def test_dates(read, dates, period):
    rate, _, gaps = read(table("date,x\n", times=dates))
    assert (1 / rate, gaps) == (pytest.approx(period), [])


@pytest.mark.parametrize("block", [23, 1 << 17])
def test_gaps_are_found_through_jitter_wherever_blocks_end(read, monkeypatch, block):
    monkeypatch.setattr(text_lines, "_BLOCK_CHARACTERS", block)
    times = (np.arange(600) + np.random.default_rng(0).uniform(-0.05, 0.05, 600)) / 100
    times[50] += 0.007  # late, but nothing is missing
    rate, samples, gaps = read(timed(np.delete(times, [100, *range(300, 325)])), graph_rate=100.0)
    assert (rate, len(samples), gaps) == (100, 574, [(100, 1), (299, 25)])


@pytest.mark.parametrize("true_rate", [360, 800, 950, 1500, 5000])
def test_stamps_rounded_to_milliseconds_hide_neither_rate_nor_samples(read, true_rate):
    rate, _, gaps = read(timed(np.arange(3, 5000) * 1000 // true_rate, "millis,x\n"))
    assert (rate, gaps) == (pytest.approx(true_rate, rel=2e-3), [])


def test_an_exact_rate_near_the_graphs_is_kept(read):
    assert read(timed(np.arange(99) / 1001), graph_rate=1000.0)[0] == 1001


def test_what_is_skipped_or_assumed_is_reported(read, caplog):
    read("Logger v2\nstarted\n100,1.5\n# pause\n120,2\n140,3\n160,1\n18")
    for words in ("lines 1 to 2", "no unit", "comment lines (1, from line 4)", "cut short"):
        assert words in caplog.text


def test_dialect_of_a_table_with_text():
    lines = ["file;label;start", "a 1.wav;cork, rough;0,5", "b 2.wav;felt;1,25"]
    split = Dialect(detect_separator(lines)).split
    dialect = detect_decimal([split(line) for line in lines], ";", "labels.csv")
    assert dialect.number(split(lines[2])[2]) == 1.25
    assert detect_separator(["file,label", "a b.wav,cork"]) == ","


def test_memory_does_not_grow_with_the_file(tmp_path):
    def peak(rows):
        path = tmp_path / "long.csv"
        path.write_text(timed(range(10**6, 10**6 + rows)))
        tracemalloc.start()
        ticks = sum(map(len, open_file(path, SourceRequest(1.0, 1)).blocks()))
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert ticks == rows
        return most

    assert peak(400_000) < 1.2 * peak(40_000)


PIECES = [*',;\t "\n\n\r#-.:e\0é²', "0", "1", "25", "1e999", "1e-320", "nan", "time", "2024-01-"]


@settings(
    max_examples=400,
    deadline=None,
    derandomize=True,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(
    st.sampled_from(["", *FORMS.values()]),
    st.lists(
        st.tuples(st.integers(0, 150), st.integers(0, 6), st.lists(st.sampled_from(PIECES))),
        max_size=4,
    ),
    st.sampled_from([(), ("1",), ("2",), ("x",)]),
)
def test_a_damaged_file_gives_samples_or_an_input_error(read, text, edits, columns):
    for place, length, pieces in edits:
        text = text[:place] + "".join(pieces) + text[place + length :]
    with suppress(InputError):
        assert 0 < read(text, columns=columns)[0] < np.inf


@pytest.mark.parametrize(
    ("name", "channels", "rows", "rate", "first", "last"),
    [
        ("logs/arduino_sd_datalog.txt", 6, 2097, 2.007, -420, 9),
        ("logs/labview.lvm", 3, 9, 0.823, 1.833787, 89.8217),
        ("logs/phyphox_comma.csv", 4, 3017, 100, 7.391191218e-3, 4.842416083e-2),
        ("logs/phyphox_tab.csv", 4, 800, 100, 1.314192079e-2, 3.928559011e-1),
        ("logs/rigol_ds2072a.csv", 2, 1400, 2e5, 0.024, 0.312),
        ("logs/tektronix_tbs1022.csv", 1, 2500, 5e5, -0.86, -0.6),
        ("series/shampoo.csv", 1, 36, 1 / MONTH, 266, 646.9),
        ("series/sunspots.csv", 1, 2820, 1 / MONTH, 58, 33.4),
    ],
)
def test_real_files(shared_data, name, channels, rows, rate, first, last):
    found, samples, gaps = read_path(shared_data / name, channels)
    assert (found, len(samples), gaps) == (pytest.approx(rate, rel=2e-3), rows, [])
    assert samples.ravel()[[0, -1]] == pytest.approx([first, last])


@pytest.mark.parametrize(("mark", "value"), [("comma", 1.25), ("point", 1250)])
def test_the_stated_decimal_mark_holds_for_labelled_values(tmp_path, mark, value):
    (tmp_path / "a.txt").write_text("p: 980 Pa\np: 1,250 Pa\np: 990 Pa\n")
    with pytest.raises(InputError, match="decimal=comma"):
        read_path(tmp_path / "a.txt")
    assert read_path(tmp_path / f"a.txt?decimal={mark}")[1].tolist() == [980, value, 990]


@pytest.mark.parametrize(("mark", "ticks"), [("comma", 3), ("point", 1251)])
def test_the_stated_decimal_mark_holds_for_events(tmp_path, mark, ticks):
    (tmp_path / "a.txt").write_text("t_ms\tunit\n1\t0\n1,250\t2\n")
    counts = read_path(tmp_path / f"a.txt?decimal={mark}", 3, 1000.0, kind="spikes")[1]
    assert len(counts) == ticks and counts[-1].tolist() == [0, 0, 1]
