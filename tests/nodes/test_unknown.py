"""A readout that refuses: what is unfamiliar, a flat or overloaded input, and detectors."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import softmax

import runtime
from runtime.engine.backends import backend_of
from runtime.engine.engine import Engine
from runtime.engine.schedule import Schedule
from runtime.errors import InputError
from runtime.graph.plan import make_plan
from runtime.graph.trained_input import trained_input
from runtime.graph.validation import load_graph
from runtime.models import Model
from tests.graph_builders import chain, recording, run_whole
from tools.scope.picture import Picture
from tools.training.evaluation import evaluate
from tools.training.trainer import train

TONES = {"low": 40, "unknown": 130}  # a user's own class may have that name


def tone(frequency, seconds=4, seed=0):
    rng = np.random.default_rng([seed, frequency])
    times = np.arange(1000 * seconds) / 1000
    return 0.5 + 0.1 * np.sin(2 * np.pi * frequency * times) + rng.normal(0, 0.02, len(times))


def tone_graph(tones, **readout):
    graph = chain(
        filter_bank={"bands": 6, "low": 10, "high": 450},
        adm={"delta": 0.005},
        count={"window": 0.25, "hop": 0.125},
        expansion={"size": 16},
        readout=readout,
    )
    examples = [recording(tone(f, seed=n), name) for name, f in tones.items() for n in range(1, 11)]
    return train(load_graph(graph), examples)


@pytest.fixture(scope="module")
def tones():
    return tone_graph(TONES, memory=0.3)


def answers(graph, samples, cuts=(), **settings):
    engine = runtime.load(graph.file.data, {f"readout.{k}": v for k, v in settings.items()})
    return run_whole(engine, samples, cuts)["readout"]


def troubled():
    """Good, stuck, good, overloaded, another tone, good."""
    parts = [tone(40), np.full(2000, 0.5), tone(130), 30 * tone(40, 2), tone(300), tone(40)]
    return np.concatenate(parts)


@pytest.mark.parametrize(
    ("samples", "reason"),
    [
        (np.full(3000, 0.5), "flat"),
        (np.full(3000, np.nan), "flat"),
        (30 * tone(40), "out_of_range"),
        (np.full(3000, 4095), "out_of_range"),
        (tone(300), "unfamiliar"),
        (0.5 + np.random.default_rng(0).normal(0, 0.1, 3000), "unfamiliar"),
    ],
)
def test_a_strange_input_is_unknown_with_its_reason(tones, samples, reason):
    out = answers(tones, samples)
    assert set(out.labels) == {"unknown"} and set(out.reasons) == {reason}
    assert out.values.shape == (len(out), 2) and not out.values.any() and not out.confidence.any()
    assert not answers(tones, samples, refuse=0).unknown.any()


def test_a_class_named_unknown_has_no_reason(tones):
    out = answers(tones, tone(130))
    assert np.mean((out.labels == "unknown") & (out.reasons == "")) > 0.9
    scores = evaluate(tones, "readout", [recording(x, "unknown") for x in (tone(130), tone(300))])
    assert scores["confusion"] == {"unknown": {"low": 0, "unknown": 1, "(unknown)": 1}}
    assert scores["unknown"] == pytest.approx(0.5, abs=0.05)
    assert scores["window_accuracy"] == pytest.approx(1 - scores["unknown"])


def test_answers_return_after_trouble_whatever_the_chunks(tones):
    samples = troubled()
    out = answers(tones, samples)
    for start, end, label in ((1, 4, "low"), (7, 10, "unknown"), (17, 20, "low")):
        part = (out.times > start) & (out.times <= end)
        assert np.mean((out.labels[part] == label) & ~out.unknown[part]) > 0.9
    cuts = np.sort(np.random.default_rng(0).integers(0, len(samples), 3000))
    again = answers(tones, samples, cuts)
    for name in ("values", "reason_codes", "scores"):
        np.testing.assert_array_equal(getattr(again, name), getattr(out, name))


@pytest.mark.parametrize("bits", [32, 8])
def test_the_c_export_refuses_alike(tones, bits):
    plan = make_plan(tones.changed({"readout.bits": bits}))
    expected = answers(tones, troubled(), bits=bits)
    with backend_of("c").open(plan) as engine:
        found = run_whole(engine, troubled())["readout"]
    assert set(expected.reason_codes) == {0, 1, 2, 3}
    for name in ("values", "reason_codes", "scores"):
        assert getattr(found, name).tobytes() == getattr(expected, name).tobytes()


def test_the_scope_holds_each_reason(tones, tmp_path):
    schedule = Schedule(make_plan(tones))
    with (tmp_path / "picture").open("w+b") as file:
        picture = Picture(schedule, file.fileno())
    engine, reasons = Engine(schedule), []
    for part in np.split(troubled()[4000:14000], 100):
        reasons += engine.process(part)["readout"].reason_codes.tolist()
        picture.draw(engine.tick, len(part), 0.002)
    (track,) = (each for each in picture.layout["tracks"] if each["name"] == "readout")
    drawn = picture.cells[:1000, track["reason"]]
    assert drawn[~np.isnan(drawn)].tolist() == reasons and set(reasons) >= {0, 1, 2}


@pytest.mark.parametrize("glitch", [4095, -1e30])
def test_a_glitch_is_held_and_costs_no_answer(tones, glitch):
    samples, engine = tone(40), runtime.load(tones.file.data)
    samples[2000] = glitch
    out = engine.process(samples)["readout"]
    assert out.labels.tolist() == answers(tones, tone(40)).labels.tolist()
    assert engine.counters["input.out_of_range"] == 1


def test_a_glitch_in_training_does_not_widen_the_range():
    examples = [recording(tone(f, seed=n), name) for name, f in TONES.items() for n in range(3)]
    spoiled = tone(40)
    spoiled[[100, 3000]] = 4095, -1e20
    graph = chain(adm={"delta": 0.02}, count={"window": 0.25}, readout={})
    trained = train(load_graph(graph), [*examples, recording(spoiled, "low")])
    ((low, high),) = trained_input(trained).range
    assert -1.5 < low < 0 and 1 < high < 2.5


@pytest.mark.parametrize("gain", [30, 1000])
def test_an_overload_is_reported_with_its_size(tones, gain):
    engine = runtime.load(tones.file.data)
    engine.process(gain * tone(40))
    sentence = make_plan(tones).warnings(engine.counters)[0]
    times = float(sentence.split("about ")[1].split()[0].replace(",", ""))
    assert times == pytest.approx(gain, rel=0.2)


def test_a_class_that_stands_still_is_not_flat():
    examples = [recording(tone(40, seed=n), "on") for n in range(5)]
    examples += [recording(np.full(4000, 0.5), "off")] * 5
    graph = train(
        load_graph(chain(adm={"delta": 0.02}, count={"window": 0.25}, readout={})), examples
    )
    assert set(answers(graph, np.full(9000, 0.5)).labels) == {"off"}


def test_a_stated_range_holds_samples_by_channel():
    graph = chain(channels=2, mix={"weights": np.eye(2), "size": 2}, outputs=["input"])
    graph["input"]["range"] = [[-1, 1], [10, 20]]
    out = run_whole(graph, [[0.5, 0], [2, 12], [-1, np.nan]])["input"]
    assert out.values.tolist() == [[0.5, 15], [0.5, 12], [-1, 12]]
    for wrong in ([1, -1], [1, 2, 3], [[0, 1]] * 3, "wide", [[0, 1], [2]]):
        with pytest.raises(InputError, match=r"input\.range"):
            runtime.load(graph, {"input.range": wrong})


def clouds(width, seed, size=400):
    rng = np.random.default_rng(seed)
    mixing = np.random.default_rng(0).normal(size=(width, width))
    return [(rng.normal(size=(size, width)) + 3 * n) @ mixing for n in range(3)]


@pytest.mark.parametrize("width", [6, 80])  # with an axis for each feature, and with a rest
def test_the_share_refused_follows_the_parameter(width):
    examples = [recording(x, f"{n}", 10) for s in range(5) for n, x in enumerate(clouds(width, s))]
    graph = train(load_graph(chain(10, width, "frames", readout={})), examples)
    fresh = np.concatenate(clouds(width, 9, 3000))
    for share in (0.02, 0.1, 0.3):
        assert 0.6 * share < answers(graph, fresh, refuse=share).unknown.mean() < 1.1 * share
    assert np.median(answers(graph, fresh).scores) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("axes", [4, 32])
def test_a_few_axes_still_measure_every_feature(axes):
    examples = [recording(x, f"{n}", 10) for s in range(5) for n, x in enumerate(clouds(240, s))]
    graph = train(load_graph(chain(10, 240, "frames", readout={"axes": axes})), examples)
    assert graph.nodes["readout"].node.stored.shape("axes", 2) == (axes, 240)
    fresh = clouds(240, 9)[0]
    assert answers(graph, fresh).unknown.mean() < 0.05 and answers(graph, 3 * fresh).unknown.all()


def test_an_unknown_frame_adds_no_evidence():
    examples = [recording(x, f"{n}", 10) for s in range(5) for n, x in enumerate(clouds(6, s))]
    graph = train(load_graph(chain(10, 6, "frames", readout={"memory": 1})), examples)
    first, _, last = clouds(6, 9, 10)
    streams = [np.concatenate([first, 50 * odd, first]) for odd in (last, -last)]
    after = [answers(graph, each, refuse=1e-4) for each in streams]
    assert after[0].unknown.tolist() == [False] * 10 + [True] * 10 + [False] * 10
    np.testing.assert_array_equal(after[0].values, after[1].values)


def test_one_label_trains_a_detector():
    graph = tone_graph({"healthy": 40})
    good, bad = answers(graph, tone(40, 20)), answers(graph, tone(130))
    assert good.unknown.mean() < 0.05 and set(good.labels) <= {"healthy", "unknown"}
    limit = make_plan(graph).stream("readout").limit
    assert bad.unknown.all() and np.array_equal(good.unknown, good.scores > limit)
    silent = answers(graph, tone(130), refuse=0)
    assert not silent.unknown.any() and np.array_equal(silent.scores, bad.scores)

    hiccup = np.concatenate([tone(40, 8), tone(130, 1), tone(40, 9)])
    data = [recording(hiccup, "healthy"), recording(np.zeros(2000), "dead")]
    scores = evaluate(graph.changed({"readout.refuse": 1e-4}), "readout", data)
    assert scores["auc"] == scores["caught"] == 1
    assert scores["false_alarms_per_hour"] == pytest.approx(200, rel=0.02)


def test_a_readout_of_events_refuses_noise_that_lies_amid_its_classes():
    rng = np.random.default_rng(0)

    def event(sound):
        samples = rng.normal(0, 0.002, 900)
        samples[400:600] += rng.uniform(0.05, 0.2) * sound
        return samples

    def glide(upwards):
        ends = rng.uniform(30, 90), rng.uniform(250, 450)
        pitch = np.geomspace(*ends[:: 1 if upwards else -1], 200)
        return event(np.sin(2 * np.pi * np.cumsum(pitch) / 1000) + rng.normal(0, 0.1, 200))

    graph = chain(
        octave_bank={"bands": 8, "low": 25, "high": 450, "hop": 0.016},
        level={"rate": 60, "floor": 3},
        bursts={"bins": 3, "quiet": 0.1, "within": 0.05, "min_spikes": 8, "pace": True},
        expansion={"size": 64, "compress": "none"},
        readout={"adapt": 16},
    )
    examples = [recording(glide(n % 2), ["down", "up"][n % 2]) for n in range(120)]
    trained = train(load_graph(graph), examples)
    glides = np.concatenate([glide(n % 2) for n in range(60)])
    good = answers(trained, glides)
    assert len(good) == 60 and np.mean(good.labels == ["down", "up"] * 30) > 0.9
    hiss = np.concatenate([event(rng.normal(size=200)) for _ in range(40)])
    plan, expected = make_plan(trained), answers(trained, hiss)
    assert len(expected) > 30 and expected.unknown.mean() > 0.9
    model = trained.nodes["readout"].node.stored
    arrays = {key: each for key, each in model.arrays.items() if not key.startswith("decoy")}
    assert answers(trained, hiss, model=replace(model, arrays=arrays)).unknown.mean() < 0.5
    with backend_of("c").open(plan) as engine:
        assert run_whole(engine, hiss)["readout"].scores.tobytes() == expected.scores.tobytes()
        engine.reset()
        assert run_whole(engine, glides)["readout"].values.tobytes() == good.values.tobytes()


@pytest.mark.parametrize("frequency", [7, 12, 20])
def test_heartbeat_names_no_beat_for_a_tone_in_the_band_of_a_qrs_complex(frequency):
    engine, named, found = runtime.load("heartbeat"), 0, 0
    for ticks in range(120, 600, 12):
        engine.reset()
        beep = 0.6 * np.sin(2 * np.pi * frequency * np.arange(ticks) / 360)
        decisions = run_whole(engine, np.pad(beep, 360))["answer"]
        named, found = named + (not decisions.unknown.all()), found + bool(len(decisions))
    assert found == 40 and named <= 4


def pulses(name, seed, size=1.0):
    """Ten bumps on two channels of different sizes."""
    rng = np.random.default_rng(seed)
    bump = np.pad(np.hanning({"narrow": 12, "wide": 24}[name]), (150, 150))
    return np.outer(np.tile(size * bump, 10), [1, 40]) + rng.normal(0, 0.01, (len(bump) * 10, 2))


@pytest.fixture(scope="module")
def bumps():
    snippets = {"triggers": 1, "smooth": 0.005, "before": 0.02, "after": 0.03, "points": 10}
    examples = [recording(pulses(name, n), name) for name in ("narrow", "wide") for n in range(8)]
    return train(load_graph(chain(channels=2, snippets=snippets, readout={})), examples)


def test_events_in_an_overload_are_refused_alike_in_c(bumps):
    parts = [pulses("wide", 20), pulses("wide", 21, 30), pulses("narrow", 22), pulses("wide", 23)]
    samples = np.concatenate(parts)
    samples[[5, 3300, 3400, 9000], [0, 1, 0, 1]] = np.nan, np.nan, np.inf, -3e38
    plan = make_plan(bumps)
    host = Engine(Schedule(plan))
    expected = run_whole(host, samples)["readout"]
    overloaded = expected.times[expected.reasons == "out_of_range"]
    assert len(overloaded) >= 5 and overloaded.min() > 3.24 and overloaded.max() < 6.6
    assert expected.labels[:10].tolist() == expected.labels[-10:].tolist() == ["wide"] * 10
    with backend_of("c").open(plan) as engine:
        found = run_whole(engine, samples)["readout"]
        assert engine.counters == host.counters and host.counters["readout.overloads"] >= 10
    for name in ("values", "reason_codes", "scores"):
        assert getattr(found, name).tobytes() == getattr(expected, name).tobytes()


def test_waveform_refuses_noise_and_tones():
    rng = np.random.default_rng(0)
    sounds = [rng.normal(0, 0.3, 300) for _ in range(10)]
    sounds += [0.4 * np.sin(np.arange(300) * step) for step in np.geomspace(0.15, 2.5, 10)]
    out = run_whole(runtime.load("waveform"), np.concatenate([np.pad(x, 500) for x in sounds]))
    assert len(out["answer"]) > 15 and set(out["answer"].reasons) == {"unfamiliar"}


def test_a_regression_keeps_its_estimate_and_marks_it():
    rng = np.random.default_rng(0)
    examples = [recording(rng.normal(n, 0.1, (40, 2)), f"{n}", 10) for n in np.arange(30) % 10 / 9]
    graph = train(load_graph(chain(10, 2, "frames", readout={"task": "regress"})), examples)
    out = answers(graph, [[0.5, 0.5], [3, 3], [1, 0]])
    assert out.reasons.tolist() == ["", "unfamiliar", "unfamiliar"]
    np.testing.assert_allclose(out.values[:, 0], [0.5, 3, 0.5], atol=0.25)


def test_a_model_from_before_never_refuses(tones):
    model = tones.nodes["readout"].node.stored
    arrays = {key: model.arrays[key] for key in ("centre", "weights", "bias", "overlap")}
    old = Model("readout", model.inputs, arrays, {"labels": model.facts["labels"]})
    out = answers(tones, troubled(), model=old)
    assert not out.unknown.any()
    np.testing.assert_allclose(out.values.sum(axis=1), 1, rtol=1e-5)


def test_a_rare_class_is_not_drowned_and_a_lone_frame_breaks_nothing():
    def examples(seed):
        rng = np.random.default_rng(seed)
        return [
            recording(rng.normal([centre, 0], 1, (size, 2)), label, 10)
            for label, centre, size in [("usual", 0, 2000), ("rare", 2, 20)] * 5
        ]

    graph = load_graph(chain(10, 2, "frames", readout={"refuse": 0}))
    trained = train(graph, [*examples(0), recording(np.array([[0.0, 9]]), "lone", 10)])
    validation = trained.nodes["readout"].node.stored.facts["validation"]
    assert validation["macro_f1"] < 0.7 < validation["accuracy"]
    found = evaluate(trained, "readout", examples(1))["window_confusion"]["rare"]
    assert found["rare"] > 18  # of 100; the plain prior finds about 10


def test_8_bit_weights_stay_within_their_rounding():
    rng = np.random.default_rng(0)
    scales = np.geomspace(1e-3, 1e3, 9)
    arrays = {
        "centre": 3 * scales,
        "weights": rng.normal(size=(9, 4)) / scales[:, None],
        "bias": rng.normal(size=4),
        "overlap": np.ones(1),
    }
    model = Model("readout", 9, arrays, {"labels": list("abcd")})
    x = np.maximum(rng.normal(3, 2, (200, 9)), 0) * scales
    exact = softmax((x - arrays["centre"]) @ arrays["weights"] + arrays["bias"], axis=1)
    out = run_whole(chain(10, 9, "frames", readout={"model": model, "bits": 8}), x)["readout"]
    assert 1e-4 < np.abs(out.values - exact).max() < 0.04
