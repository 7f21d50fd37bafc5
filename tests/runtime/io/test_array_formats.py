"""One recording, written by each format's own library, reads the same."""

import datetime
import gzip
import json
import pickle
import struct

import numpy as np
import pytest
from scipy.io import savemat, wavfile

from runtime.errors import InputError
from runtime.io.files.formats import open_file
from runtime.io.source import Gap, SourceRequest

VALUES = np.random.default_rng(0).integers(-99, 99, (300, 2)) / 4
X, Y = VALUES.T.copy()
TIMES = np.arange(300) / 50


def read(path, channels=2, **request):
    with open_file(path, SourceRequest(7.0, channels, **request)) as source:
        blocks = list(source.blocks())
    gaps = [block.ticks for block in blocks if isinstance(block, Gap)]
    return source, np.concatenate([b for b in blocks if not isinstance(b, Gap)]), gaps


def matlab(path):
    savemat(path, {"x": X, "y": Y[:, None], "Fs": 50, "note": "walk"}, appendmat=False)


def matlab_structure(path):
    savemat(path, {"run": {"x": X, "y": Y, "t": TIMES}}, appendmat=False)


def hdf5(path, **options):
    with pytest.importorskip("h5py").File(path, "w", **options) as file:
        data = file.create_dataset("imu/acc", data=VALUES.T)
        data.attrs.update(channel_names=["x", "y"], units="g")
        file["imu"].attrs["sample_rate"] = 50
        file["calibration"] = np.eye(3)


def matlab_7_3(path):
    hdf5(path, userblock_size=512)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def hdf5_records(path):
    with pytest.importorskip("h5py").File(path, "w") as file:
        file["log"] = np.rec.fromarrays([TIMES * 1000, X, Y], names="time_ms,x,y")


def parquet(path):
    arrow, library = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    when = np.datetime64("2024-01-01", "ns") + np.arange(300) * np.timedelta64(20, "ms")
    table = arrow.table({"x (g)": X, "y (g)": Y, "who": ["a"] * 300, "__index_level_0__": when})
    library.write_table(table, path, row_group_size=128)


def xlsx(path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["Notes", 1])
    sheet = book.create_sheet("Data")
    for row in [["Walk 3"], [], ["When", "x (g)", "y (g)", "Remark"]]:
        sheet.append(row)
    for time, x, y in zip(TIMES, X, Y, strict=True):
        sheet.append([datetime.datetime(2024, 1, 1) + datetime.timedelta(seconds=time), x, y])
    book.save(path)


def tdms(path):
    library = pytest.importorskip("nptdms")
    said = {"wf_increment": 0.02, "unit_string": "g"}
    with library.TdmsWriter(str(path)) as writer:
        for part in (slice(100), slice(100, None)):
            channels = {"x": X[part], "y": Y[part]}.items()
            writer.write_segment([library.ChannelObject("imu", *each, said) for each in channels])


def xdf(path, times=TIMES, offsets=(), channels=None):
    pytest.importorskip("pyxdf")

    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    named = "".join(f"<channel><label>{x}</label><unit>g</unit></channel>" for x in "xy")
    channels = channels or named
    header = (
        "<info><name>imu</name><channel_count>2</channel_count><nominal_srate>50</nominal_srate>"
        f"<channel_format>float32</channel_format><desc><channels>{channels}</channels></desc></info>"
    )
    rows = [struct.pack("<Bd2f", 8, 9 + t, *row) for t, row in zip(times, VALUES, strict=True)]
    path.write_bytes(
        b"XDF:"
        + chunk(1, b"<info><version>1.0</version></info>")
        + chunk(2, struct.pack("<I", 1) + header.encode())
        + chunk(3, struct.pack("<IBI", 1, 4, len(rows)) + b"".join(rows))
        + b"".join(chunk(4, struct.pack("<Idd", 1, 9 + t, offset)) for t, offset in offsets)
    )


SENSORS = [{"name": name, "units": "g"} for name in "xy"]
ACQUIRED = {"payload": {"interval_ms": 20, "sensors": SENSORS, "values": VALUES.tolist()}}


def edge_impulse(path):
    path.write_text(json.dumps(ACQUIRED, indent=1))


def edge_impulse_cbor(path):
    path.write_bytes(pytest.importorskip("cbor2").dumps(ACQUIRED))


def json_records(path):
    path.write_text(json.dumps([{"t": t, "x": x, "y": y} for t, x, y in np.c_[TIMES, VALUES]]))


def npz(path):
    with path.open("wb") as file:
        np.savez(file, x=X, y=Y, fs=50, extra=np.array([{}], object))


WITH_UNITS = [hdf5, matlab_7_3, parquet, xlsx, tdms, xdf, edge_impulse, edge_impulse_cbor]
WRITERS = [*WITH_UNITS, matlab, matlab_structure, hdf5_records, json_records, npz]


def written(tmp_path, write):
    path = tmp_path / ("a.cbor" if write is edge_impulse_cbor else "a.data")
    write(path)
    return path


@pytest.mark.parametrize("write", WRITERS)
def test_samples_rate_names_and_units(tmp_path, write):
    path = written(tmp_path, write)
    source, samples, gaps = read(path)
    assert (source.rate, source.names, gaps) == (pytest.approx(50, rel=1e-5), ("x", "y"), [])
    np.testing.assert_array_equal(samples, VALUES)
    np.testing.assert_array_equal(read(path, 1, columns=("y",))[1][:, 0], Y)
    samples = read(path, names=("y", "x"), units=("mg", "mg"))[1]
    np.testing.assert_allclose(samples, VALUES[:, ::-1] * (1000 if write in WITH_UNITS else 1))


@pytest.mark.parametrize("write", [w for w in WRITERS if w not in (tdms, xdf)])
def test_a_file_that_is_cut_short_is_named(tmp_path, write):
    path = written(tmp_path, write)
    path = (
        path.rename(path.with_suffix(".json"))
        if "json" in write.__name__ or write is edge_impulse
        else path
    )
    path.write_bytes(path.read_bytes()[:-900])
    with pytest.raises(InputError, match="damaged"):
        read(path)


def test_a_pause_in_a_stream_is_a_gap(tmp_path):
    xdf(tmp_path / "a.xdf", TIMES + 2 * (TIMES > 3))
    assert read(tmp_path / "a.xdf")[2] == [100]


def test_variables_are_chosen_by_name_or_a_part_of_it(tmp_path, caplog):
    path = tmp_path / "a.mat"
    savemat(path, {"X097_DE_time": X, "slow": VALUES[:40], "X097RPM": 1796})
    assert read(path, 1)[1][:, 0].tolist() == X.tolist() and "and not 'slow'" in caplog.text
    assert read(path, 1, columns=("DE_time",))[0].names == ("DE_time",)
    assert read(path, columns=("slow",))[1].tolist() == VALUES[:40].tolist()
    with pytest.raises(InputError, match=r"no 'fast'; it has .*'slow' \(40 × 2\)"):
        read(path, 1, columns=("fast",))


def test_variables_with_their_files_number_fit_a_model_and_other_names_do_not(tmp_path):
    savemat(path := tmp_path / "a.mat", {"X105_DE_time": X, "X105_FE_time": Y})
    np.testing.assert_array_equal(read(path, names=("X097_DE_time", "X097_FE_time"))[1], VALUES)
    savemat(path, {"speed": X, "load": Y})
    with pytest.raises(InputError, match="the graph takes x, y"):
        read(path, names=("x", "y"))


def test_a_restart_of_a_streams_clock_is_a_gap(tmp_path, caplog):
    times = np.where(TIMES < 3, TIMES + 9000, TIMES - 3)
    before, after = (
        [(start + t, 9000 - start + lost) for t in np.arange(6) / 2]
        for start, lost in ((9000, 0), (0, 23))
    )
    xdf(tmp_path / "a.xdf", times, before + after)
    source, samples, gaps = read(tmp_path / "a.xdf")
    assert (source.rate, len(samples), gaps) == (50, 300, [1000])
    assert "segments" not in caplog.text


def test_a_stream_that_describes_no_channels(tmp_path):
    xdf(tmp_path / "a.xdf", channels="\n ")
    np.testing.assert_array_equal(read(tmp_path / "a.xdf")[1], VALUES)


@pytest.mark.parametrize(
    "tree",
    [
        {"bearing": {"rate": 25, "gs": X, "sr": 48828}},
        {"Fs": 48828, "bearing": {"rate": 25, "gs": X}},
        {"fs": 10, "bearing": {"gs": X, "sample_rate": "48828"}},
    ],
)
def test_the_surest_name_gives_the_rate_and_the_others_are_named(tmp_path, caplog, tree):
    savemat(tmp_path / "a.mat", tree)
    assert read(tmp_path / "a.mat", 1)[0].rate == 48828
    assert "is taken as the sample rate" in caplog.text


def test_two_rates_that_are_equally_sure_need_the_flag(tmp_path):
    savemat(path := tmp_path / "a.mat", {"x": X, "fs": 2, "sample_rate": 50})
    with pytest.raises(InputError, match=r"'fs' gives 2 Hz and 'sample_rate' gives 50 Hz.*--rate"):
        read(path, 1)
    assert read(path, 1, rate=50.0)[0].rate == 50


@pytest.mark.parametrize(
    ("tree", "cause"),
    [
        ({"acc": X, "gyro": Y[:290]}, r"may be 'acc' \(300\), or else 'gyro'"),
        ({"table": X, "run": {"y": Y[:40], "fs": 50}}, "or else 'run/y'"),
        ({"times": TIMES, "data": "elsewhere"}, "times.*but no samples"),
    ],
)
def test_size_alone_does_not_choose_the_recording(tmp_path, tree, cause):
    savemat(tmp_path / "a.mat", tree)
    with pytest.raises(InputError, match=cause):
        read(tmp_path / "a.mat", 1)


@pytest.mark.parametrize(("kind", "step"), [("datetime64", 20_000_000), ("datetime64[us]", 20_000)])
def test_a_pandas_table_and_not_its_search_index(tmp_path, kind, step):
    rows = np.zeros(300, [("index", "i8"), ("values_block_0", "f4", 2)])
    rows["index"], rows["values_block_0"] = np.arange(300) * step, VALUES
    with pytest.importorskip("h5py").File(tmp_path / "a.h5", "w") as file:
        file["eeg/table"], file["eeg/_i_table/index/sortedLR"] = rows, np.arange(9000)
        names = np.bytes_(pickle.dumps(["x", "y"], 0))
        file["eeg/table"].attrs.update(index_kind=kind, values_block_0_kind=names)
    source, samples, _ = read(tmp_path / "a.h5")
    assert (source.rate, source.names) == (pytest.approx(50), ("x", "y"))
    np.testing.assert_array_equal(samples, VALUES)


@pytest.mark.parametrize("data", ["old name.fdt", VALUES.T], ids=["beside", "inside"])
def test_an_eeglab_set(tmp_path, data):
    labels = np.array([("x",), ("y",)], [("labels", object)])
    eeg = {"nbchan": 2, "pnts": 300, "trials": 1, "srate": 50, "times": TIMES * 1000}
    savemat(path := tmp_path / "a.set", {"EEG": eeg | {"data": data, "chanlocs": labels}})
    if isinstance(data, str):
        with pytest.raises(InputError, match=r"samples are in old name\.fdt"):
            read(path)
        VALUES.astype("<f4").tofile(tmp_path / "a.fdt")
    source, samples, _ = read(path)
    assert (source.rate, source.names, source.units) == (50, ("x", "y"), ("uV", "uV"))
    np.testing.assert_array_equal(samples, VALUES)


def test_nwb_counts_become_physical_values(tmp_path):
    with pytest.importorskip("h5py").File(tmp_path / "a.nwb", "w") as file:
        series = file.create_group("acquisition/ecg")
        series["data"], series["channel_conversion"] = (4 * VALUES).astype("i2"), [1.0, 2.0]
        series["data"].attrs.update(conversion=0.25, offset=-3.0, unit="volts")
        series["starting_time"] = 0.0
        series["starting_time"].attrs["rate"] = 50.0
    source, samples, _ = read(tmp_path / "a.nwb")
    assert source.rate == 50
    np.testing.assert_array_equal(samples, VALUES * [1, 2] - 3)


def test_a_netcdf_fill_value_is_missing(tmp_path):
    with pytest.importorskip("h5py").File(tmp_path / "a.h5", "w") as file:
        file["x"] = np.array([2, -999, 4], "i2")
        file["x"].attrs.update(scale_factor=0.5, _FillValue=-999, fs=50)
    np.testing.assert_array_equal(read(tmp_path / "a.h5", 1)[1][:, 0], [1, np.nan, 2])


@pytest.mark.parametrize("shape", [(10**6, 10**6), (10**12,), (300,)])
def test_values_that_are_declared_and_not_stored_are_refused(tmp_path, shape):
    with pytest.importorskip("h5py").File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("x", shape, "f4", chunks=(16,) * len(shape))
    with pytest.raises(InputError, match=r"'x' declares .* but the file stores 0 B"):
        read(tmp_path / "a.h5", 1)


@pytest.mark.parametrize("name", ["a.npz", "a.mat"])
def test_a_file_that_unpacks_beyond_the_limit_is_refused(tmp_path, monkeypatch, name):
    monkeypatch.setattr("runtime.io.files.arrays.variables._MOST_UNPACKED", 1 << 20)
    np.savez_compressed(tmp_path / "a.npz", x=np.zeros(1 << 18))
    savemat(tmp_path / "a.mat", {"x": np.zeros(1 << 18)}, do_compression=True)
    with pytest.raises(InputError, match="unpacks to 2 MB, over the limit"):
        read(tmp_path / name, 1)


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        ({"x": [*X], "y": [*Y[:-1], "ERR"]}, "'y': item 300 is 'ERR'"),
        ({"t": [*TIMES], "acc": [[1], *VALUES[1:].tolist()]}, r"'acc': item 1 is '\[1\]'"),
        ({"x": [*X], "y": [*map(str, Y[:-1]), "ERR"]}, "'y': item 300 is 'ERR'"),
        ([[0]] * 4000, "limit of 3,000 rows"),
        ([{f"k{n}": n} for n in range(2000)], "2,000 keys"),
        ([0.123456] * 20_000, "over the limit of 128 KB"),
    ],
)
def test_json_that_would_lose_a_channel_or_fill_the_memory(tmp_path, monkeypatch, document, cause):
    monkeypatch.setattr("runtime.io.files.arrays.documents._MOST_BYTES", 1 << 17)
    monkeypatch.setattr("runtime.io.files.arrays.documents._MOST_LISTS", 3000)
    (tmp_path / "a.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=cause):
        read(tmp_path / "a.json", 1)


def test_a_missing_value_in_json_reads_as_it_does_in_text(tmp_path):
    (tmp_path / "a.json").write_text('{"x": [1, "N/A", 3], "y": [4, 5, null]}')
    np.testing.assert_array_equal(read(tmp_path / "a.json")[1], [[1, 4], [np.nan, 5], [3, np.nan]])


def test_cells_far_from_the_table(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in [["t_s", "x", "y"], *np.c_[TIMES, VALUES].tolist()]:
        book.active.append(row)
    for cell in ("XFD1", "A50000"):
        book.active[cell].number_format = "0.00"
    book.save(path := tmp_path / "a.xlsx")
    np.testing.assert_array_equal(read(path)[1], VALUES)
    book.active["XFD290"] = book.active["A50000"] = 1
    book.save(path)
    with pytest.raises(InputError, match="20,000,000 empty cells"):
        read(path)


@pytest.mark.parametrize("opens_at", [0, 1, 2])
def test_two_sheets_of_numbers_need_a_choice(tmp_path, opens_at):
    xlsx(path := tmp_path / "a.xlsx")
    book = pytest.importorskip("openpyxl").load_workbook(path)
    book.copy_worksheet(book["Data"])
    book.active = opens_at
    book.save(path)
    with pytest.raises(InputError, match=r"'Data', 'Data Copy' all hold.*a\.xlsx\?sheet=Data"):
        read(path)


def test_a_sheet_is_chosen_after_the_path(tmp_path):
    xlsx(tmp_path / "a.xlsx")
    assert len(read(tmp_path / "a.xlsx?sheet=data")[1]) == 300
    with pytest.raises(InputError, match="no sheet 'b', but 'Sheet', 'Data'"):
        read(tmp_path / "a.xlsx?sheet=b")


@pytest.mark.parametrize(("name", "order"), [("a.raw?format=s16be", ">"), ("a.s16", "<")])
def test_raw_samples_with_a_stated_format(tmp_path, name, order):
    (tmp_path / name.partition("?")[0]).write_bytes((VALUES * 4).astype(f"{order}i2").tobytes())
    np.testing.assert_array_equal(read(tmp_path / name)[1], VALUES / 8192)


def test_a_wav_of_64_bit_integers(tmp_path):
    wavfile.write(tmp_path / "a.wav", 8000, np.array([0, 2**62, -(2**62), 0]))
    source, samples, _ = read(tmp_path / "a.wav", 1)
    assert (source.rate, samples.ravel().tolist()) == (8000, [0, 0.5, -0.5, 0])


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.raw", bytes(range(256)), r"a\.raw\?format=s16le"),
        ("a.csv", gzip.compress(b"1\n2\n"), "gzip"),
        ("a.pkl", pickle.dumps([1.0] * 9), "pickle"),
        ("a.db", b"SQLite format 3\0", "SQLite"),
        ("a.csv", b"\n<!DOCTYPE html>\n<p>1,2</p>", "HTML"),
        ("a.vhdr", b"Brain Vision Data Exchange Header File Version 1.0", "BrainVision"),
        ("a.txt", b"    -1\r\n    58\r\nPoint 1\r\nNONE\r\n", "Universal File"),
        ("a.json", b'{"gain": 2, "name": "x"}', "JSON, but it holds no list"),
    ],
    ids=range(8),
)
def test_other_formats_are_refused_by_name(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read(tmp_path / name)


@pytest.mark.parametrize("comment", ["// logger 2", "# logger 2", "/* logger 2 */"])
@pytest.mark.parametrize("form", ['{0}\n{{"fs": 50, "x": {1}}}', '{{"fs": 50,\n {0}\n"x": {1}}}'])
def test_comment_lines_in_json_are_passed_over(tmp_path, comment, form):
    (path := tmp_path / "a.json").write_text(form.format(comment, X.tolist()))
    source, samples, _ = read(path, 1)
    assert (source.rate, samples[:, 0].tolist()) == (50, X.tolist())
