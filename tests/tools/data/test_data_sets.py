"""What is understood of a data set, what is refused as ambiguous, and what the flags then give."""

import json
import os
import re
import shlex
import sys

import numpy as np
import pytest
import soundfile

from runtime.errors import InputError
from runtime.examples import Examples
from runtime.io.files.formats import open_file
from runtime.io.source import SourceRequest
from tools.data.finding import find_recordings
from tools.data.labels import Labels, are_numbers
from tools.data.take import Choices
from tools.data.unseen import training_facts, unseen

RNG = np.random.default_rng(0)


@pytest.fixture
def put(tmp_path):
    """Writes text or rows, or else a short recording of noise."""

    def put(name, content=None, header="", separator=","):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, str):
            path.write_text(content)
        elif path.suffix == ".wav":
            soundfile.write(path, RNG.uniform(-0.5, 0.5, 400) if content is None else content, 100)
        else:
            lines = [separator.join(map(str, row)) for row in content]
            path.write_text("\n".join([header] * bool(header) + lines) + "\n")
        return path

    return put


@pytest.fixture
def inspect(cli, tmp_path):
    def inspect(*flags, at=""):
        result = cli("inspect", tmp_path / at, "--json", *flags)
        return json.loads(result.out) if result.status == 0 else result.err

    return inspect


def examples(report):
    return {each["label"]: each["examples"] for each in report["classes"]}


def channels(report):
    return [each["name"] for each in report["channels"]]


def noise(rows, width):
    return RNG.normal(size=(rows, width)).round(3)


def tones(rows, width):
    return np.sin(np.arange(width) / 3 + RNG.uniform(0, 6, (rows, 1))).round(3)


def find(folder, purpose="train", **request):
    return find_recordings(str(folder), SourceRequest(**request), purpose)


def test_a_label_column_gives_spans_that_count_the_gaps_in(put, tmp_path):
    labels = ["sit"] * 50 + [""] * 25 + ["walk"] * 125
    rows = [
        [at / 50, x, label]
        for at, ((x,), label) in enumerate(zip(noise(200, 1), labels, strict=True))
    ]
    put("a.csv", rows[:20] + rows[30:], "time_s,x,activity")
    put("b.csv", rows[100:], "time_s,x,activity")
    one, other = (each.labels for each in find(tmp_path))
    assert (one.starts.tolist(), one.ends.tolist(), one.classes) == (
        [0, 1.5],
        [1, 4],
        ["sit", "walk"],
    )
    assert (other.ends.tolist(), other.classes) == ([2], ["walk"])


def test_spellings_cut_no_span_and_a_short_row_loses_no_column(put, tmp_path):
    rows = [[x, ["sit", "walk"][at // 20], "ann"] for at, (x,) in enumerate(noise(40, 1))]
    rows[5][1:] = ["Sit", "ANN"]
    put("a.csv", rows, "x,activity,user")
    [found] = find(tmp_path, rate=10)
    assert (found.labels.classes, found.labels.ends.tolist()) == (["sit", "walk"], [2, 4])
    put("a.csv", [*rows[:9], rows[9][:2], *rows[10:]], "x,activity,user")
    with pytest.raises(InputError, match="line 11"):
        find(tmp_path, rate=10)


def test_a_label_is_no_signal_unless_it_is_picked(put, inspect):
    for number, label in enumerate(["sit", "walk"]):
        path = put(f"{label}/0.csv", [[*row, number] for row in noise(30, 2)], "x,y,label")
    assert channels(inspect()) == ["x", "y"] and examples(inspect()) == {"sit": 1, "walk": 1}
    with pytest.raises(InputError, match="3 'label' is no signal"):
        open_file(path, SourceRequest(50, 3))
    assert open_file(path, SourceRequest(50, 3, ("x", "y", "label"))).names == ("x", "y", "label")


def test_folders_and_a_column_that_disagree_are_settled_by_a_flag(put, inspect):
    for label in ("sit", "walk"):
        put(f"{label}/0.csv", [[x, at // 15] for at, (x,) in enumerate(noise(30, 1))], "x,class")
    assert re.findall(r"--label-column \w+", inspect()) == [
        "--label-column 2",
        "--label-column none",
    ]
    assert examples(inspect("--label-column", "2")) == {"0": 2, "1": 2}
    assert examples(inspect("--label-column", "none")) == {"sit": 1, "walk": 1}


def test_nameless_columns_are_picked_by_number(put, inspect):
    rows = [
        [7 + at // 60, ["Sit", "Jog"][at // 30 % 2], *row] for at, row in enumerate(noise(120, 2))
    ]
    put("raw.txt", rows)
    assert "--label-column 2" in inspect()["notices"][0]
    report = inspect("--label-column", "2", "--group", "1", "--rate", "20")
    assert examples(report) == {"Jog": 2, "Sit": 2} and report["groups"] == ["7", "8"]
    assert len(report["channels"]) == 2


def test_arff(put, inspect):
    header = "@RELATION r\n@ATTRIBUTE a NUMERIC\n@ATTRIBUTE b NUMERIC\n@ATTRIBUTE shut {0,1}\n@DATA"
    put("e.arff", [[*row, at // 20] for at, row in enumerate(noise(40, 2))], header)
    report = inspect(at="e.arff")
    assert channels(report) == ["a", "b"] and examples(report) == {"0": 1, "1": 1}


def test_a_stray_empty_line_and_a_wrapping_clock_part_nothing(put, inspect):
    rows = noise(90, 3).tolist()
    put("a/stray.csv", [*rows[:30], [], *rows[30:]], "x,y,z")
    put(
        "b/wraps.csv",
        [[at * 1000 % 65536, *row] for at, row in enumerate(noise(200, 3))],
        "time_ms,x,y,z",
    )
    assert examples(inspect()) == {"a": 1, "b": 1}


@pytest.mark.parametrize("header", ["time_s,x,y", "time,x,y\ns,-,-", ""])
def test_takes_whose_time_starts_again(put, inspect, header):
    put("a.csv", [[at % 1200 / 100, *x] for at, x in enumerate(noise(3600, 2))], header)
    report = inspect(at="a.csv")
    assert (report["recordings"], report["samples"], report["rate"]) == (3, 3600, 100)


def test_the_ucr_archive_and_its_parts(put, tmp_path):
    for part, rows in (("TRAIN", 8), ("TEST", 4)):
        windows = [[at % 2 + 1, *row] for at, row in enumerate(noise(rows, 30))]
        windows[0][-5:] = ["NaN"] * 5
        put(f"Set_{part}.tsv", windows, separator="\t")
    for purpose, rows in (("train", 8), ("test", 4)):
        found = find(tmp_path, purpose, rate=10)
        assert [each.labels.classes[0] for each in found] == ["1", "2"] * (rows // 2)
        assert [next(each.open().blocks()).shape for each in found[:2]] == [(25, 1), (30, 1)]


def test_rows_that_may_be_windows(put, inspect):
    put("last/a.csv", [[*row, at % 3] for at, row in enumerate(tones(30, 100))])
    assert examples(inspect(at="last")) == {"0": 10, "1": 10, "2": 10}
    header = ",".join(map(str, [*range(64), "label"]))
    put("frame.csv", [[*row, "ab"[at % 2]] for at, row in enumerate(tones(20, 64))], header)
    assert examples(inspect(at="frame.csv")) == {"a": 10, "b": 10}
    put("edge/worn.csv", tones(6, 64))
    assert examples(inspect("--labels", r"\w+", at="edge")) == {"worn": 6}
    put("eeg.csv", tones(64, 300).T)
    assert len(inspect(at="eeg.csv")["channels"]) == 64
    put("doubt.csv", noise(40, 32))
    assert "--rows windows" in inspect(at="doubt.csv") and "--rows samples" in inspect(
        at="doubt.csv"
    )
    assert inspect("--rows", "windows", at="doubt.csv")["recordings"] == 40
    assert inspect("--rows", "samples", at="doubt.csv")["samples"] == 40
    put("xyz.csv", (tones(6, 32)[:, :, None] + [0, 5, 9]).reshape(6, -1))
    assert "--axes 3" in inspect(at="xyz.csv")
    assert len(inspect("--axes", "3", at="xyz.csv")["channels"]) == 3


def test_arrays_of_windows_and_of_samples(tmp_path, inspect):
    from scipy.io import savemat

    x, y = RNG.normal(size=(6, 40, 3)), np.arange(6) % 2
    np.savez(
        tmp_path / "hot.npz", x_train=x, y_train=np.eye(2)[y], x_test=x[:2], y_test=y[:2], fs=25
    )
    savemat(tmp_path / "set.mat", {"X": x, "y": y, "fs": 25})
    for name in ("hot.npz", "set.mat"):
        report = inspect(at=name)
        assert (examples(report), report["rate"], len(report["channels"])) == (
            {"0": 3, "1": 3},
            25,
            3,
        )
    np.savez(tmp_path / "long.npz", X=x.reshape(-1, 3), y=y.repeat(40), fs=25)
    report = inspect(at="long.npz")
    assert (report["samples"], report["rate"], examples(report)) == (240, 25, {"0": 3, "1": 3})
    np.savez(tmp_path / "axes.npz", x=x[0, :, 0], y=x[0, :, 1])
    assert channels(inspect(at="axes.npz")) == ["x", "y"]
    np.save(tmp_path / "walk.npy", x)
    assert inspect(at="walk.npy")["recordings"] == 6


def test_a_slower_sensor_is_joined_by_its_times(put):
    rows = [[10 * at, "acc", at % 7] for at in range(100)]
    rows += [[40 * at + 201, "baro", 100 + at] for at in range(20)]
    path = put("log.csv", sorted(rows), "time_ms,sensor,value")
    with open_file(path, SourceRequest()) as source:
        samples = np.concatenate(list(source.blocks()))
    assert (source.names, source.rate) == (("acc value", "baro value"), 100)
    assert samples[:5].tolist() == [[5, 100], [6, 100], [0, 100], [1, 100], [2, 101]]


def test_a_line_for_each_sensor(put, inspect):
    block = "accel x,y,z: {0}, 6, 7\ntemperature: 21.5 C\ngyro x,y,z : 8, 9, {0}\n"
    put("block.txt", "".join(block.format(at % 5) for at in range(20)))
    report = inspect(at="block.txt")
    assert report["samples"] == 20 and report["first_rows"][1] == [1, 6, 7, 8, 9, 1, 21.5]


def test_sensors_by_number_by_block_and_by_tag(put, inspect):
    values = noise(3000, 1)[:, 0]
    put("id.csv", [[at // 2 * 10, at % 2, values[at]] for at in range(80)], "time_ms,sensor_id,x")
    rows = [[at % 1500 * 10, ["acc", "gyro"][at // 1500], x] for at, x in enumerate(values)]
    put("blocks.csv", rows, "time_ms,sensor,x")
    put(
        "tags.txt",
        "".join(f"ACC,{10 * at},{x},1\nT,{10 * at + 1},20\n" for at, x in enumerate(values[:40])),
    )
    for name, samples, width in (("id.csv", 40, 2), ("blocks.csv", 1500, 2), ("tags.txt", 40, 3)):
        report = inspect(at=name)
        assert (report["samples"], report["rate"], len(report["channels"])) == (samples, 100, width)


def test_a_list_of_numbers_in_a_record_is_one_sample(put, inspect):
    records = [{"time_ms": 10 * at, "values": row} for at, row in enumerate(noise(20, 6).tolist())]
    put("a.json", json.dumps(records))
    assert (inspect(at="a.json")["samples"], len(inspect(at="a.json")["channels"])) == (20, 6)


def test_a_packet_on_each_line(put):
    samples = noise(80, 3)
    packets = [{"time_ms": 10 * at, "acc": samples[at : at + 8].tolist()} for at in range(0, 80, 8)]
    path = put("a.jsonl", "\n".join(map(json.dumps, packets)))
    source = open_file(path, SourceRequest())
    assert source.rate == 100 and np.allclose(np.concatenate(list(source.blocks())), samples)


def test_a_status_column_names_no_sensor(put, inspect):
    states = RNG.choice(["ok", "high"], 100)
    put("a.csv", zip(noise(100, 1)[:, 0], states, strict=True), "x,state")
    assert inspect(at="a.csv")["samples"] == 100


def test_a_take_that_lacks_a_sensors_file_is_refused(put, inspect):
    for name in ("a/1_acc", "a/1_gyro", "b/1_acc"):
        put(f"{name}.csv", noise(20, 3), "x,y,z")
    assert "has no file of gyro" in inspect()


SPANS = [(0.25, 0.75, "slow"), (1.25, 1.75, "fast")]
STUDIO = [{"start": a, "end": b, "labels": [x]} for a, b, x in SPANS]


def lines(form):
    return "".join(
        form.format(a=a, b=b, x=x, am=int(a * 1e3), bm=int(b * 1e3)) for a, b, x in SPANS
    )


EXPORTS = {
    "praat table": (
        "sub-1_emg.labels.txt",
        "tmin\ttier\ttext\ttmax\n" + lines("{a}\tm\t{x}\t{b}\n"),
    ),
    "textgrid": (
        "sub-1_emg.TextGrid",
        'File type = "ooTextFile"\nObject class = "TextGrid"\nxmin = 0\nxmax = 4\ntiers? <exists>\n'
        'size = 1\nitem []:\nitem [1]:\nclass = "IntervalTier"\nname = "m"\nxmin = 0\nxmax = 4\n'
        'intervals: size = 3\nintervals [1]:\nxmin = 0\nxmax = 0.25\ntext = ""\n'
        + lines('intervals [2]:\nxmin = {a}\nxmax = {b}\ntext = "{x}"\n'),
    ),
    "elan table": (
        "sub-1_emg.labels.txt",
        "Begin Time - msec\tEnd Time - msec\tDuration - msec\tm\n"
        + lines("{am}\t{bm}\t500\t{x}\n"),
    ),
    "elan default": (
        "sub-1_emg.txt",
        lines("m\t\t00:00:0{a}0\t{a}\t00:00:0{b}0\t{b}\t00:00:00.500\t0.5\t{x}\n"),
    ),
    "eaf": (
        "sub-1_emg.eaf",
        "<ANNOTATION_DOCUMENT>"
        + lines('<TIME_SLOT TIME_SLOT_ID="t{am}" TIME_VALUE="{am}"/>')
        + lines('<TIME_SLOT TIME_SLOT_ID="t{bm}" TIME_VALUE="{bm}"/>')
        + '<TIER TIER_ID="m">'
        + lines(
            '<ALIGNABLE_ANNOTATION TIME_SLOT_REF1="t{am}" TIME_SLOT_REF2="t{bm}">'
            "<ANNOTATION_VALUE>{x}</ANNOTATION_VALUE></ALIGNABLE_ANNOTATION>"
        )
        + "</TIER></ANNOTATION_DOCUMENT>",
    ),
    "bids": (
        "sub-1_events.tsv",
        "onset\tduration\ttrial_type\tresponse_time\n0\tn/a\tn/a\tn/a\n"
        + lines("{a}\t0.5\t{x}\tn/a\n"),
    ),
    "studio csv": (
        "project-1.csv",
        'annotation_id,audio,label\n1,/data/upload/1/0a1b2c3d-sub-1_emg.wav,"'
        + json.dumps(STUDIO).replace('"', '""')
        + '"\n',
    ),
    "studio min": (
        "project-1.json",
        json.dumps([{"audio": "/d/sub-1_emg.wav", "label": STUDIO, "annotation_id": 1}]),
    ),
}


@pytest.mark.parametrize("export", EXPORTS)
def test_labels_that_other_programs_export(put, tmp_path, export):
    put("sub-1_emg.wav")
    put(*EXPORTS[export])
    [labels] = [each.labels for each in find(tmp_path)]
    assert list(zip(labels.starts, labels.ends, labels.classes, strict=True)) == SPANS
    assert not are_numbers([labels])


def test_one_of_several_tiers_must_be_chosen(put, inspect):
    put("a.wav")
    put("a.labels.txt", "tmin\ttier\ttext\ttmax\n0\tmood\tcalm\t2\n" + lines("{a}\tm\t{x}\t{b}\n"))
    assert "--label-column 'm' or --label-column 'mood'" in inspect()
    assert examples(inspect("--label-column", "m")) == {"fast": 1, "slow": 1}


def test_one_list_labels_both_parts(put, tmp_path):
    names = ["train/1.wav", "train/2.wav", "test/3.wav"]
    for name in names:
        put(name)
    put("labels.csv", zip(names, "aba", strict=True))
    assert [each.labels.classes for each in find(tmp_path)] == [["a"], ["b"]]
    assert [each.labels.classes for each in find(tmp_path, "test")] == [["a"]]


def test_two_levels_of_folders_are_settled_by_the_flags_that_are_printed(put, inspect):
    for name in ("ann/walk", "ann/run", "bob/walk", "bob/run"):
        put(f"{name}/0.wav")
    readings = re.findall(r"--labels '\S+' --group '\S+'", inspect())
    reports = [inspect(*shlex.split(flags)) for flags in readings]
    assert [(list(examples(each)), each["groups"]) for each in reports] == [
        (["ann", "bob"], ["run", "walk"]),
        (["run", "walk"], ["ann", "bob"]),
    ]


def test_a_class_may_be_called_train(put, inspect):
    for label in ("train", "test", "car"):
        put(f"{label}/0.wav")
    assert list(examples(inspect())) == ["car", "test", "train"]


def test_prose_is_no_class_and_an_unread_class_stops_training(put, inspect):
    put("up/0.wav"), put("down/0.wav")
    terms = put("legal/terms.txt", "Terms of use\n\nThis set may be shared, as of 2021, by all.\n")
    assert examples(inspect()) == {"down": 1, "up": 1} and inspect()["unused_files"] == [str(terms)]
    put("left/0.m4a", "sound")
    assert "left: this label has no recording, since 0.m4a" in inspect()


def test_the_suggested_pattern_merges_no_classes(put, inspect):
    labels = ["fan-high", "fan-low", "idle", "pump_dry", "pump_wet"]
    for label in labels:
        put(f"{label}.1a.wav"), put(f"{label}.2b.wav")
    pattern = re.search(r"--labels '(.*)' gives", inspect()["notices"][0])[1]
    assert list(examples(inspect("--labels", pattern))) == labels


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_names_that_are_not_utf8_need_their_code_page(put, inspect, tmp_path):
    for label in ("шёлк", "фетр"):
        put(f"{label}/0.csv", noise(20, 1), "x")
        (tmp_path / label).rename(tmp_path / os.fsdecode(label.encode("cp1251")))
    assert "is not UTF-8" in inspect()
    assert examples(inspect("--encoding", "cp1251")) == {"фетр": 1, "шёлк": 1}


@pytest.mark.parametrize(
    ("names", "groups"),
    [
        ("user1_0 user1_1 user2_0 user2_1", ["user1", "user2"]),
        ("0_ann_0 0_ann_1 0_bob_0 0_bob_1", ["ann", "bob"]),
        ("3f_nohash_0 9a_nohash_0", ["3f", "9a"]),
        ("take1 take2 take3 take4", []),
        ("1 2 3 4", []),
    ],
)
def test_groups_are_found_in_names_unless_turned_off(put, inspect, names, groups):
    for name in names.split():
        put(f"sit/{name}.wav"), put(f"walk/{name}.wav")
    assert inspect()["groups"] == groups and inspect("--group", "none")["groups"] == []


def test_copies_are_named_and_share_a_group(put, inspect, tmp_path):
    same = RNG.uniform(-0.5, 0.5, 400)
    copies = [str(put(name, same)) for name in ("a/1 - Copy.wav", "a/1.wav", "b/7.wav")]
    put("a/2.wav"), put("b/8.wav")
    assert inspect()["duplicates"] == [copies]
    groups = {each.name: each.labels.group for each in find(tmp_path)}
    assert len({groups[name] for name in copies}) == 1 and len(set(groups.values())) == 3


def test_what_was_trained_on_is_not_scored_as_new(put, tmp_path):
    same = RNG.uniform(-0.5, 0.5, 400)
    put("old/a/1.wav", same)
    facts, copy = training_facts(find(tmp_path / "old")), put("new/a/x.wav", same)
    assert len(unseen(find(tmp_path / "old", "test"), facts)[0]) == 1
    with pytest.raises(InputError, match="1 recording was trained on"):
        unseen(find(tmp_path / "new", "test"), facts)
    fresh = put("new/a/y.wav")
    scored, left_out = unseen(find(tmp_path / "new", "test"), facts)
    assert ([each.name for each in scored], left_out) == ([str(fresh)], [str(copy)])


def test_every_kind_of_beat_is_labelled(tmp_path):
    wfdb = pytest.importorskip("wfdb")
    from wfdb.io.annotation import ann_labels, is_qrs

    beats = [x.symbol for x in ann_labels if is_qrs[x.label_store] and x.symbol != "!"]
    signal, where = np.sin(np.arange(9000) / 10)[:, None], {"write_dir": str(tmp_path)}
    wfdb.wrsamp("r", 360, ["mV"], ["I"], p_signal=signal, fmt=["16"], **where)
    wfdb.wrann("r", "atr", np.arange(1, len(beats) + 1) * 300, beats, fs=360, **where)
    classes = dict(zip(beats, find(tmp_path)[0].labels.classes, strict=True))
    assert [classes[symbol] for symbol in "rBn"] == ["V", "N", "S"]


@pytest.mark.parametrize(("kinds", "numbers"), [(12, False), (300, True)])
def test_many_whole_numbers_are_a_quantity(kinds, numbers):
    values = np.arange(600.0) % kinds
    labels = Labels(values, values, [f"{x:g}" for x in values], values[:, None])
    assert are_numbers([labels]) == numbers


def test_a_recording_in_another_format_is_used_if_it_has_the_same_channels(put, inspect):
    put("a/1.csv", noise(30, 2), "x,y")
    put("a/2.json", json.dumps(dict(zip("xy", noise(2, 30).tolist(), strict=True))))
    settings = put("a/settings.json", json.dumps({"gains": [1, 2, 4]}))
    assert examples(inspect()) == {"a": 2} and inspect()["unused_files"] == [str(settings)]


def test_a_class_of_one_person_is_validated_by_whole_recordings():
    span, spans = np.arange(10).repeat(4), np.arange(10)
    labels, groups = np.array(["a"] * 5 + ["b"] * 5, object), np.array([0, 1, 2, 3, 4] + [0] * 5)
    frames = np.zeros((40, 1)), np.tile(np.arange(4.0), 10), span
    found = Examples(*frames, spans, list(map(str, spans)), labels, {}, groups, are_whole=True)
    assert found.folds(by_class=True).tolist() == (span % 5).tolist()


def found_in(folder, **request):
    return [x.labels for x in find_recordings(str(folder), SourceRequest(**request), "train")]


@pytest.mark.parametrize("name", ["walk.wav", "walk_1.wav"])
def test_people_with_a_file_for_each_label_are_not_taken_for_classes(put, tmp_path, name):
    for person in ("subject1", "subject2"):
        for label in ("walk", "sit"):
            put(f"{person}/{name.replace('walk', label)}")
    with pytest.raises(InputError, match="gives sit, walk") as error:
        found_in(tmp_path)
    for pattern, labels in zip(
        re.findall(r"--labels '(.*?)'", str(error.value)),
        ({"subject1", "subject2"}, {"sit", "walk"}),
        strict=True,
    ):
        choices = Choices(pattern=pattern)
        found = find_recordings(str(tmp_path), SourceRequest(), "train", choices=choices)
        assert {each.labels.classes[0] for each in found} == labels


@pytest.mark.parametrize(
    ("form", "people"),
    [
        ("{who}{take}", ["ann", "bo"]),
        ("{who}T0{take}", ["S01", "S02"]),
        ("{label}_{who}_000{take}", ["id_00", "id_02"]),
        ("{label}_{who}_{take}", ["ann", "bob"]),
    ],
)
def test_people_are_found_however_the_take_is_joined_on(put, tmp_path, form, people):
    for label in ("sit", "slow_walk"):
        for who in people:
            for take in (1, 2):
                put(f"{label}/{form.format(label=label, who=who, take=take)}.wav")
    assert [each.group for each in found_in(tmp_path)] == 2 * sorted(2 * people)


def test_a_list_of_files_with_two_kinds_of_label_needs_a_choice(put, tmp_path):
    rows = [(put(f"{n}.wav").name, "ab"[n // 2], "cd"[n % 2]) for n in range(4)]
    put("labels.csv", rows, "file,coarse_label,label")
    with pytest.raises(InputError, match="--label-column 'coarse_label' or --label-column 'label'"):
        found_in(tmp_path)


@pytest.mark.parametrize(("header", "rest"), [("x,y,state", "x,y"), ("", "1,2")])
def test_a_channel_that_only_repeats_the_label_is_not_learned(put, tmp_path, header, rest):
    for code, label in enumerate(("sit", "walk")):
        for take in (1, 2):
            put(f"{label}/{take}.csv", [[*row, code] for row in RNG.normal(size=(40, 2))], header)
    with pytest.raises(InputError, match=f"one number for each class.*--columns '{rest}';"):
        found_in(tmp_path, rate=50)
    assert len(found_in(tmp_path, rate=50, columns=tuple(rest.split(",")))) == 4
    put("walk/2.csv", [[*row, 0] for row in RNG.normal(size=(40, 2))], header)
    assert len(found_in(tmp_path, rate=50)) == 4


def test_sensors_files_are_joined_under_names_in_camel_case(put, tmp_path):
    for label in ("sit", "walk"):
        for sensor in ("Accelerometer", "Gyroscope"):
            put(f"{label}/{label}{sensor}.csv", enumerate(RNG.normal(size=40)), "time_ms,x")
    assert len(found_in(tmp_path)) == 2


@pytest.mark.parametrize("separator", [",", ";", "\t"])
@pytest.mark.parametrize("above", ["", "Clips of May\n\n", "Exported by,Ann\n", "```csv\n"])
def test_a_list_of_files_as_people_save_it(put, tmp_path, above, separator):
    rows = ["a 1.wav,dog bark,Ann", "b.wav,cafe\u0301,ann", "c.wav,dog bark,bob", "d.wav,café,bob"]
    for row in rows:
        put(row.partition(",")[0])
    put("meta.csv", "\n".join([above + "file,label,subject", *rows]).replace(",", separator))
    assert [(*each.labels.classes, each.labels.group) for each in find(tmp_path)] == [
        (label, person) for person in ("Ann", "bob") for label in ("dog bark", "café")
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("file,label,subject\na.wav,,ann\nb.wav,,bob\n", ":2, column 2: the cell is empty"),
        ("a.wav,dog,loud\nb.wav,cat,soft\n", "--label-column 2 or --label-column 3"),
        ('file,label\na.wav,"dog\nbark"\nb.wav,cat\n', ":2: a quoted cell must end on its line"),
    ],
)
def test_a_faulty_list_of_files_names_the_cause(put, inspect, text, cause):
    put("a.wav"), put("b.wav"), put("labels.csv", text)
    assert cause in inspect()


@pytest.mark.parametrize("odd", [["E,0,0"], []], ids=["a stray line", "a lost line"])
def test_one_odd_line_does_not_make_two_sensors_one_signal(put, inspect, odd):
    lines = [f"{'AG'[n % 2]},{n % 7},{n % 5}" for n in range(200)]
    lines[31:32] = odd
    put("log.csv", "\n".join(lines))
    assert channels(inspect(at="log.csv")) == ["A 1", "A 2", "G 1", "G 2"]


@pytest.mark.parametrize("lost", [[], [1], [30], [31], [32], [30, 61], [30, 31, 60, 90], [119]])
@pytest.mark.parametrize("header", ["", "sensor,x,y"])
def test_a_lost_turn_leaves_its_values_missing_and_shifts_nothing(put, header, lost):
    rows = [["AGM"[n % 3], n // 3 % 7, n // 3 % 5] for n in range(120)]
    expected = np.array([row[1:] for row in rows], float)
    expected[lost] = np.nan
    path = put("log.csv", [row for n, row in enumerate(rows) if n not in lost], header)
    with open_file(path, SourceRequest(rate=50)) as source:
        found = np.concatenate(list(source.blocks()))[:, np.argsort(source.names)]
    np.testing.assert_array_equal(found, expected.reshape(-1, 6)[: 39 if 119 in lost else 40])


@pytest.mark.parametrize("at", [0, 5, 11])
@pytest.mark.parametrize("is_headed", [False, True])
@pytest.mark.parametrize("order", [1, -1], ids=["label first", "label last"])
def test_a_part_of_a_label_never_passes_for_the_whole(put, inspect, order, is_headed, at):
    labels = ['12" pipe', "shut"] * 6
    header = ",".join(["label", *(f"v{n}" for n in range(32))][::order]) * is_headed

    def found():
        rows = [[x, *window][::order] for x, window in zip(labels, tones(12, 32), strict=True)]
        put("a.csv", rows, header)
        return inspect("--rate", "100", at="a.csv")

    assert isinstance(found(), dict)
    labels[at] = '"door\nopen"'
    assert f"line {at + 1 + is_headed}: a quoted cell must end on its line" in found()


def test_a_garbled_sensor_is_named_with_its_line(put, inspect):
    rows = [[n // 2 / 50, ["acc", "gyro"][n % 2], n % 7] for n in range(120)]
    rows[30][1] = "a<c"
    put("log.csv", rows, "time (s),sensor,x")
    assert "line 32: no other row is of the sensor 'a<c'" in inspect(at="log.csv")


def test_a_column_that_is_mostly_in_brackets_is_not_dropped_as_text(put, inspect):
    rows = [[n // 2 / 50, ["acc", "gyro"][n % 2], n % 7, f"({n}.5)"] for n in range(60)]
    put("log.csv", rows, "time (s),sensor,x,y")
    assert "line 2, column 4 'y': '(0.5)' is not a number" in inspect(at="log.csv")


@pytest.mark.parametrize(("first", "found"), [("up", {"up": 6}), ("Total", {"Total": 7})])
def test_a_row_of_totals_is_no_class(put, inspect, first, found):
    labels = [first, "down"] * 6 + ["Total"]
    rows = [[label, *window] for label, window in zip(labels, tones(13, 32), strict=True)]
    put("a.csv", rows, ",".join(["label", *(f"v{n}" for n in range(32))]))
    assert examples(inspect(at="a.csv")) == {"down": 6} | found


def test_a_fenced_document_is_no_single_sample(put, inspect):
    put("a.json", "```json\n" + json.dumps({"fs": 50, "x": [3, 1, 2]}) + "\n```\n")
    report = inspect(at="a.json")
    assert (report["rate"], report["samples"]) == (50, 3)


@pytest.mark.parametrize("name", ["dt", "delta_t", "sample_interval"])
def test_windows_take_their_rate_by_the_names_that_any_array_does(tmp_path, inspect, name):
    np.savez(tmp_path / "a.npz", X=RNG.normal(size=(4, 30, 2)), y=[0, 1, 0, 1], **{name: 0.02})
    assert inspect(at="a.npz")["rate"] == 50


def test_inspecting_a_folder_reads_each_recording_once(put, inspect, monkeypatch):
    from runtime.io.files.audio import AudioFile

    paths = [str(put(f"{label}/{n}.wav")) for label in "ab" for n in range(2)]
    read, blocks = [], AudioFile.blocks
    monkeypatch.setattr(AudioFile, "blocks", lambda self: read.append(self.name) or blocks(self))
    assert inspect()["recordings"] == 4 and read == paths


def test_copies_are_found_by_their_channels_in_any_order(put, inspect):
    rows = noise(50, 2)
    copies = [put("a/1.csv", rows, "x,y"), put("a/2.csv", rows[:, ::-1], "y,x")]
    put("b/1.csv", noise(50, 2), "x,y")
    assert inspect("--rate", "50")["duplicates"] == [list(map(str, copies))]


def test_events_are_inspected_with_the_flags_for_text(tmp_path, inspect):
    (tmp_path / "a.csv").write_bytes("t_ms\tunit\n1,250\t0\n2,500\t3\n".encode("utf-16-le"))
    report = inspect("--encoding", "utf-16-le", at="a.csv?decimal=comma")
    assert (report["events"], report["units"], report["seconds"]) == (2, 4, 0.0025)
