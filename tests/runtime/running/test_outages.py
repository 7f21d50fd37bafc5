"""A live run whose output stalls or whose port goes, and what it tells of that."""

import contextlib
import json
import os
import re
import socket
import subprocess
import time
import urllib.request
import zlib
from datetime import datetime
from pathlib import Path
from types import SimpleNamespace

import msgpack
import numpy as np
import pytest

from runtime import outages
from runtime.engine.engine import Engine
from runtime.engine.schedule import Schedule
from runtime.graph.plan import make_plan
from runtime.graph.validation import load_graph
from runtime.io.source import Gap
from runtime.running import outbox, recovery
from runtime.running.destinations import Destinations
from runtime.running.outbox import Outlet
from runtime.running.runner import Runner
from runtime.running.stop_signals import Stop
from runtime.running.wall_clock import WallClock


def records(path="out.jsonl"):
    lines = Path(path).read_text().split("\n")[:-1] if Path(path).exists() else []
    return [*map(json.loads, lines)]


def saved(path="state"):
    return msgpack.unpackb(Path(path).read_bytes()[12:]) if Path(path).exists() else {"tick": 0}


def full_pipe(descriptor):
    os.set_blocking(descriptor, False)
    with contextlib.suppress(BlockingIOError):
        while True:
            os.write(descriptor, b"\n" * 4096)
    os.set_blocking(descriptor, True)


@pytest.fixture
def quick_stalls(monkeypatch):
    monkeypatch.setattr(outbox, "STALL", 0.3)


def test_a_stdout_and_stderr_that_nobody_reads_hold_up_nothing(command, live, until):
    reader, writer = os.pipe()
    full_pipe(writer)
    job = [command, *live, "--output", "-", "--output", "out.jsonl"]
    job += ["--checkpoint", "state", "--checkpoint-every", "0.1s"]
    with subprocess.Popen(job, stdout=writer, stderr=writer) as process:
        try:
            until(lambda: saved()["tick"] > 1500)
            process.terminate()
            process.wait(60)
        finally:
            process.kill()
    os.close(reader)
    os.close(writer)
    assert [round(50 * r["t"]) for r in records()] == [*range(1, saved()["tick"] // 10 + 1)]
    assert saved()["missed"] == {"output": len(records()), "output 2": 0}


def test_a_stalled_output_is_told_of_and_counts_exactly_what_it_missed(
    cli, live, meanwhile, until, quick_stalls
):
    os.mkfifo("pipe")
    reader, got = os.open("pipe", os.O_RDWR), bytearray()
    full_pipe(reader)

    def read_late():
        until(lambda: len(records()) > 200)
        while got.count(b"{") < 160:
            got.extend(os.read(reader, 1 << 20))

    with meanwhile(read_late):
        result = cli(*live, "--output", "pipe", "--output", "out.jsonl", "--backlog", "150kB")
    os.write(reader, b"\n")
    got.extend(os.read(reader, 1 << 20))
    os.close(reader)
    came = [json.loads(line) for line in got.splitlines() if line]
    missed = [record["t"] for record in records() if record not in came]
    assert result.status == 0 and "pipe: stalled: it takes nothing" in result.err
    assert len(came) + len(missed) == len(records()) and len(missed) > 20
    assert f"pipe: {len(missed)} results were missed" in result.err
    spans = re.findall(r"between t = (\S+) s and (\S+) s", result.err)
    assert all(any(float(a) < t <= float(b) for a, b in spans) for t in missed)


def test_a_named_pipe_may_get_a_new_reader(cli, live, meanwhile, until, caplog):
    os.mkfifo("pipe")
    lines = []

    def two_readers():
        for _ in range(2):
            with Path("pipe").open("rb", buffering=0) as pipe:
                lines.extend(pipe.readline() for _ in range(5))
            until(lambda: "pipe: cannot write: Broken pipe" in caplog.text)

    with meanwhile(two_readers):
        assert cli(*live, "--output", "pipe").status == 0
    assert [round(50 * json.loads(line)["t"]) for line in lines] == [*range(1, 11)]


def test_a_disk_that_stays_full_spares_the_other_output_and_fails_the_run(cli, live):
    result = cli(*live, "--output", "/dev/full", "--output", "out.jsonl", "--duration", "0.4s")
    assert len(records()) == 20 and "/dev/full: 20 results were missed" in result.err
    assert result.status == 1 and result.err.endswith("cannot write: No space left on device\n")


def test_every_unplug_is_logged_and_gauged_and_systemd_hears_all_along(
    cli, live, board, meanwhile, until, monkeypatch, tmp_path
):
    pytest.importorskip("prometheus_client")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    systemd, heard = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM), []
    systemd.bind("notify")
    systemd.setblocking(False)
    monkeypatch.setenv("NOTIFY_SOCKET", "notify")
    monkeypatch.setenv("WATCHDOG_USEC", "400000")
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def listen():
        with contextlib.suppress(BlockingIOError):
            while True:
                heard.append(systemd.recv(64))
        return len(heard)

    def gauge(name):
        listen()
        time.sleep(0.03)
        page = direct.open(f"http://127.0.0.1:{port}/metrics").read().decode()
        return float(re.search(rf"^spikeline_{name} (\S+)", page, re.MULTILINE)[1])

    def unplug():
        for _ in range(8):
            written = len(records())
            until(lambda written=written: len(records()) > written + 1)
            assert gauge('connected{where="input"}') == gauge('connected{where="output"}') == 1
            board.unplug()
            until(lambda: gauge("last_sample_age_seconds") > 0.2)
            until(lambda: gauge('connected{where="input"}') == 0)
            until(lambda before=listen(): listen() > before)  # noqa: B008
            board.plug()
            until(lambda: gauge('connected{where="input"}') == 1)

    with systemd:
        with meanwhile(unplug):
            result = cli(*live, "--output", "out.jsonl", "--metrics", port)
        listen()
    told = re.findall(r"the port is gone.*\(number (\d), at \d{4}-\d\d-\d\dT", result.err)
    assert told == list("12345678") and result.err.count("connected again") == 8
    assert [heard[0], *set(heard[1:-1]), heard[-1]] == [b"READY=1", b"WATCHDOG=1", b"STOPPING=1"]


def test_a_flood_of_outages_is_cut_to_one_a_minute(monkeypatch, caplog):
    now = [0.0]
    monkeypatch.setattr(outages.time, "monotonic", lambda: now[0])
    log = outages.OutageLog("port")
    for _ in range(100):
        log.began("gone")
        log.ended("back")
    assert len(caplog.messages) == 40
    now[0] = 61
    log.began("gone")
    assert re.fullmatch(
        r"port: gone \(number 101, at \S+; 80 before it not logged\)", caplog.messages[-1]
    )


def test_the_wall_clock_ignores_delays_and_follows_a_slow_sensor():
    clock, delays = WallClock(), np.random.default_rng(0).exponential(0.05, 36_000)
    for step, delay in enumerate(delays):
        clock.note(step / 10, 1.001 * step / 10 + delay)
    error = clock.unix_time(3600) - (time.time() - time.monotonic()) - 3603.6
    assert abs(error) < 0.015
    for seconds in (3610, 3620, 3630):  # lone, late samples between outages
        clock.note(seconds, seconds + 3.6 + 1)
    assert abs(clock.unix_time(3630) - (time.time() - time.monotonic()) - 3633.6) < 0.015


def test_samples_that_a_port_kept_through_a_restart_keep_their_time():
    clock = WallClock()
    clock.resume(100, then := time.time() - 60)
    clock.note(101, time.monotonic())
    assert clock.unix_time(101) == pytest.approx(then + 1, abs=0.5)


def test_time_never_runs_back_when_the_computers_clock_does(cli, live):
    job = [*live, "--output", "out.jsonl", "--checkpoint", "state", "--resume", "state"]
    began = time.time()
    cli(*job, "--duration", "0.1s", "--wall-clock")
    dates = [datetime.fromisoformat(record["utc"]).timestamp() for record in records()]
    assert began - 1 < dates[0] < dates[-1] < time.time() + 1
    body = msgpack.packb(saved() | {"time": time.time() + 3600, "tick": 10})
    Path("state").write_bytes(b"SPKLCKPT" + zlib.crc32(body).to_bytes(4, "little") + body)
    assert "clock is behind" in cli(*job, "--duration", "0.1s").err
    assert len(records()) == 10 and np.diff([record["t"] for record in records()]).min() > 0


@pytest.mark.parametrize(("gaps", "held"), [([40], 4), ([500, 40], 0), ([40] * 5, 4)])
def test_gaps_in_a_row_are_one_long_gap(replay, gaps, held):
    schedule, values = Schedule(make_plan(load_graph("clock.yaml"))), []
    sink = SimpleNamespace(write=lambda outputs: values.extend(outputs["clock"].values.ravel()))
    samples = np.ones((10, 1), np.float32)
    chunks = [samples, *map(Gap, gaps), samples]
    Runner(Engine(schedule), schedule).run(chunks, Destinations([Outlet(sink)]), Stop())
    assert values == pytest.approx([1] * (2 + held))


@pytest.mark.parametrize("busy", [0, 5])
def test_an_outage_is_sized_past_a_stale_backlog_however_late_it_is_read(monkeypatch, busy):
    """The port kept a second of samples from 100 s on, and is opened at 130 s."""
    now, block = [130.0], np.zeros((10, 1), np.float32)
    monkeypatch.setattr(recovery, "time", SimpleNamespace(time=lambda: now[0]))

    def blocks():
        yield block
        now[0] += busy
        yield from [block] * 9
        yield Gap(2900 + 100 * busy)
        while True:
            now[0] += 0.1
            yield block

    source, checkpoint = SimpleNamespace(live=True, paced=True), SimpleNamespace(time=98.0)
    assert next(recovery.after_checkpoint(blocks(), source, checkpoint, 100, 5)) == Gap(200)
    assert now[0] < 131 + busy
