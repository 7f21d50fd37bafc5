"""frames.c against the Python protocol, always under the sanitizers."""

import shutil
import struct
import subprocess
import zlib
from collections import Counter
from pathlib import Path
from random import Random

import msgpack
import numpy as np
import pytest
from cobs import cobs

from firmware_bridge.serial.protocol import LONGEST_FRAME, FrameDecoder, encode_frame
from tests.conftest import ROOT

FIRMWARE = ROOT / "firmware_bridge/firmware"
SAMPLE = (ROOT / "tests/samples/serial_v1.bin").read_bytes()
STRICT = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", "-O1"]
SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]

pytestmark = pytest.mark.skipif(not shutil.which("gcc"), reason="no gcc")


def compiled(name, folder):
    sources = [Path(__file__).with_name(f"{name}.c"), FIRMWARE / "frames.c"]
    places = ["-I", FIRMWARE, "-o", folder / name]
    subprocess.run(["gcc", *STRICT, *SANITIZERS, *places, *sources], check=True)
    return folder / name


@pytest.fixture(scope="module")
def echo(tmp_path_factory):
    program = compiled("echo", tmp_path_factory.mktemp("frames"))

    def run(data, capacity=LONGEST_FRAME):
        done = subprocess.run([program, str(capacity)], input=data, capture_output=True)
        assert done.returncode == 0, done.stderr.decode()
        return done.stdout, int(done.stderr)

    return run


def framed(payload, version=1):
    body = struct.pack("<BH", version, 0) + payload
    return b"\0" + cobs.encode(body + struct.pack("<I", zlib.crc32(body))) + b"\0"


def single(*items):
    return framed(msgpack.packb(items, use_single_float=True))


def random_field(rng):
    size = rng.choice([0, 1, 31, 32, 255, 256, rng.randrange(40)])
    whole = 2 ** rng.choice([0, 7, 8, 16, 32, 63]) - rng.randrange(2)
    return rng.choice([whole, rng.uniform(-9, 9), "é" * (size // 2), rng.randbytes(size)])


def test_the_version_1_sample(echo, tmp_path):
    written = subprocess.check_output([compiled("write_sample", tmp_path)])
    assert written == SAMPLE + encode_frame(6, 9, 0.1, -3.0, 1.5)
    assert echo(SAMPLE) == (SAMPLE, 0)


def test_random_messages_come_back_byte_for_byte(echo):
    rng = Random(0)
    fields = [[random_field(rng) for _ in range(n % 16)] for n in range(1000)]
    data = b"".join(single(rng.randrange(256), *each) for each in fields)
    assert echo(data) == (data, 0)


def test_runs_without_a_zero_of_every_length(echo):
    sizes = [*range(800), 4000]
    data = b"".join(encode_frame(257 + n, 1, 1, 1, b"\1" * n + b"\0" * (n % 3 == 0)) for n in sizes)
    data += b"".join(encode_frame(257, 1, 1, 1, b"\2" * n + b"\0") for n in range(230, 260))
    data += b"".join(encode_frame(257, 1, 1, 1, b"\2" * n) for n in range(230, 260))
    assert echo(data) == (data, 0)
    assert len(list(FrameDecoder(Counter()).feed(data))) == len(sizes) + 60


def test_doubles_round_as_numpy_rounds_them(echo):
    rng = Random(1)
    values = [rng.uniform(-2, 2) * 2.0 ** rng.randrange(-100, 135) for _ in range(2000)]
    values += [0.0, -0.0, np.inf, np.nan, 1 + 2**-24, 1 + 3 * 2**-24, 2 - 2**-25, 1e-300]
    with np.errstate(over="ignore"):
        wanted = b"".join(single(0, float(np.float32(value))) for value in values)
    assert echo(b"".join(encode_frame(0, 0, value) for value in values)) == (wanted, 0)


@pytest.mark.parametrize("tag", range(0xCC, 0xD4))
def test_integers_of_any_width(echo, tag):
    payload = b"\xdd\0\0\0\2\1" + bytes([tag]) + (5).to_bytes(1 << tag % 4, "big")
    assert echo(framed(payload)) == (single(1, 5), 0)


@pytest.mark.parametrize("field", [-1, -200, -(2**40), None, True, [1], {}])
def test_other_fields_are_not_read(echo, field):
    assert echo(single(1, 7, field, 8)) == (single(1, 7), 0)


@pytest.mark.parametrize("field", [2**40, 70000, 0.5, "text", "long" * 70, b"data"])
def test_a_field_cut_short_is_not_read(echo, field):
    whole = msgpack.packb([1, field])
    cuts = range(2, len(whole))
    assert echo(b"".join(framed(whole[:cut]) for cut in cuts)) == (single(1) * len(cuts), 0)


def test_bad_frames_are_counted_and_spoil_no_other(echo):
    good = single(2, 5, 1, b"ab")
    bad = [framed(b"\x91\1", version=2), framed(b"\x90"), framed(b"\1"), single(*range(17))]
    bad += [framed(b""), single("x"), single(1, b"\1" * 4080), b"\1" * 70_000, b"boot\r\n"]
    assert echo(b"".join(each + good for each in bad)) == (good * len(bad), len(bad))


def test_no_flipped_bit_or_lost_byte_passes(echo):
    good = single(2, 5, 1, b"a\0b")
    damaged = [
        good[:at] + change + good[at + 1 :]
        for at in range(1, len(good) - 1)
        for change in [b"", *(bytes([good[at] ^ 1 << bit]) for bit in range(8))]
    ]
    out, bad = echo(b"".join(damaged) + good)
    assert out == good and bad >= len(damaged)


def test_a_small_buffer_takes_what_fits(echo):
    fits, too_long = single(1, b"\1" * 21), single(1, b"\1" * 22)
    assert echo(too_long + fits, capacity=32) == (fits, 1)


@pytest.mark.parametrize("capacity", [1, 64, LONGEST_FRAME])
def test_random_bytes(echo, capacity):
    noise = Random(2).randbytes(1_000_000) + b"\0"
    assert echo(noise, capacity) == (b"", sum(map(bool, noise.split(b"\0"))))


def test_random_payloads_with_valid_crcs(echo):
    rng, count = Random(3), 20_000
    likely = [*range(0xC4, 0xDE), *range(0xA0, 0xA6), *[0, 1, 2, 255] * 6]
    frames = []
    for n in range(count):
        tail = bytes(rng.choices(likely if n % 2 else range(256), k=rng.randrange(30)))
        frames.append(framed(bytes([rng.randrange(0x90, 0xA0), 1]) * (n % 5 > 0) + tail))
    out, bad = echo(b"".join(frames))
    assert out.count(0) // 2 == count - bad > count // 2


@pytest.mark.skipif(not shutil.which("avr-gcc"), reason="no avr-gcc")
def test_it_builds_for_an_avr_without_warnings(tmp_path):
    command = ["avr-gcc", "-mmcu=atmega328p", *STRICT, "-c", FIRMWARE / "frames.c"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
