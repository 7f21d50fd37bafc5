from contextlib import suppress

import numpy as np
import pytest
import soundfile
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from runtime.errors import InputError
from runtime.io.files.formats import open_file
from runtime.io.source import SourceRequest

STEREO = np.random.default_rng(0).integers(-128, 128, (40_000, 2)) / 128  # exact at every depth


def read(path, channels=2, **request):
    with open_file(path, SourceRequest(7.0, channels, **request)) as source:
        blocks = list(source.blocks())
    assert all(block.dtype == np.float32 and block.size <= 1 << 16 for block in blocks)
    return source.rate, np.concatenate(blocks)


@pytest.mark.parametrize(
    ("container", "subtype"),
    [("WAV", depth) for depth in ("PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE")]
    + [("WAVEX", "PCM_24"), ("RF64", "PCM_16"), ("FLAC", "PCM_16"), ("FLAC", "PCM_24")],
)
def test_audio_is_read_by_content(tmp_path, caplog, container, subtype):
    path = tmp_path / "misnamed.CSV"
    soundfile.write(path, STEREO, 2200, subtype, format=container)
    rate, samples = read(path)
    assert rate == 2200 and not caplog.text
    np.testing.assert_array_equal(samples, STEREO)
    rate, samples = read(path, 1, columns=("2",), rate=10.0)
    assert rate == 10
    np.testing.assert_array_equal(samples, STEREO[:, 1:])


@pytest.mark.parametrize("container", ["WAV", "WAVEX", "RF64"])
@pytest.mark.parametrize("stated", [0, 600, 0xFFFFFFFF])
def test_wav_with_a_wrong_length_gives_what_is_there(tmp_path, caplog, container, stated):
    path = tmp_path / "cut.wav"
    soundfile.write(path, STEREO, 2200, "PCM_24", format=container)
    data = bytearray(path.read_bytes())
    place = data.index(b"ds64") + 16 if container == "RF64" else data.index(b"data") + 4
    data[place : place + 4] = stated.to_bytes(4, "little")
    path.write_bytes(data[:-1])
    np.testing.assert_array_equal(read(path)[1], STEREO[:-1])
    assert "reading the samples that are there" in caplog.text


@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_32", "DOUBLE", "ULAW", "ALAW"])
def test_a_wav_that_was_never_closed_reads_like_a_closed_one(tmp_path, subtype):
    soundfile.write(path := tmp_path / "a.wav", STEREO, 2200, subtype)
    closed, data = read(path)[1], path.read_bytes()
    size = data.index(b"data") + 4
    path.write_bytes(data[:size] + bytes(4) + data[size + 4 :])
    np.testing.assert_array_equal(read(path)[1], closed)


def test_wav_metadata_after_the_samples_is_not_sound(tmp_path):
    path = tmp_path / "tagged.wav"
    soundfile.write(path, STEREO, 2200)
    path.write_bytes(path.read_bytes() + b"LIST\4\0\0\0INFO")
    np.testing.assert_array_equal(read(path)[1], STEREO)


@pytest.mark.parametrize("dtype", ["<f4", ">f8", "<f2", ">i2", "u1", "<i8", "?"])
@pytest.mark.parametrize("order", "CF")
def test_npy(tmp_path, dtype, order):
    array = np.abs(STEREO * 128).astype(dtype, order=order)
    np.save(tmp_path / "a.npy", array)
    rate, samples = read(tmp_path / "a.npy", columns=("2", "1"))
    assert rate == 7
    np.testing.assert_array_equal(samples, array[:, ::-1])


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.array([{}]), "object"),
        (np.zeros(3, complex), "complex"),
        (np.zeros((2, 2, 2)), "shape"),
        (np.zeros(0), "no samples"),
        (np.zeros((2, 50)), "transpose"),
        (np.zeros((50, 3)), "columns 1, 2, 3.*--columns 1,2"),
    ],
)
def test_unfit_npy(tmp_path, array, message):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "a.npy")


def write(path, samples):
    np.save(path, samples) if path.suffix == ".npy" else soundfile.write(path, samples, 2200)
    return path.read_bytes()


def test_a_truncated_flac(tmp_path):
    path = tmp_path / "a.flac"
    path.write_bytes(write(path, STEREO)[:50_000])
    with pytest.raises(InputError, match="truncated"):
        read(path)


def test_a_flac_of_unstated_length(tmp_path):
    data = bytearray(write(path := tmp_path / "a.flac", STEREO))
    data[21:26] = bytes([data[21] & 0xF0, 0, 0, 0, 0])
    path.write_bytes(data)
    np.testing.assert_array_equal(read(path)[1], STEREO)


@pytest.mark.skipif("MP3" not in soundfile.available_formats(), reason="libsndfile has no MP3")
@pytest.mark.parametrize("loud", [slice(20_000), slice(80_000, None)])
@pytest.mark.parametrize("tag", [b"", b"ID3\3\0\0\0\0\1\0" + bytes(128)], ids=["bare", "tagged"])
def test_an_mp3_is_read_whole_whether_or_not_it_states_its_length(tmp_path, loud, tag):
    """The first frame's bit rate makes the file seem much shorter, or much longer."""
    path, samples = tmp_path / "a.mp3", np.zeros(100_000)
    samples[loud] = np.random.default_rng(0).normal(0, 0.2, 20_000)
    soundfile.write(path, samples, 44100)
    data = path.read_bytes()
    path.write_bytes(tag + data)
    assert len(read(path, 1)[1]) == 100_000
    path.write_bytes(tag + data[data.index(b"\xff\xfb", 200) :])
    assert 100_000 < len(read(path, 1)[1]) < 100_000 + 2 * 1152  # the encoder's padding stays


@pytest.mark.parametrize(("stated", "cut"), [(100, 0), (100, 3), (0, 0), (0, 3), (20, 0)])
def test_an_npy_with_a_wrong_length_gives_the_whole_rows_that_are_there(tmp_path, stated, cut):
    header = write(path := tmp_path / "a.npy", STEREO[:stated])[:128]
    path.write_bytes(header + STEREO[:61].tobytes()[: 60 * STEREO[0].nbytes + cut])
    np.testing.assert_array_equal(read(path)[1], STEREO[:60])


def test_an_npy_whose_rest_cannot_be_placed_is_refused(tmp_path):
    whole = write(path := tmp_path / "a.npy", STEREO[:50])
    by_column = write(path, np.asfortranarray(STEREO[:50]))
    for content, cause in [
        (whole + whole, "several arrays"),
        (whole + bytes(99), "whole rows"),
        (by_column[:-160], "whole rows"),
    ]:
        path.write_bytes(content)
        with pytest.raises(InputError, match=cause):
            read(path)


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read(tmp_path / "absent.wav")
    with pytest.raises(InputError, match="folder"):
        read(tmp_path)


@settings(
    max_examples=300,
    deadline=None,
    derandomize=True,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(
    st.sampled_from(["a.wav", "a.flac", "a.npy"]),
    st.dictionaries(st.integers(0, 80), st.integers(0, 255), max_size=4),
    st.integers(0, 600),
)
def test_a_damaged_file_gives_samples_or_an_input_error(tmp_path, name, edits, length):
    path = tmp_path / name
    data = bytearray(write(path, STEREO[:20]))
    for place, byte in edits.items():
        data[place] = byte
    path.write_bytes(data[:length])
    with suppress(InputError):
        assert read(path)[1].shape[1] == 2


def test_a_signal_file_without_its_header_says_what_is_missing(tmp_path):
    (path := tmp_path / "100.dat").write_bytes(bytes(range(256)))
    with pytest.raises(InputError, match=r"needs 100\.hea beside it"):
        open_file(path, SourceRequest(360.0, 1))
