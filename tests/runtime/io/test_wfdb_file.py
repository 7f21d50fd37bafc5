import sys

import numpy as np
import pytest

from runtime.errors import InputError
from runtime.io.files.formats import open_file
from runtime.io.source import SourceRequest

pytest.importorskip("wfdb")
COUNTS = np.random.default_rng(0).integers(-2000, 2000, (70_001, 2)).astype("<i2")
SIGNALS = "r.dat 16 200(100)/mV 16 0 0 0 0 MLII\nr.dat 16 50(0)/mV 16 0 0 0 0 V5\n"
MILLIVOLTS = ((COUNTS - [100, 0]) / [200, 50]).astype(np.float32)


@pytest.fixture
def header(tmp_path):
    COUNTS.tofile(tmp_path / "r.dat")
    (tmp_path / "r.hea").write_text(f"r 2 250 {len(COUNTS)}\n{SIGNALS}")
    return tmp_path / "r.hea"


def read(path, channels=1, columns=()):
    with open_file(path, SourceRequest(360, channels, columns)) as source:
        return source.rate, list(source.blocks())


@pytest.mark.parametrize("suffix", [".hea", ".dat"])
def test_the_first_signal_comes_in_blocks_and_physical_units(header, suffix, caplog):
    rate, blocks = read(header.with_suffix(suffix))
    assert (rate, len(blocks)) == (250, 2)
    np.testing.assert_array_equal(np.concatenate(blocks), MILLIVOLTS[:, :1])
    assert "reading 1 'MLII' of 2 signals" in caplog.text


def test_columns_by_name_or_number(header):
    blocks = read(header, 3, ("v5", "1", "2"))[1]
    np.testing.assert_array_equal(np.concatenate(blocks), MILLIVOLTS[:, [1, 0, 1]])


def test_a_header_without_a_length(header):
    header.write_text(f"r 2 250\n{SIGNALS}")
    np.testing.assert_array_equal(np.concatenate(read(header, 2)[1]), MILLIVOLTS)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("r.dat", None, "needs r.dat beside it"),
        ("r.dat", b"\1" * 1000, "truncated"),
        ("r.hea", b"what is this?\n", "not a WFDB header"),
        ("r.hea", b"r 0 360\n", "lists no samples"),
    ],
)
def test_damage_is_named(header, name, content, message):
    file = header.with_name(name)
    file.write_bytes(content) if content else file.unlink()
    with pytest.raises(InputError, match=message):
        open_file(header, SourceRequest(360, 1))


@pytest.mark.parametrize("layout", ["", "lay 0\n"])
def test_segments_in_other_units_are_converted_or_refused(header, layout):
    second = f"s 2 250 {len(COUNTS)}\n{SIGNALS.replace('50(0)/mV', '0.05(0)/uV')}"
    header.with_name("s.hea").write_text(second)
    header.with_name("lay.hea").write_text(f"lay 2 250 0\n{SIGNALS.replace('r.dat 16', '~ 0')}")
    (whole := header.with_name("all.hea")).write_text(
        f"all/{2 + bool(layout)} 2 250 {2 * len(COUNTS)}\n"
        f"{layout}r {len(COUNTS)}\ns {len(COUNTS)}\n"
    )
    samples = np.concatenate(read(whole, 2)[1])
    np.testing.assert_allclose(samples, np.tile(MILLIVOLTS, (2, 1)), rtol=1e-6)
    header.with_name("s.hea").write_text(second.replace("uV", "NU"))
    with pytest.raises(InputError, match="segment s has signal 2 'V5' in NU"):
        read(whole, 2)


def test_a_missing_library_says_what_to_install(header, monkeypatch):
    monkeypatch.setitem(sys.modules, "wfdb", None)
    with pytest.raises(InputError, match=r"pip install '\.\[wfdb\]'"):
        read(header)
