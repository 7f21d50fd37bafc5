"""A source is read rightly or refused, and in the same way whatever the graph."""

import json
import re
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

import runtime.io
from runtime.errors import InputError
from runtime.graph.file import parse_yaml
from runtime.io.array_source import ArraySource
from runtime.io.files.formats import open_file
from runtime.io.gate import admit_source
from runtime.io.source import Gap, SourceRequest
from runtime.io.text.stream import TextStream
from runtime.io.units import conversion, split_unit

NOISE = np.random.default_rng(0).integers(100, 999, (30_000, 3))
ROWS = np.arange(200)


@pytest.fixture
def read(tmp_path):
    def read(text, *args, option="", **request):
        """The source, with its `samples` and its `gaps`."""
        (tmp_path / "a.csv").write_text(text, encoding="utf-8")
        with open_file(tmp_path / f"a.csv{option}", SourceRequest(*args, **request)) as source:
            blocks = list(source.blocks())
        source.samples = np.concatenate([x for x in blocks if not isinstance(x, Gap)])
        source.gaps = [x.ticks for x in blocks if isinstance(x, Gap)]
        return source

    return read


def table(header, first=None, width=1):
    """`width` columns of noise, after the `first`."""
    rows = [
        ",".join(map(str, row)) for row in NOISE[: 200 if first is None else len(first), :width]
    ]
    rows = rows if first is None else [f"{a},{b}" for a, b in zip(first, rows, strict=True)]
    return "\n".join([header] * bool(header) + rows) + "\n"


@pytest.mark.parametrize(
    ("title", "rate"),
    [
        ("Sample rate: 1,000 Hz", 1000),
        ('"Sample rate","1,000"', 1000),
        ("Sample rate,500,500", 500),
        ("Sampling rate: 44 100 Hz", 44_100),
        ("Sampling rate: 44\u202f100 Hz", 44_100),
        ("Sample rate: 12,5 Hz", 12.5),
        ("Sample rate: 500 mHz", 0.5),
        ("Sample rate [MHz]: 2", 2e6),
        ("# ODR=100Hz, FS=2", 100),
        ("# ODR=400Hz, sample rate=50", 50),
        ("# fs=250", 250),
        ("Sampled at 30 Hz", 30),
        ("Data File Created By ActiGraph at 30 Hz\nEpoch Period (hh:mm:ss) 00:00:00", 30),
        ("Epoch Period (hh:mm:ss) 00:00:15", 1 / 15),
        ("# FS=2", 7),
        ("Oversampling: 16", 7),
        ("Sampling rate: 256.000", 256),
        ("# motor at 25 Hz", 7),
    ],
)
def test_a_rate_in_a_title_is_read_whole_or_not_at_all(read, title, rate):
    assert read(table(f"{title}\nx,y", width=2), 7.0).rate == pytest.approx(rate)


def test_two_rates_in_a_title_need_the_graph_to_confirm_one(read):
    text = table("# accel ODR=100Hz, gyro ODR=200Hz\nx,y", width=2)
    assert read(text, 200.0).rate == 200
    with pytest.raises(InputError, match=r"100 or 200 Hz.*--rate"):
        read(text, 50.0)


def test_a_title_gives_names_only_where_it_lists_them(read):
    source = read(table("title:a, sampling:128, labels:COUNTER AF3 T7, chan:3", ROWS % 129, 2))
    assert (source.rate, source.names) == (128, ("AF3", "T7"))
    assert read(table("Battery: 4.10  Mode = 12,,\n------,,", width=3), 7.0).names == ("",) * 3


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("TimeUS", 1e-6),
        ("timems", 1e-3),
        ("time_mS", 1e-3),
        ("Time (msecs)", 1e-3),
        ("time [microsec]", 1e-6),
        ("elapsedRealtimeNanos", 1e-9),
        ("time_ms_of_day", 1e-3),
        ("Time (mins)", 60),
        ("time (1/100 s)", 0.01),
        ("Tempo (s)", 1),
    ],
)
def test_a_name_gives_the_times_unit(read, name, unit):
    source = read(table(f"{name},x", 20 * ROWS), 50.0)
    assert (source.rate, source.rate_basis) == (pytest.approx(1 / (20 * unit)), "measured")


STAMPS = {
    "milliseconds": (10 * ROWS, 100),
    "seconds": (ROWS / 50, 50),
    "nanoseconds since start-up": (38_211_457_120_000 + 20_000_000 * ROWS, 50),
    "micros()": (2_310_596 + 9996 * ROWS + 36 * (ROWS // 9), 100),
    "millis() from start-up": (752 + 500 * ROWS, 2),
    "1 Hz or 1 kHz": (1000 * ROWS, None),
    "0.1 Hz or 100 Hz": (2_310_597 + 10_000 * ROWS, None),
    "minutes or 17 Hz": (60 * ROWS, None),
    "steps of one": (ROWS, None),
}


@pytest.mark.parametrize("case", STAMPS)
def test_a_time_with_no_unit_is_read_where_only_one_is_believable(read, case):
    stamps, rate = STAMPS[case]
    if rate:
        source = read(table("timestamp,x", stamps))
        assert (source.rate, source.rate_basis) == (rate, "guessed")
    else:
        with pytest.raises(InputError, match=r"no unit.*--rate"):
            read(table("timestamp,x", stamps))


@pytest.mark.parametrize("rate", [1.0, 1000.0])
def test_a_graph_confirms_one_of_two_believable_units(read, rate):
    assert read(table("timestamp,x", 1000 * ROWS), rate).rate == rate


@pytest.mark.parametrize("header", ["timestamp,x,y", ""])
@pytest.mark.parametrize("case", [case for case, (_, rate) in STAMPS.items() if rate])
def test_no_graph_changes_how_a_file_is_read(read, case, header):
    text, readings = table(header, STAMPS[case][0], 2), set()
    for graph_rate in (0, 0.002, 0.05, 0.1, 2, 50, 100, 2000, 1e5):
        for channels in (0, 2, 3):
            with suppress(InputError):
                source = read(text, graph_rate, channels)
                readings.add((float(f"{source.rate:.3g}"), source.samples.tobytes()))
    assert len(readings) == 1


def test_no_reader_sees_the_graph():
    folder = Path(runtime.io.__file__).parent
    readers = ("text/*.py", "clock/*.py", "npy_file.py", "audio_file.py", "edf_file.py", "wfdb*.py")
    paths = [path for pattern in readers for path in folder.glob(pattern)]
    wishes = re.compile(r"request\.(graph_rate|channels|names|units|kind)\b")
    assert len(paths) > 20
    assert [path.name for path in paths if wishes.search(path.read_text("utf-8"))] == []


def test_two_fields_of_a_clock_need_a_second_fact(read):
    clock = [f"{n // 60:02}:{n % 60:02}" for n in ROWS]
    assert read(table("Time (mm:ss),x", clock)).rate == 1
    assert read(table("Time (hh:mm),x", clock)).rate == pytest.approx(1 / 60)
    assert read(table("Time,x", [f"{(58 + n // 60) % 60}:{n % 60:02}" for n in ROWS])).rate == 1
    assert read(table("Time,x", clock), 1.0).rate == 1
    assert read(table("Time,x", [f"{n % 24}:00" for n in ROWS])).rate == pytest.approx(1 / 3600)
    with pytest.raises(InputError, match=r"\(mm:ss\).*--rate"):
        read(table("Time,x", clock), 50.0)


@pytest.mark.parametrize(("before", "step"), [(300, 8), (300, 12), (300, 17), (25_000, 9)])
def test_a_change_of_rate_is_refused(read, before, step):
    stamps = np.r_[10 * np.arange(before), 10 * before + step * np.arange(300)]
    with pytest.raises(InputError, match=r"line \d+: the rate changes.*--rate") as error:
        read(table("time (ms),x", stamps), 100.0)
    assert abs(int(re.search(r"line (\d+)", str(error.value))[1]) - before) < 40


@pytest.mark.parametrize(("rows", "step"), [(100, 10.5), (100, 9.3), (500, 10.3), (5000, 9.7)])
def test_a_small_change_of_rate_is_refused(read, rows, step):
    stamps = np.r_[10 * np.arange(rows), 10 * rows + step * np.arange(rows)].astype(int)
    with pytest.raises(InputError, match="the rate changes"):
        read(table("time (ms),x", stamps))


@pytest.mark.parametrize("jitter", [0.02, 0.1, 0.3])
@pytest.mark.parametrize("adds_up", [False, True])
def test_jitter_and_stalls_are_no_change_of_rate(read, jitter, adds_up):
    errors = np.random.default_rng(1).uniform(-jitter, jitter, 30_000)
    ticks = np.arange(30_000) + (np.cumsum(errors) if adds_up else errors)
    ticks[7000:7400] = ticks[7400]
    source = read(table("time (s),x", np.round(ticks / 100, 6)))
    assert (source.rate, len(source.samples)) == (pytest.approx(100, rel=0.005), 30_000)


@pytest.mark.parametrize("header", ["", "time,x,y", "time,T,y"])
def test_a_rising_signal_beside_dates_is_a_channel(read, header):
    rows = [f"2024-03-05 10:{n // 60:02}:{n % 60:02},{20 + n / 4}" for n in ROWS]
    source = read(table(header, rows))
    assert (source.rate, source.samples[1].tolist()) == (1, [20.25, NOISE[1, 0]])


def test_a_finer_clock_beside_dates_is_the_time(read):
    source = read(table("", [f"2024-03-05 10:00:{n // 50:02},{700 + 20 * n}" for n in ROWS]))
    assert (source.rate, source.samples.shape) == (50, (200, 1))


@pytest.mark.parametrize("name", ["tempo", "temps", "T"])
@pytest.mark.parametrize("values", [120 + ROWS // 50, 120 + ROWS % 7, 120 + 0 * ROWS])
def test_a_signal_may_be_named_like_a_time(read, name, values):
    timed = [f"{n / 100},{value}" for n, value in enumerate(values)]
    for text in (table(f"{name},x", values), table(f"time,{name},x", timed)):
        assert read(text, 100.0).samples[:, 0].tolist() == values.tolist()


def test_a_column_that_may_be_the_time_is_not_guessed_at(read):
    text = table("oven,x", 20 + np.cumsum(NOISE[:200, 1] / 3000 + 0.5).round(2))
    for request in ({}, {"rate": 1.0}, {"graph_rate": 50.0, "channels": 1}):
        with pytest.raises(InputError, match=r"time or a signal.*--columns"):
            read(text, **request)
    assert read(text, 50.0, 2).names == read(text, 50.0, columns=("1", "2")).names == ("oven", "x")


def test_a_clock_is_not_fed_to_a_graph_that_lacks_a_channel(read):
    with pytest.raises(InputError, match=r"no time or count in column 1.*--columns 1,2,3"):
        read(table("", 10 * ROWS, 2), 100.0, 3)


def test_a_time_in_an_unknown_unit_is_not_guessed_at(read):
    with pytest.raises(InputError, match=r"'ticks' is no unit of time.*--rate"):
        read(table("time (ticks),x", 33 * ROWS))


def test_a_time_in_no_known_form_is_not_passed_over(read):
    with pytest.raises(InputError, match=r"'0h00m', is in no known form.*--rate"):
        read(table("time,x", [f"{n // 60}h{n % 60:02}m" for n in ROWS]), 100.0)


def test_a_comma_that_may_group_thousands_needs_a_semicolon_or_the_user(read):
    assert read("a;b\n1,234;9,812\n2,345;9,813\n", 1.0).samples[0, 0] == pytest.approx(1.234)
    text = "a\tb\n1,234\t9,812\n2,345\t9,813\n"
    assert read(text, 1.0, option="?decimal=point").samples[0, 0] == 1234
    assert read(text, 1.0, option="?decimal=comma").samples[0, 0] == pytest.approx(1.234)
    with pytest.raises(InputError, match="decimal=comma"):
        read(text, 1.0)


def test_a_table_saved_the_wrong_way_round_is_refused_at_a_limit(read):
    with pytest.raises(InputError, match="limit of 16,384 columns"):
        read(("0.5," * 50_000 + "1\n") * 3, 1.0)


@pytest.mark.parametrize(
    ("unit", "wanted", "value"),
    [
        ("kPa", "Pa", 1500),
        ("hPa", "mbar", 1.5),
        ("MPa", "kPa", 1500),
        ("mv", "µV", 1500),
        ("millivolts", "V", 0.0015),
        ("G", "m/s²", 1.5 * 9.80665),
        ("mT", "uT", 1500),
        ("°C", "°F", 34.7),
        ("°C", "K", 274.65),
        ("Counts", "counts", 1.5),
        ("MV", "MV", 1.5),
        ("kPa", "none", 1.5),
    ],
)
def test_units_are_converted(read, unit, wanted, value):
    source = read(f"p ({unit})\n1.5\n1.5\n", 1.0, 1, units=(wanted,))
    assert source.samples[0, 0] == pytest.approx(value)


@pytest.mark.parametrize(
    ("unit", "wanted"), [("MV", "mV"), ("mV", "MV"), ("counts", "g"), ("V", "A"), ("MS", "mS")]
)
def test_other_units_are_refused(read, unit, wanted):
    assert conversion(unit, wanted) is None
    with pytest.raises(InputError, match=f"is in {unit}, .* {wanted};.*--set input.unit"):
        read(f"p ({unit})\n1.5\n1.5\n", 1.0, 1, units=(wanted,))


def test_a_unit_after_a_name():
    assert [split_unit(x)[1] for x in ("p_kPa", "ecg_MV", "led_g", "EMG_TA", "x_m")] == [
        *("kPa", "MV", "", "", "")
    ]


@pytest.mark.parametrize(
    ("header", "names", "order"),
    [
        ("z,x,y", "x y z", [1, 2, 0]),
        ("Accel Z,Accel Y,Accel X", "ax ay az", [2, 1, 0]),
        ("q,p_kPa,r", "p_kPa q", [1, 0]),
        ("", "x y z", [0, 1, 2]),
        ("gyro_x,gyro_y,gyro_z", "acc_x acc_y acc_z", None),
        ("x,y,light", "x y z", None),
        ("a,b,c", "x y z", None),
    ],
)
def test_names_agree_with_the_models_or_are_refused(read, header, names, order):
    text, names = table(header, width=3), tuple(names.split())
    if order is None:
        with pytest.raises(InputError, match="--columns 1,2,3"):
            read(text, 1.0, 3, names=names)
    columns = () if order else ("1", "2", "3")
    source = read(text, 1.0, len(names), columns, names=names)
    np.testing.assert_array_equal(source.samples, NOISE[:200, order or [0, 1, 2]])


def test_another_packages_source_passes_the_gate_too():
    source = ArraySource("poll:", 1.0, [[1, 2]], Gap(3))
    source.names, source.units = ("b", "a"), ("kPa", "V")
    request = SourceRequest(1.0, 2, names=("a", "b"), units=("mV", "Pa"))
    samples, gap = admit_source(source, request).blocks()
    assert (samples.tolist(), gap) == ([[2000, 1000]], Gap(3))


def test_a_title_or_a_damaged_row_is_no_header(read):
    assert read(table("Weekly report,\n", width=2), 1.0).names == ("", "")
    assert read(table("x \uff08g\uff09"), 1.0).units == ("g",)
    for cell in ("#DIV/0!", "about 0.9"):
        with pytest.raises(InputError, match="line 1, column 1"):
            read(table(f"{cell},5", width=2), 1.0)


def test_a_pipe_that_keeps_another_pace_needs_a_rate():
    def play(**request):
        stream = TextStream("pipe", SourceRequest(100.0, 1, **request), Counter())
        return sum(len(x) for n in range(900) for x in stream.feed("5\n", n / 200))

    assert play(rate=100.0) == 900
    with pytest.raises(InputError, match=r"come at 200 Hz.*--rate"):
        play()


def test_a_name_that_a_graph_stores_as_two_escapes_is_one_character():
    assert parse_yaml(r'["left \ud83e\uddb6"]', "graph")[0] == ["left 🦶"]


def test_a_stated_rate_is_never_read_in_part(read):
    assert read("Sampling frequency: 1\u2019000 Hz\n" + table("x")).rate == 1000
    for title in ("Sample interval: 1/100 s", "Sample rate: 10^3 Hz"):
        with pytest.raises(InputError, match="--rate"):
            read(f"{title}\n" + table("x"))


@pytest.mark.parametrize("heading", ["p {kPa}", "p <kPa>", "p-kPa", "p.kPa", "p: kPa", "p, kPa"])
def test_a_unit_is_found_after_any_mark(heading):
    assert split_unit(heading) == ("p", "kPa")


@pytest.mark.parametrize(
    "name", ["true_label", "target class", "activity_type", "GroundTruth", "label (0/1)", "Subj #"]
)
def test_a_label_by_a_longer_name_is_no_channel(read, name):
    assert read(table(f"x,y,{name}", width=3), 50.0).names == ("x", "y")


@pytest.mark.parametrize("name", ["activity_index", "target (rpm)", "subclass"])
def test_a_signal_whose_name_is_near_a_labels_is_a_channel(read, name):
    assert len(read(table(f"x,y,{name}", width=3), 50.0).names) == 3


TURNS = {
    "A,{0},{1},{2}\nG,{3},{4},{5}\n": 6,
    "accel x,y,z: {0}, {1}, {2}\ntemperature: {6} C\ngyro x,y,z : {3}, {4}, {5}\n": 7,
}


@pytest.mark.parametrize("form", TURNS)
@pytest.mark.parametrize("skipped", [0, 1])
@pytest.mark.parametrize("piece", [5, 10_000])
def test_sensors_that_take_turns_are_joined_on_a_stream_as_in_a_file(read, form, skipped, piece):
    values = NOISE.reshape(-1, 9)[:40, : TURNS[form]]
    lines = "".join(form.format(*row) for row in values).splitlines(keepends=True)
    request = SourceRequest(100.0, TURNS[form], names=read("".join(lines), 100.0).names)
    text = "Found the sensor\n" + "".join(lines[skipped:])
    for asked in (request, SourceRequest(100.0, TURNS[form])):
        stream = TextStream("port", asked, Counter(), board=True)
        items = [x for at in range(0, len(text), piece) for x in stream.feed(text[at : at + piece])]
        assert np.concatenate(items + stream.finish()).tolist() == values[skipped:].tolist()


def test_a_lost_turn_leaves_only_its_sensor_missing():
    lines = [f"{tag},{n % 7},{n % 5}\n" for n in range(30) for tag in "AG"]
    stream = TextStream("port", SourceRequest(100.0, 4), Counter(), board=True)
    items = [x for line in lines[:40] + lines[41:] for x in stream.feed(line)] + stream.finish()
    samples = np.concatenate(items)
    assert len(samples) == 30 and np.argwhere(np.isnan(samples)).tolist() == [[20, 0], [20, 1]]


@pytest.mark.parametrize(
    ("heading", "tags"),
    [
        ("type", (1, 4)),
        ("channel", (0, 1)),
        ("device_id", (17, 23)),
        ("sensor", (1, 2)),
        ("mac", ("0F:22:31:9B:00:1C", "C4:11:02:AA:00:1C")),
        ("what", ("android.sensor.accelerometer", "android.sensor.gyroscope")),
    ],
)
def test_sensors_in_turn_are_told_apart_by_any_tag(read, heading, tags):
    rows = [f"{10 * n},{tag},{NOISE[n, at]}" for n in ROWS for at, tag in enumerate(tags)]
    source = read("\n".join([f"time_ms,{heading},value", *rows]))
    assert (source.rate, source.samples.tolist()) == (100, NOISE[:200, :2].tolist())


def test_a_regular_marker_is_no_sensor(read):
    rows = [f"{10 * n},{int(n % 10 == 0)},{NOISE[n, 0]}" for n in ROWS]
    assert read("\n".join(["time_ms,type,value", *rows])).names == ("type", "value")


PACKETS = [
    (lambda n, x: {"t_ms": 100 * n, "x": x[:, 0].tolist(), "y": x[:, 1].tolist()}, 2),
    (lambda n, x: {"ts": 1_700_000_000_000 + 100 * n, "fs": 100, "data": x[:, 0].tolist()}, 1),
    (lambda n, x: {"time": f"2024-01-01T10:00:{n / 10:06.3f}Z", "samples": x.tolist()}, 3),
]


@pytest.mark.parametrize(("packet", "width"), PACKETS)
@pytest.mark.parametrize("in_lines", [False, True])
def test_packets_of_samples_are_unpacked(read, packet, width, in_lines):
    packets = [packet(n, NOISE[10 * n : 10 * n + 10]) for n in range(30)]
    source = read("\n".join(map(json.dumps, packets)) if in_lines else json.dumps(packets))
    assert (source.rate, source.samples.tolist()) == (100, NOISE[:300, :width].tolist())


def test_a_list_of_channels_beside_a_rate_is_one_sample(read):
    rows = [{"t_ms": 10 * n, "fs": 100, "acc": NOISE[n].tolist()} for n in range(30)]
    assert read("\n".join(map(json.dumps, rows))).samples[:, -3:].tolist() == NOISE[:30].tolist()
