import numpy as np
import pytest

from runtime.errors import InputError
from runtime.io.files import edf
from runtime.io.files.formats import open_file
from runtime.io.source import Gap, SourceRequest

edfio = pytest.importorskip("edfio")
FAST, SLOW = 50 * np.sin(np.arange(500) / 9), np.arange(50.0)


@pytest.fixture(params=["Edf", "Bdf"])
def path(request, tmp_path, monkeypatch):
    monkeypatch.setattr(edf, "_BATCH_BYTES", 700)
    signal = getattr(edfio, f"{request.param}Signal")
    signals = [signal(FAST, 100, label="EEG Fz"), signal(SLOW, 10, label="Resp")]
    path = tmp_path / f"night.{request.param.lower()}"
    getattr(edfio, request.param)(signals, annotations=()).write(path)
    return path


def read(path, channels=1, **request):
    with open_file(path, SourceRequest(7.0, channels, **request)) as source:
        return source.rate, list(source.blocks())


def test_signals_of_two_rates(path):
    rate, blocks = read(path, columns=("resp",))
    assert rate == 10
    np.testing.assert_allclose(np.concatenate(blocks)[:, 0], SLOW, atol=2e-3)
    rate, blocks = read(path, 2)
    assert rate == 100 and len(blocks) > 1
    np.testing.assert_allclose(np.concatenate(blocks).T, [FAST, SLOW.repeat(10)], atol=2e-3)


def test_a_cut_file_gives_its_whole_records(path, caplog):
    path.write_bytes(path.read_bytes()[:-9])
    np.testing.assert_allclose(np.concatenate(read(path)[1])[:, 0], FAST[:400], atol=2e-3)
    assert "cut short" in caplog.text


def test_a_pause_is_a_gap(path):
    data = path.read_bytes().replace(b"DF+C", b"DF+D")
    path.write_bytes(data.replace(b"+4\x14\x14", b"+7\x14\x14"))
    assert [b if isinstance(b, Gap) else len(b) for b in read(path)[1]][3:] == [100, Gap(300), 100]


def test_a_damaged_header_raises_only_input_errors(path):
    data, refused = path.read_bytes(), 0
    for at in range(168, 1024, 4):
        for junk in (b"x", b"0   ", b"-1  "):
            path.write_bytes(data[:at] + junk + data[at + len(junk) :])
            try:
                read(path, 2)
            except InputError:
                refused += 1
    assert refused
