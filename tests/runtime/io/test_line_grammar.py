"""What boards and instruments send gives the same from a file, a pipe and a port."""

import json
import random
import sys
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pytest

from runtime.errors import InputError
from runtime.io.devices.stdin_source import open_stdin
from runtime.io.files.formats import open_file
from runtime.io.source import Gap, SourceRequest
from runtime.io.text.grammar import labelled
from runtime.io.text.stream import TextStream

SIGNAL = np.random.default_rng(0).integers(100, 999, (700, 3))
UNIX = 1_700_000_000
WAYS = ["file", "stdin", "port"]


@pytest.fixture
def read(tmp_path, monkeypatch):
    def blocks_of(way, data, request):
        """The blocks, and then the rate."""
        path = tmp_path / "log.txt"
        path.write_bytes(data)
        if way == "port":  # a line each millisecond
            stream, lines = TextStream("port", request, Counter(), board=True), data.decode()
            lines = lines.splitlines(keepends=True)
            blocks = [x for n, line in enumerate(lines) for x in stream.feed(line, n / 1000)]
            return blocks + stream.finish(), stream.rate
        with path.open("rb") as file:
            monkeypatch.setattr(sys, "stdin", file)
            with open_stdin("", request) if way == "stdin" else open_file(path, request) as source:
                return list(source.blocks()), source.rate

    def read(way, text, channels, graph_rate=100.0, encoding="utf-8", **request):
        asked = SourceRequest(graph_rate, channels, **request)
        blocks, rate = blocks_of(way, text.encode(encoding), asked)
        samples, gaps = [], []
        for block in blocks:
            if isinstance(block, Gap):
                gaps.append((len(samples), block.ticks))
            else:
                samples += block.tolist()
        return rate, np.array(samples), gaps

    return read


def lines(form, count=60, lost=()):
    """`form` is given the row's number and its three values."""
    made = form if callable(form) else lambda n, x, y, z: form.format(n=n, x=x, y=y, z=z)
    return "".join(made(n, *SIGNAL[n].tolist()) + "\n" for n in range(count) if n not in lost)


def timed(header, stamp, count=60, lost=()):
    return header + "\n" + lines(lambda n, x, *_: f"{stamp(n)},{x}", count, lost)


def clock(seconds):
    return f"14:03:{7 + seconds:06.3f}"


@dataclass
class Case:
    text: str
    channels: int = 1
    rate: float = 100
    count: int = 60
    lost: range = range(0)
    graph_rate: float = 100
    request: dict = field(default_factory=dict)


X = {"columns": ("x",)}
LOSS = range(30, 42)
CASES = {
    "tuples": Case(lines("({x}, {y}, {z})"), 3),
    "lists": Case(lines("[{x}. {y}. {z}.]"), 3),
    "a plotter's tuple of one": Case(lines("({x},)")),
    "Python's bytes": Case(lines("b'{x},{y}\\r\\n'"), 2),
    "units in the cells": Case("t,x\n" + lines(lambda n, x, *_: f"{20 * n} ms,{x}mV"), 1, 50),
    "a total below": Case(timed("time (s),x", lambda n: n / 100) + "Total,9\n"),
    "spaces": Case(lines("{x} {y}"), 2),
    "a unit after the last": Case(lines("X: {x} Y: {y} Z: {z} m/s^2"), 3),
    "a label with a space": Case(lines("Value 1 = {x}")),
    "bars": Case(lines("AcX = {x} | AcY = {y} | AcZ = {z}"), 3),
    "one label for three": Case(lines("Orientation: {x} {y} {z}"), 3),
    "a label to a line": Case(lines("x:{x}\ny:{y}"), 2),
    "joined within a row": Case("z:1\n" + lines(">x:{x}\n>y:{y}\n>z:{z}"), 3),
    "a block for each row": Case(lines("Accel X: {x}, Y: {y} m/s^2\nTemp: {z} degC\n"), 3),
    "labels that change places": Case(
        lines(lambda n, x, y, z: f"x:{x},y:{y}" if n < 5 else f"y:{y},x:{x}"), 2
    ),
    "a rare label": Case(lines(lambda n, x, *_: f"x:{x}" + "\nbattery: 3.7" * (n % 20 == 9))),
    "JSON": Case(lines('{{"acc": {{"x": {x}, "y": {y}}}, "ok": true, "z": [{z}]}}'), 3),
    "a header each time": Case(lines("in,out\n{x},{y}"), 2),
    "start-up chatter": Case("Booting\nCalibrating: 50\nCalibrating: 100\nReady\n" + lines("{x}")),
    "long chatter": Case(lines("Calibrating: {n}", 50) + lines("x:{x} y:{y}"), 2),
    "status lines": Case(lines(lambda n, x, y, z: "Button pressed\n" * (n == 20) + f"{x},{y}"), 2),
    "monitor": Case(lines(lambda n, x, y, z: f"{clock(n / 50)} -> {x},{y},{z}"), 3, 50),
    "monitor, two values": Case(lines(lambda n, x, y, z: f"{clock(n / 100)} -> {x},{y}"), 2),
    "terminal": Case(lines(lambda n, x, y, z: f"{clock(n / 100)} {x},{y},{z}"), 3),
    "minicom": Case(lines(lambda n, x, *_: f"[2024-01-01 {clock(n / 50)}] x={x}"), 1, 50),
    "ESP-IDF": Case(lines(lambda n, x, *_: f"\x1b[0;32mI ({20 * n}) imu: x: {x}\x1b[0m"), 1, 50),
    "timestamps": Case(timed("timestamps,x", lambda n: f"{UNIX + n / 256:.3f}", 600), 1, 256, 600),
    "timer": Case(timed("timer,x", lambda n: f"{n / 0.256:.3f}"), 1, 256, 60, range(0), 256, X),
    "X[s]": Case(timed("X[s],x", lambda n: f"{n / 256:.6f}"), 1, 256, request=X),
    "a time by its values": Case(timed("uhr,x", lambda n: n / 250), 1, 250, request=X),
    "a Unix time at the end": Case("x,when\n" + lines(lambda n, x, *_: f"{x},{UNIX + n}"), 1, 1),
    "a lost stretch": Case(timed("t (ms),x", lambda n: 10 * n, lost=LOSS), lost=LOSS),
    "a counter": Case(timed("sample,x", int, lost=LOSS), lost=LOSS),
    "a counter by its values": Case(timed("lfd,x", lambda n: n + 7, lost=LOSS), lost=LOSS),
    "a loss where 8 bits wrap": Case(
        timed("seq,x", lambda n: (220 + n) % 256, 60, LOSS), lost=LOSS
    ),
    "a row number hides no gap": Case(
        timed(",time (s),x", lambda n: f"{n - len(LOSS) * (n > 30)},{n / 100}", lost=LOSS),
        lost=LOSS,
    ),
    "a counter hides no pause": Case(
        timed("packet,t_ms,x", lambda n: f"{n - len(LOSS) * (n > 30)},{10 * n}", lost=LOSS),
        lost=LOSS,
    ),
    "a loss that a counter and stamps both show": Case(
        timed("packet,t_ms,x", lambda n: f"{n},{10 * n}", lost=LOSS), lost=LOSS
    ),
    "a counter outranks a late stamp": Case(
        timed("packet,t_ms,x", lambda n: f"{n},{max(10 * n, 450 * (n > 40))}")
    ),
    "a zone after a space": Case(
        timed("time,x", lambda n: f"2024-03-05 {clock(n / 50)} +0100"), rate=50
    ),
    "PM after a space": Case(
        "time,x,y\n" + lines(lambda n, x, y, _: f"3/5/2024 1:00:{n:02} PM,{x},{y}"), 2, 1
    ),
    "framed": Case(lines("${x} {y} {z};"), 3),
    "hexadecimal": Case(lines("0x{x:04X},0x{y:04x}"), 2),
    "micros wraps": Case(timed("micros,x", lambda n: (10_000 * (n - 20)) % 2**32)),
    "16 bits wrap": Case(timed("time_ms,x", lambda n: (10 * (n - 20)) % 2**16)),
    "8 bits wrap": Case(timed("time_ms,x", lambda n: 10 * n % 256)),
    "bursts": Case(
        timed("timestamp,x", lambda n: f"{UNIX + n // 120 * 0.48 + n % 120 * 1e-5:.5f}", 600),
        rate=250,
        count=600,
        graph_rate=250,
    ),
    "a late batch": Case(
        timed("t (ms),x", lambda n: 4 * max(n, 310 * (300 <= n < 310)), 500), 1, 250, 500
    ),
    "marker rows": Case(
        "TimeStamp,x,Elements\n"
        + lines(
            lambda n, x, *_: f"{clock(n / 100)},{x}," + f"\n{clock(n / 100)},,/blink" * (n % 9 == 4)
        )
    ),
    "a first row of zeros": Case(
        "0.0,0.0,0.0,0.0\n"
        + lines(lambda n, x, *_: f"{n}, {x}, {UNIX}{4 * n:03}, {clock(n / 250)}"),
        rate=250,
    ),
    "a date in six columns": Case(
        "Year\tMonth\tDay\tHour\tMinute\tSecond\tReadings (C)\n"
        + lines(lambda n, x, y, z: f"2024\t3\t4\t10\t{n // 30}\t{2 * n % 60}\t{x}\t{y}\t"),
        2,
        0.5,
    ),
    "six columns with no names": Case(
        lines(lambda n, x, *_: f"2024,2,{28 + n // 48},{n // 2 % 24},{n % 2 * 30},0,{x}"),
        1,
        1 / 1800,
    ),
    "seconds and nanoseconds": Case(
        timed("sec,nanosec,x", lambda n: f"{UNIX + n // 20},{n % 20 * 50_000_000}"), 1, 20
    ),
    "a date and its hours": Case(
        timed("date,hour,x", lambda n: f"2024-01-{13 + n // 24},{n % 24}"), 1, 1 / 3600
    ),
    "ctime": Case(timed("time,x", lambda n: f"Wed Jan 31 23:{n:02}:00 2024"), 1, 1 / 60),
    "a date in digits": Case(timed("time,x", lambda n: f"2024013123{n:02}00"), 1, 1 / 60),
    "Teleplot": Case(lines(lambda n, x, *_: f">x:{UNIX}{10 * n:03}:{x}")),
    "a packet's number": Case(timed("packet,x", lambda n: n // 4)),
    "day numbers": Case(timed("timestamp,x", lambda n: f"{45355.5 + n / 86400:.9f}"), 1, 1),
    "Empatica": Case(f"{UNIX}.00, {UNIX}.00\n32.000000, 32.000000\n" + lines("{x},{y}"), 2, 32),
    "Empatica, one channel": Case(f"{UNIX}.00\n64.000000\n" + lines("{x}"), 1, 64),
    "Delsys's rates": Case(
        "Application:, Trigno\nx (mV), y (G)\n2000 Hz, 148 Hz\n0.0005 s, 0.00675676 s\n"
        + lines(lambda n, x, y, z: f"{x}, {y if n < 12 else ''}"),
        rate=2000,
        request=X,
    ),
    "a time for each channel": Case(
        "EMG Time Series (s),EMG (mV),ACC Time Series (s),x (G)\n"
        + lines(lambda n, x, y, z: f"{n / 1000},{y}," + (f"{n / 50},{x}" if n < 20 else ",")),
        rate=50,
        count=20,
        request=X,
    ),
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("name", CASES)
def test_each_form_gives_its_samples_rate_and_gaps(read, name, way):
    case = CASES[name]
    rate, samples, gaps = read(way, case.text, case.channels, case.graph_rate, **case.request)
    expected = np.delete(SIGNAL[: case.count, : case.channels], case.lost, axis=0)
    np.testing.assert_array_equal(samples, expected)
    assert gaps == ([(case.lost[0], len(case.lost))] if case.lost else [])
    assert rate == pytest.approx(case.rate, rel=0.011 if way == "port" else 2e-3)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("form", ["({x}, {y}, {z})", "14:03:07.{n:02}0 -> {x},{y},{z}"])
def test_signals_that_climb_are_not_taken_for_counters(read, way, form):
    ramps = [[500 + 5 * c + n % 17 for c in range(3)] for n in range(40)]
    text = "".join(form.format(n=n, x=x, y=y, z=z) + "\n" for n, (x, y, z) in enumerate(ramps))
    assert read(way, text, 3)[1].tolist() == ramps
    for channels in (1, 2):
        with pytest.raises(InputError, match="has 3 channels"):
            read(way, text, channels)


@pytest.mark.parametrize("way", WAYS)
def test_ovf_is_a_missing_value(read, way):
    text = timed("time_ms,x", lambda n: 10 * n, 20).replace(f",{SIGNAL[7, 0]}\n", ",ovf\n")
    assert np.isnan(read(way, text, 1)[1]).ravel().tolist() == [n == 7 for n in range(20)]


@pytest.mark.parametrize("way", WAYS)
def test_a_row_for_each_change_holds_each_level(read, way):
    times = [0, 0.1, 0.100002, 0.100004, 0.2, 0.25, 0.3, 0.31, 0.35, 0.4]
    text = "Time [s],Channel 0\n" + "".join(f"{t:.9f},{n % 2}\n" for n, t in enumerate(times))
    rate, samples, gaps = read(way, text, 1)
    assert (rate, gaps) == (100, [])
    assert (
        "".join(f"{x:.0f}" for x in samples[:, 0]) == "0" * 10 + "1" * 10 + "00000111110111100000"
    )


@pytest.mark.parametrize(
    ("text", "channels", "cause"),
    [
        (timed("t (s),x", lambda n: n // 50 * 9 + n / 100, 300), 1, "mostly gaps.*--rate"),
        ("timestamps,a,b,c\n" + lines(f"{UNIX}.{{n:03}},{{x}},{{y}},{{z}}"), 2, "--columns 2,3$"),
        ("a,b\n2000 Hz,148 Hz\n" + lines("{x},{y}"), 2, "different rates"),
        (lines(lambda n, x, y, z: f"{clock(n / 100)} -> {x},{y},{z}"), 1, "has 3 channels"),
        (lines("({x}, {y}, {z})"), 1, "has 3 channels"),
        (
            "t,x\n" + lines(lambda n, x, *_: f"{n / 100},{x}", 9) + "0.09,(1.5)\n0.1,2\n",
            1,
            r"\(1.5\)",
        ),
    ],
    ids=range(6),
)
def test_what_cannot_be_read_names_its_cause(read, text, channels, cause):
    with pytest.raises(InputError, match=cause):
        read("file", text, channels)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("Humidity: 45.00%  Temp: 23.5°C", "Humidity 45.00 %; Temp 23.5 °C"),
        ("Accel: X: 1 Y: -2 g", "Accel X 1 g; Accel Y -2 g"),
        ("T: 23.0°C 73.4°F", "T 23.0 °C; T °F 73.4 °F"),
        ("A0:512 A1:13", "A0 512; A1 13"),
        ("acc=(1, 2) state:idle", "acc 1 1; acc 2 2; state idle"),
        ("T: 21,5 °C; p: 990,1 hPa", "T 21,5 °C; p 990,1 hPa"),
        ("{'x': 1.5, 'y': 2}", "x 1.5; y 2"),
        ("Mon Jan 15 12:00:00 2024,5", ""),
        ("2024-01-01 12:00:00,5", ""),
        ("addr: 0x68", ""),
    ],
)
def test_labels_values_and_units(line, expected):
    pairs = labelled(line).items()
    assert "; ".join(" ".join([label, *value]).strip() for label, value in pairs) == expected


@pytest.mark.parametrize("way", WAYS)
def test_names_and_units_reach_the_graphs(read, way):
    text = lines("z: {z} g, x: {x} g")
    _, samples, _ = read(way, text, 2, names=("x", "z"), units=("m/s^2", "m/s^2"))
    np.testing.assert_allclose(samples, SIGNAL[:60, [0, 2]] * 9.80665, rtol=1e-6)


def random_recording(choose):
    """The text, and its channels, rate and loss."""
    channels, rate = choose.randint(1, 3), choose.choice([20, 50, 100, 250])
    names = choose.choice([["x", "y", "z"], ["ax", "ay", "az"], ["Ch 1", "Ch 2", "Ch 3"]])[
        :channels
    ]
    own_time = choose.choice(
        [
            None,
            ("time (s)", lambda n: f"{n / rate:.3f}"),
            ("millis", lambda n: str((65_000 + n * 1000 // rate) % 2**16)),
            ("timestamp", lambda n: f"{UNIX + n / rate:.3f}"),
            ("seq", lambda n: str((n + 100) % 256)),
        ]
    )
    prefix = choose.choice(["", "", "{} -> ", "[{}] "])
    form = choose.choice(["plain", "tuple", "list", "labels", "equals", "spread", "json"])
    separator, heading = choose.choice([",", ", ", "\t", ";"]), choose.choice([0, 1, 10**6])
    marked = own_time or prefix
    lost = range(40, 40 + choose.randint(5, 30)) if marked and choose.random() < 0.5 else range(0)
    text = [choose.choice(["", "Booting v2\n", "Calibrating: 1\nCalibrating: 2\nAll is ready\n"])]
    for n in (n for n in range(120) if n not in lost):
        pairs = [(own_time[0], own_time[1](n))] if own_time else []
        pairs += [(name, str(x / 4)) for name, x in zip(names, SIGNAL[n], strict=False)]
        values = [value for _, value in pairs]
        if n and form in ("labels", "equals", "json"):
            choose.shuffle(pairs)
        body = {
            "plain": [separator.join(values)],
            "tuple": [f"({', '.join(values)},)"],
            "list": [f"[{' '.join(values)}]"],
            "labels": [separator.join(f"{label}:{value}" for label, value in pairs)],
            "equals": [separator.join(f"{label} = {value}" for label, value in pairs)],
            "spread": [f"{label}: {value}" for label, value in pairs],
            "json": [json.dumps({label: float(value) for label, value in pairs})],
        }[form]
        if form in ("plain", "tuple", "list") and (n == 0 or (heading == 1 and form == "plain")):
            joint = separator if form == "plain" else ","
            body = [joint.join(label for label, _ in pairs)] * bool(heading or own_time) + body
        body += [choose.choice(["Button pressed", "# a remark", ""])] * (choose.random() < 0.03)
        text += [prefix.format(clock(n / rate)) + line + "\n" for line in body]
    has_rate = prefix or (own_time and own_time[0] != "seq")
    return (
        "".join(text).replace("\n", choose.choice(["\n", "\r\n"])),
        channels,
        has_rate and rate,
        lost,
    )


@pytest.mark.parametrize("seed", range(60))
def test_one_signal_reads_the_same_in_any_mix_of_forms(read, seed):
    text, channels, true_rate, lost = random_recording(random.Random(seed))
    expected = np.delete(SIGNAL[:120, :channels] / 4, lost, axis=0)
    encoding = random.Random(seed).choice(["utf-8", "utf-8-sig", "utf-16"])
    for way in WAYS:
        rate, samples, gaps = read(way, text, channels, 64, "utf-8" if way == "port" else encoding)
        np.testing.assert_array_equal(samples, expected, f"{way}\n{text[:400]}")
        assert rate == pytest.approx(true_rate or 64, rel=0.011), (way, text[:400])
        assert gaps == ([(lost[0], len(lost))] if lost else []), (way, text[:400])


def play(events, channels=1, graph_rate=100):
    """Feeds a board's text at the times given, with a heartbeat while nothing comes."""
    stream, items, last = (
        TextStream("port", SourceRequest(graph_rate, channels), Counter(), board=True),
        [],
        0,
    )
    for now, text in [*events, (events[-1][0] + 1, "")]:
        for beat in np.arange(last + 0.2, now, 0.2):
            items += stream.feed("", beat)
        items, last = items + stream.feed(text, now), now
    values = [
        x for item in items for x in ([item] if isinstance(item, Gap) else item[:, 0].tolist())
    ]
    return values, stream


def test_silence_with_no_backlog_is_a_gap():
    values, _ = play([(n / 100, f"{n}\n") for n in [*range(200), *range(700, 900)]])
    assert values == [*range(200), Gap(500), *range(700, 900)]


def test_silence_with_a_backlog_is_no_gap():
    arrivals = [max(n / 100, (7 + n / 1e4) * (200 <= n < 700)) for n in range(900)]
    assert play([(now, f"{n}\n") for n, now in enumerate(np.maximum.accumulate(arrivals))])[0] == [
        *range(900)
    ]


def test_a_board_that_sends_in_batches_or_seldom_has_no_gaps():
    assert play([(float(n), "5\n" * 100) for n in range(9)])[0] == [5] * 900
    assert play([(2.0 * n, f"x: {n}\n") for n in range(9)], graph_rate=0.5)[0] == [*range(9)]


@pytest.mark.parametrize(("true_rate", "read_at"), [(50, 50), (200, 200), (102, 102), (100.5, 100)])
def test_a_board_that_is_off_by_over_one_percent_is_read_at_its_own_rate(true_rate, read_at):
    delays = np.random.default_rng(0).uniform(0, 0.004, 900)
    values, stream = play([(n / true_rate + delays[n], "5\n") for n in range(900)])
    assert (values, stream.rate) == ([5] * 900, read_at)


def test_a_board_that_changes_its_rate_is_followed():
    stamps = np.r_[np.arange(0, 3000, 10), np.arange(3000, 5000, 8)]
    values, stream = play([(ms / 1000, f"millis:{ms} x:5\n") for ms in stamps])
    assert (values, stream.rate) == ([5] * len(stamps), 125)


def test_the_form_follows_the_recent_lines(caplog):
    texts = ["3\n", "2\n", "1\n"] + [f"level = {n} mV\n" for n in range(100, 140)]
    values, stream = play([(n / 100, text) for n, text in enumerate(texts)])
    assert values == [3, 2, 1, *range(100, 140)] and not stream.counters
    assert "after 3 rows the lines changed their form" in caplog.text


def test_lines_that_cannot_be_read_are_shown():
    assert "'hello there'" in play([(0.0, "hello there\n" * 9)])[1].unread
    assert play([(0.0, "\ufffd\0\ufffdx\ufffd\n" * 9)])[1].is_garbled
