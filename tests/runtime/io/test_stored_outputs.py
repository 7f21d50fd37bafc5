"""The .spk and CSV writers, and reading back what a run wrote."""

import csv
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from runtime.engine.outputs import Decisions, Frames, Spikes
from runtime.errors import InputError
from runtime.io.events.files import read_events
from runtime.io.files.formats import open_file
from runtime.io.output_file import LogFile
from runtime.io.sink import SinkRequest
from runtime.io.sinks.csv_table import CsvSink
from runtime.io.sinks.json_lines import JsonLines
from runtime.io.source import Gap, SourceRequest
from runtime.io.spk.blocks import MAGIC, pack_block, read_blocks
from runtime.io.spk.reader import read_outputs, whole_size
from runtime.io.spk.writer import InputRecorder, SpkSink
from runtime.streams import Stream

SAMPLES = Path(__file__).parents[2] / "samples"
RATE = 2200.0
STREAMS = {
    "=lif": Stream("spikes", 3, RATE, 3, between_ticks=True),
    "rates": Stream("frames", 2, RATE, spacing=10, first=10),
    "answer": Stream("frames", 2, RATE, labels=('a,"b"', "@c")),
}
SINKS = {"spk": SpkSink, "csv": CsvSink, "jsonl": JsonLines}
BITS = np.array([[0x7FC00123, 0x80000000], [0x7F800001, 1]], np.uint32)
INPUT = [BITS.view(np.float32), Gap(3), Gap(2**33), np.ones((1, 2), np.float32)]


def chunk(start):
    units, lead = np.array([2, 0], np.int32), np.array([0, 0.75])
    values, end = np.array([[0.25, 0.75]], np.float32), np.array([10])
    return {
        "=lif": Spikes(STREAMS["=lif"], start, np.array([3, 7]), units, lead),
        "rates": Frames(STREAMS["rates"], start, end, values),
        "answer": Decisions(STREAMS["answer"], start, end, values),
    }


def write_outputs(path, starts=(0, 10, 40), file=None):
    sink = SINKS[path.suffix[1:]](file or LogFile(path), SinkRequest(STREAMS))
    for start in starts:
        sink.write(chunk(start))
    mark = sink.file.mark()
    sink.close()
    return mark


def write_input(path):
    recorder = InputRecorder(LogFile(path), RATE, 2, "signal")
    for block in INPUT:
        recorder.write(block)
    recorder.close()


def replay(path, channels=2, **request):
    with open_file(path, SourceRequest(RATE, channels, **request)) as source:
        return list(source.blocks())


def exactly(blocks):
    return [block if isinstance(block, Gap) else block.tobytes() for block in blocks]


def test_an_input_cut_at_any_byte_replays_its_whole_blocks_exactly(tmp_path, caplog):
    write_input(path := tmp_path / "in.spk")
    data, ends = path.read_bytes(), [block.end for block in read_blocks(path)]
    for size in range(1, len(data) + 1):
        path.write_bytes(data[:size])
        whole = [end for end in ends if end <= size]
        assert whole_size(path) == max(whole, default=0)
        if not whole:
            with pytest.raises(InputError, match="inside its header"):
                replay(path)
            continue
        caplog.clear()
        assert exactly(replay(path)) == exactly(INPUT[: len(whole) - 1])
        assert ("cut short" in caplog.text) == (size not in ends)
    path.write_bytes(data + bytes(4096))
    assert exactly(replay(path)) == exactly(INPUT)


def test_any_flipped_byte_is_an_error_with_its_place(tmp_path):
    write_input(path := tmp_path / "in.spk")
    data = path.read_bytes()
    for at in range(len(MAGIC), len(data)):
        path.write_bytes(data[:at] + bytes([data[at] ^ 16]) + data[at + 1 :])
        with pytest.raises(InputError, match=r"block \d at byte \d+: damaged"):
            replay(path)


def test_wrong_content_under_right_checksums_raises_only_input_errors(tmp_path):
    random, path = np.random.default_rng(0), tmp_path / "fuzz.spk"
    junk = [None, -1, 0, 1, 2**63, float("nan"), "spikes", b"", b"\xff" * 8, [], [[]], {}, True]

    def spoil(value):
        if random.random() < 0.03:
            return junk[random.integers(len(junk))]
        if isinstance(value, dict):
            return {key: spoil(item) for key, item in value.items()}
        return [spoil(item) for item in value] if isinstance(value, list) else value

    for name in ("input_v1.spk", "outputs_v1.spk") * 200:
        blocks = [pack_block(spoil(block.content)) for block in read_blocks(SAMPLES / name)]
        path.write_bytes(MAGIC + b"".join(blocks))
        for read in (read_outputs, replay, lambda p: replay(p, 3, kind="spikes")):
            with suppress(InputError):
                read(path)


@pytest.mark.parametrize(
    ("header", "message"), [([[[[[1]]]]], "nested deeper"), ({"version": 3}, "version 3")]
)
def test_refused_headers(tmp_path, header, message):
    (path := tmp_path / "bad.spk").write_bytes(MAGIC + pack_block(header))
    with pytest.raises(InputError, match=message):
        replay(path)


def test_stored_samples_still_read():
    assert exactly(replay(SAMPLES / "input_v1.spk")) == exactly(INPUT)
    outputs = read_outputs(SAMPLES / "outputs_v1.spk")
    assert outputs["=lif"].times[:2].tolist() == [3 / RATE, 6.25 / RATE]
    assert outputs["=lif"].units.tolist() == [2, 0] * 3
    assert outputs["answer"].values.tolist() == [[0.25, 0.75]] * 3
    assert replay(SAMPLES / "outputs_v1.spk", kind="frames", columns=("rates",))[2] == Gap(2)
    with pytest.raises(InputError, match="--columns NODE"):
        replay(SAMPLES / "outputs_v1.spk", kind="frames")


@pytest.mark.parametrize("suffix", SINKS)
def test_a_resumed_file_equals_an_unbroken_one(tmp_path, suffix):
    write_outputs(whole := tmp_path / f"whole.{suffix}")
    mark = write_outputs(path := tmp_path / f"resumed.{suffix}", [0])
    file = LogFile(path)
    assert file.has(mark)
    write_outputs(path, [10, 40], file)
    assert path.read_bytes() == whole.read_bytes()


@pytest.mark.parametrize("suffix", SINKS)
def test_spikes_come_back_on_their_ticks(tmp_path, suffix):
    starts = range(0, 30_000, 10)
    write_outputs(path := tmp_path / f"run.{suffix}", starts)
    counts = np.concatenate(replay(path, 3, kind="spikes"))
    expected = [[start + tick, unit] for start in starts for tick, unit in ((3, 2), (7, 0))]
    assert np.argwhere(counts == 1).tolist() == expected
    times = np.concatenate([times for times, _ in read_events(path, ("=lif",))])
    assert times.tolist() == [time for start in starts for time in chunk(start)["=lif"].times]


def test_csv_is_tidy_and_keeps_text_as_text(tmp_path):
    write_outputs(path := tmp_path / "run.csv")
    assert path.read_bytes() == (SAMPLES / "outputs_v1.csv").read_bytes()
    rows = list(csv.reader(path.read_text().splitlines()))
    assert [row[1:] for row in rows[2:6]] == [
        ["'=lif", "0", "", "", "", "", ""],
        ["rates", "", "0", "0.25", "", "", ""],
        ["rates", "", "1", "0.75", "", "", ""],
        ["answer", "", "", "", "'@c", "0.75", ""],
    ]
