import itertools
import json

import numpy as np
import pytest

import runtime
from tools.profiling import chunk_timing

GRAPH = """
input: {rate: 1 kHz}
nodes:
  $a^$: {type: adm, in: input, delta: 0.5}
  b: {type: adm, in: input, delta: 1}
  counts: {type: count, in: [$a^$, b], window: 100 ms, hop: 50 ms}
outputs: [$a^$, b, counts]
"""


@pytest.fixture
def graph(tmp_path):
    (tmp_path / "g.yaml").write_text(GRAPH)
    return tmp_path / "g.yaml"


def test_the_report_counts_what_the_engine_gives(cli, graph, tmp_path):
    samples = np.random.default_rng(0).normal(size=2000).astype(np.float32)
    np.save(tmp_path / "x.npy", samples)
    options = ("--input", tmp_path / "x.npy", "--chunk", 20, "--set", "b.delta=2", "--json")
    (report,) = cli("profile", graph, *options).records
    outputs = runtime.load(graph, {"b.delta": 2}).process(samples)
    assert list(report["nodes"]) == ["input", "$a^$", "b", "counts"]
    for name in ("$a^$", "b"):
        assert report["nodes"][name]["spikes_per_second"] == len(outputs[name]) / 2 > 0
    for times in (report, *report["nodes"].values()):
        assert 0 < times["p50_us"] <= times["p99_us"] <= times["p999_us"] <= times["max_us"]
    (checked,) = cli("check", graph, "--set", "b.delta=2", "--json").records
    assert (report["chunks"], report["delay"]["buffering_us"]) == (100, 20_000)
    assert report["delay"]["algorithm_us"] == checked["delay_s"] * 1e6
    assert report["memory"]["planned_bytes"] == checked["bytes"]
    assert {"deadline_misses", "realtime_factor", "machine"} < set(report)


def test_noise_pacing_plot_and_trace(cli, graph, tmp_path):
    plot, trace = tmp_path / "p.png", tmp_path / "t.json"
    options = ("--duration", "40ms", "--chunk", 4, "--realtime", "--sweep")
    result = cli("profile", graph, *options, "--plot", plot, "--trace", trace)
    assert result.status == 0 and "seeded noise" in result.err and "from when due" in result.out
    assert plot.read_bytes().startswith(b"\x89PNG")
    events = json.loads(trace.read_text())["traceEvents"]
    for track, count in ((1, 10), (2, 40)):
        slices = [e for e in events if e["ph"] == "X" and e["tid"] == track]
        assert len(slices) == count
        assert all(a["ts"] + a["dur"] <= b["ts"] for a, b in itertools.pairwise(slices))


def test_a_name_that_the_font_lacks_is_a_notice(cli, graph, tmp_path, recwarn):
    graph.write_text(GRAPH.replace("$a^$", "符号"), encoding="utf-8")
    result = cli("profile", graph, "--duration", "100ms", "--plot", tmp_path / "p.PNG")
    assert result.status == 0 and "the font lacks" in result.err
    assert not [each for each in recwarn if "font" in str(each.message)]


@pytest.fixture
def late_wake_ups(monkeypatch):
    """A made clock, by which work takes no time and every sleep ends 7 ms late."""
    now = [0]

    def sleep(seconds):
        now[0] += round(seconds * 1e9) + 7_000_000

    clock = chunk_timing.Clock(lambda: now[0], sleep)
    monkeypatch.setitem(chunk_timing.time_chunks.__kwdefaults__, "clock", clock)
    monkeypatch.setattr(chunk_timing.time_undisturbed, "__defaults__", (clock,))


def test_budgets(cli, graph, late_wake_ups):
    met = cli("profile", graph, "--duration", "50ms", "--budget", "100s")
    assert met.status == 0 and "--chunk 50" in met.out and "comes on top" in met.out
    missed = cli("profile", graph, "--duration", "50ms", "--budget", "0.5ms", "--json")
    assert missed.status == 1 and "The graph is at fault" in missed.err
    assert missed.records[0]["recommended_chunk"] is None and missed.records[0]["realtime"]


def test_a_machine_that_wakes_late_fails_the_budget(cli, graph, late_wake_ups, monkeypatch):
    asked = []
    monkeypatch.setattr("runtime.running.privileges.pin_to", asked.append)
    monkeypatch.setattr("runtime.running.privileges.raise_priority", asked.append)
    options = ("--duration", "50ms", "--budget", "2ms", "--cpu", 0, "--priority", 40)
    result = cli("profile", graph, *options)
    assert result.status == 1 and "fits" not in result.out and asked == [0, 40]
    assert "7 ms from due to done" in result.err and "The machine is at fault" in result.err


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--duration", "1ms"), "1 sample does not fill one chunk"),
        (("--budget", "0"), "must be positive"),
        (("--plot", "p.txt"), ".png"),
        (("--trace", "g.yaml/t.json"), "not a folder"),
        (("--trace", "g.yaml"), "overwrite"),
        (("--input", "x.json", "--trace", "./x.json"), "overwrite"),
        (("--set", "input.source=x.json", "--trace", "x.json"), "overwrite"),
    ],
)
def test_refusals(cli, graph, monkeypatch, options, cause):
    monkeypatch.chdir(graph.parent)
    (data := graph.with_name("x.json")).write_text("1\n2\n")
    result = cli("profile", graph, *options)
    assert result.status == 2 and cause in result.err
    assert (graph.read_text(), data.read_text()) == (GRAPH, "1\n2\n")


def test_a_code_page_can_be_named(cli, graph, tmp_path):
    (tmp_path / "x.csv").write_bytes(("ток,сила\n" + "1,2\n" * 100).encode("cp1251"))
    options = ("--input", tmp_path / "x.csv", "--columns", "сила", "--encoding", "cp1251")
    assert cli("profile", graph, *options).status == 0
