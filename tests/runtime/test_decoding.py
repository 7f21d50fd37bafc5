import json

import pytest

from runtime.decoding import code_page, open_text, read_text
from runtime.errors import InputError
from runtime.io.files.formats import open_file
from runtime.io.files.sheets.sheet import as_written, read_sheet
from runtime.io.source import SourceRequest

MEGABYTE = 1 << 20


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
@pytest.mark.parametrize(
    "text",
    ["1", "°C\n1\n", "0.1\t0.2\t±0.3\n", "É,à\n1\n", "# coding: cp1252 µ\n1\n", "0,1,a\n1,2,café"],
)
def test_text_that_is_no_prose_reads_as_it_was_saved(tmp_path, text, encoding):
    (path := tmp_path / "a.csv").write_bytes(text.encode(encoding))
    with open_text(path) as file:
        assert file.read() == read_text(path) == text


@pytest.mark.parametrize("end", ["\n", "\r"])
@pytest.mark.parametrize("shift", range(4))
def test_a_character_that_the_first_megabyte_cuts_in_two(tmp_path, shift, end):
    text = "x" * shift + "时间\n" * (MEGABYTE // 6)
    (path := tmp_path / "a.csv").write_bytes(text.replace("\n", end).encode())
    with open_text(path) as file:
        assert set(file.read()) == set(text)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_log_that_lost_power_within_a_character(tmp_path, encoding):
    (path := tmp_path / "a.log").write_bytes("21 °C\n22 °".encode(encoding)[:-1] + bytes(600))
    assert read_text(path).startswith("21 °C\n22 ")


def test_a_windows_label_that_first_comes_after_a_megabyte(tmp_path):
    text = "x,label\n" + "0.123456789,gehen\n" * (MEGABYTE // 16) + "0.5,hüpfen\n"
    (path := tmp_path / "a.csv").write_bytes(text.encode("cp1252"))
    assert read_text(path).endswith("hüpfen\n")
    with open_file(path, as_written(SourceRequest())) as source:
        assert read_sheet(source).words[1] == ["gehen", "hüpfen"]


@pytest.mark.parametrize("encoding", ["utf-16-le", "UTF-16BE"])
@pytest.mark.parametrize("text", ["t,x\n0,1\n", "t (µs),Température\n0,1\n"])
def test_utf_16_with_no_mark_is_read_when_named_and_never_guessed(tmp_path, text, encoding):
    (path := tmp_path / "a.csv").write_bytes(text.encode(encoding))
    assert read_text(path, code_page(encoding)) == text
    with pytest.raises(InputError, match=r"--encoding must name.*utf-16-le"):
        read_text(path)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.json", json.dumps({"圧、力": [3, 1, 2]}, ensure_ascii=False)),
        ("a.dat", "圧、力\n3\n1\n"),
    ],
)
def test_every_kind_of_text_takes_the_named_code_page(tmp_path, name, text):
    (path := tmp_path / name).write_bytes(text.encode("shift_jis"))
    with open_file(path, SourceRequest(rate=1.0, encoding="shift_jis")) as source:
        assert source.names == ("圧、力",)
