"""One labelled data set, written in every layout, gives the same recordings, labels and groups."""

import json
from typing import NamedTuple

import numpy as np
import pytest

from runtime.io.source import SourceRequest
from tools.data.finding import find_recordings
from tools.data.take import Choices

RATE = 50


class Example(NamedTuple):
    label: str
    person: str
    number: int
    samples: np.ndarray

    @property
    def name(self):
        return f"{self.person}_{self.number}"


def examples(seed):
    rng = np.random.default_rng(seed)
    labels = rng.choice(["walk", "sit", "fan-low", "fan-high", "go"], rng.integers(2, 4), False)
    people, takes, ticks = rng.integers(2, 4), rng.integers(1, 3), rng.integers(32, 60)
    keys = [(str(x), f"user{p}") for x in labels for p in range(people) for _ in range(takes)]
    return [
        Example(*keys[at], n, rng.integers(-4000, 4000, (ticks, 4)) / 8)
        for n, at in enumerate(rng.permutation(len(keys)))
    ]


def write(path, header, rows, separator=","):
    path.parent.mkdir(parents=True, exist_ok=True)
    lines = [separator.join(map(str, row)) for row in rows]
    path.write_text("\n".join([header] * bool(header) + lines) + "\n")


def timed(samples, start=0.0):
    return [[f"{start + at / RATE:.3f}", *row] for at, row in enumerate(samples.tolist())]


def recording(path, example):
    write(path, "time_s,a,b,c,d", timed(example.samples))


def label_folders(folder, data):
    for each in data:
        recording(folder / each.label / f"{each.name}.csv", each)


def people_above_labels(folder, data):
    for each in data:
        recording(folder / each.person / each.label / f"{each.number}.csv", each)


def people_below_labels(folder, data):
    for each in data:
        recording(folder / each.label / each.person / f"{each.number}.csv", each)


def train_and_test(folder, data):
    label_folders(folder / "train", data)
    label_folders(folder / "test", data[:1])


def names(folder, data):
    for each in data:
        recording(folder / f"{each.label}.{each.name}.csv", each)
    return Choices(pattern=r"^([^.]+)\.")


def file_list(folder, data):
    for each in data:
        recording(folder / "takes" / f"{each.number}.csv", each)
    rows = [[f"{each.number}.csv", len(each.label), each.label, each.person] for each in data]
    write(folder / "meta" / "set.csv", "filename,target,category,speaker", rows)


def label_studio(folder, data):
    for each in data:
        recording(folder / f"{each.name}.csv", each)
    tasks = [
        {
            "annotations": [{"result": [{"value": {"choices": [each.label]}}]}],
            "data": {"csv": f"/data/upload/1/0a1b2c3d-{each.name}.csv"},
        }
        for each in data
    ]
    (folder / "project.json").write_text(json.dumps(tasks))


def long_rows(data):
    return [[*row, x.label, x.person, x.number] for x in data for row in timed(x.samples)]


def take_column(folder, data):
    write(folder / "all.csv", "time_s,a,b,c,d,activity,subject,trial", long_rows(data))


def takes_sorted_by_time(folder, data):
    rows = sorted(long_rows(data), key=lambda row: float(row[0]))
    write(folder / "all.csv", "time_s,a,b,c,d,activity,subject,trial", rows)


def time_starts_again(folder, data):
    write(folder / "all.csv", "time_s,a,b,c,d,label,user", [row[:-1] for row in long_rows(data)])


def columns_by_flag(folder, data):
    write(folder / "all.csv", "time_s,a,b,c,d,what,who", [row[:-1] for row in long_rows(data)])
    return Choices(label_column="what", group="who")


def parquet(folder, data):
    arrow, files = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    times, *others = zip(*long_rows(data), strict=True)
    headings = ["time_s", *"abcd", "class", "person", "take"]
    files.write_table(
        arrow.table([list(map(float, times)), *others], headings), folder / "all.parquet"
    )


def json_records(folder, data):
    keys = ["time_s", *"abcd", "label", "user", "take"]
    records = [dict(zip(keys, row, strict=True)) for row in long_rows(data)]
    (folder / "all.json").write_text(json.dumps(records))


def parted_by(line):
    def layout(folder, data):
        for label, person in {each[:2] for each in data}:
            takes = [each.samples.tolist() for each in data if each[:2] == (label, person)]
            rows = [row for take in takes for row in (*take, [line])]
            write(folder / label / f"{person}.csv", "a,b,c,d", rows[:-1])

    return layout


def sensor_files(folder, data):
    for each in data:
        for sensor, samples in zip(("acc", "gyro"), np.hsplit(each.samples, 2), strict=True):
            rows = timed(samples, 1000 + 0.003 * (sensor == "gyro"))
            write(folder / each.label / f"{each.name}_{sensor}.csv", "time_s,x,y", rows)


def turns(example):
    pairs = zip(timed(example.samples[:, :2]), timed(example.samples[:, 2:], 0.002), strict=True)
    return [row for one, other in pairs for row in ([*one, "acc"], [*other, "gyro"])]


def sensors_take_turns(folder, data):
    for each in data:
        write(folder / each.label / f"{each.name}.csv", "time_s,x,y,sensor", turns(each))


def turns_and_takes(folder, data):
    rows = [[*row, x.label, x.person, x.number] for x in data for row in turns(x)]
    write(folder / "all.csv", "time_s,x,y,sensor,label,user,take", rows)


def packets(folder, data):
    for each in data:
        samples = [dict(zip("abcd", row, strict=True)) for row in each.samples.tolist()]
        log = [
            {"time_ms": 20 * at, "imu": samples[at : at + 4]} for at in range(0, len(samples), 4)
        ]
        (folder / each.label).mkdir(exist_ok=True)
        (folder / each.label / f"{each.name}.json").write_text(json.dumps({"log": log}))


def nanoedge(folder, data):
    for label, person in {each[:2] for each in data}:
        rows = [each.samples.ravel() for each in data if each[:2] == (label, person)]
        write(folder / label / f"{person}.csv", "", rows)
    return Choices(rows="windows", axes=4)


def named_windows(folder, data):
    header = ",".join(f"{axis}_{at}" for axis in "abcd" for at in range(len(data[0].samples)))
    rows = [[*each.samples.T.ravel(), each.person, each.label] for each in data]
    write(folder / "windows.csv", f"{header},subject,label", rows)


def arrays(data):
    labels, people, _, windows = zip(*data, strict=True)
    return {"X": np.array(windows), "y": np.array(labels), "groups": np.array(people)}


def keras_archive(folder, data):
    np.savez(folder / "set.npz", **arrays(data))


def keras_files(folder, data):
    for name, array in arrays(data).items():
        np.save(folder / f"{name}_train.npy", array.swapaxes(1, 2) if name == "X" else array)
        np.save(folder / f"{name}_test.npy", array[:1])


def sktime(folder, data):
    for person in {each.person for each in data}:
        own = [each for each in data if each.person == person]
        rows = [[*(",".join(map(str, c)) for c in x.samples.T), x.label] for x in own]
        write(folder / f"{person}.ts", "@classLabel true\n@data", rows, ":")


LAYOUTS = {
    layout.__name__: layout
    for layout in (
        *(label_folders, people_above_labels, people_below_labels, train_and_test, names),
        *(file_list, label_studio, take_column, takes_sorted_by_time, time_starts_again),
        *(columns_by_flag, parquet, json_records, sensor_files, sensors_take_turns),
        *(turns_and_takes, packets, nanoedge, named_windows, keras_archive, keras_files, sktime),
    )
} | {"empty_lines": parted_by(""), "dashes": parted_by("-,-,-,-")}
UNTIMED = ("nanoedge", "named_windows", "keras", "sktime", "empty_lines", "dashes")


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_data_set(tmp_path, layout, seed):
    data = examples(seed)
    choices = LAYOUTS[layout](tmp_path, data)
    request = SourceRequest(rate=RATE if layout.startswith(UNTIMED) else None)
    found = []
    for each in find_recordings(str(tmp_path), request, "train", choices=choices):
        with each.open() as source:
            samples = np.concatenate(list(source.blocks()))
        assert source.rate == RATE and each.labels.is_whole
        assert all(path.is_file() for path in each.origin.files)
        found.append((*each.labels.classes, each.labels.group, samples.tolist()))
    assert sorted(found) == sorted((x.label, x.person, x.samples.tolist()) for x in data)
