"""Each job gives the rows of one table."""

import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import soundfile
from numpy.typing import NDArray

import runtime
from firmware_bridge.cores import CALL, CORES
from firmware_bridge.mcu.counting import Count, count_graph
from runtime.engine.engine import make_engine
from runtime.errors import InputError, SpikelineError
from runtime.graph.plan import Plan, make_plan
from runtime.graph.validation import load_graph
from runtime.io.feed import at_graph_rate, first_ticks
from runtime.io.opening import open_source
from runtime.io.source import SourceRequest
from runtime.streams import ANSWERED, Floats
from tools.benchmarks.jobs.word_stream import WordStream, word_stream
from tools.benchmarks.microcontroller import ordinary
from tools.benchmarks.timing import best_times

Row = dict[str, str]
Counter = Callable[[Floats, str], Count]  # of a pipeline, on samples and a core
SMALLEST = "m0plus"  # the core for budgets, sizes and quiet
SETTLING = 10  # s of quiet that are not counted
BUDGETS = (90, 180, None)  # instructions a sample
# The FFT's points, those of a second FFT for the low bands, and the hidden units.
WINDOW_RIVALS = (
    (64, 0, 32),
    (64, 32, 32),
    (128, 0, 32),
    (128, 32, 32),
    (256, 0, 32),
    (256, 64, 64),
)
WORD_RIVALS = ((64, 32), (128, 32), (256, 64))
NOISES = (-60, -50, -40)  # dBFS, in the streams of words; the middle one is counted
TRAINING_STREAMS = ((-65, -6), (-60, 4), (-55, -10), (-50, 0), (-45, 3), (-40, 0))  # noise, gain
GATES = (1.25, 1.4, 1.7)
ACCURACY = "Single windows right"


class Places(NamedTuple):
    data: Path
    designed: Path
    cmsis: Path
    work: Path


def _trained(folder: Path, *arguments: str | Path) -> Path:
    if not (folder / "graph.yaml").exists():
        command = [Path(sys.executable).with_name("runtime"), "train", *arguments, "--out", folder]
        subprocess.run(command, check=True, stdout=sys.stderr)
    return folder


def _designed(places: Places, job: str, budget: int | None = None) -> Path:
    flags = ["--core", SMALLEST, *(["--instructions", str(budget)] if budget else [])]
    flags += ["--window", "1s"] if job == "textures" else []
    folder = places.designed / (f"{job}-{budget}" if budget else job)
    return _trained(folder, "--data", places.data / job / "train", *flags)


def _clips(folder: Path) -> list[Path]:
    if clips := sorted(folder.glob("*/*.wav")):
        return clips
    raise InputError(f"{folder} holds no LABEL/*.wav")


def _read(clip: Path) -> Floats:
    return soundfile.read(clip, dtype="float32")[0]


def _plan(graph: Path | str) -> Plan:
    return make_plan(load_graph(graph))


def _demo(plan: Plan) -> Floats:
    stated = plan.graph.input
    with open_source(stated.source or "", SourceRequest(rate=stated.rate)) as source:
        blocks = first_ticks(at_graph_rate(source, stated), round(10 * stated.rate))
        return np.concatenate([np.array(block) for block in blocks])


def _noise(size: float, rate: float) -> Floats:
    return np.random.default_rng(0).normal(0, size, round(2 * SETTLING * rate)).astype(np.float32)


def _at_rest(count: Counter, quiet: Floats, core: str = SMALLEST) -> float:
    return float(count(quiet, core).instructions[len(quiet) // 2 :].mean())


def _sizes(count: Count) -> Row:
    return {
        "Flash, KB": f"{count.flash_bytes / 1024:.1f}",
        "RAM, KB": f"{count.ram_bytes / 1024:.1f}",
        f"Longest call of {CALL}": f"{CALL * count.instructions.max():,.0f}",
    }


def _checked(count: Count, labels: NDArray[np.intp], share: float) -> Count:
    """The accuracy is the host's, so the core must give the same answers."""
    if len(count.labels) != len(labels) or np.sum(count.labels == labels) < share * len(labels):
        raise SpikelineError("an emulated core and the host give other answers")
    return count


def _count_graph(plan: Plan, samples: Floats, core: str) -> Count:
    count = count_graph(plan, samples, core)
    if not plan.stream("answer").labels:
        return count
    answers = make_engine(plan).process(samples)["answer"]
    named = answers.values[answers.reason_codes == ANSWERED]
    return _checked(count, named.argmax(axis=1), 1)


def _count_rival(rival: ordinary.Ordinary, samples: Floats, core: str) -> Count:
    # CMSIS-DSP rounds otherwise with the M4's paired instructions.
    return _checked(rival.count(samples, core), rival.answers(samples)[1], 0.95)


def _costs(count: Counter, busy: Floats, quiet: Floats) -> Row:
    counts = {core: count(busy, core) for core in CORES}
    return {
        **{CORES[core]: f"{each.per_sample:,.0f}" for core, each in counts.items()},
        "In quiet": f"{_at_rest(count, quiet):,.0f}",
        **_sizes(counts[SMALLEST]),
    }


def shipped(places: Places) -> Iterator[Row]:
    settings = "--data", "demo:gabor?count=3000", "--set", "input.type=int16"
    graphs: dict[str, Path | str] = {f"`{n}`": n for n in ("texture", "heartbeat", "one_spike")}
    graphs["`one_spike` in integers"] = _trained(
        places.designed / "one_spike", "one_spike", *settings
    )
    for title, graph in graphs.items():
        plan = _plan(graph)
        samples = _demo(plan)
        quiet = _noise(1e-3 * samples.std(), plan.graph.input.rate)
        yield {"Graph": title, **_costs(partial(_count_graph, plan), samples, quiet)}


def textures(places: Places) -> Iterator[Row]:
    train, test = (_clips(places.data / "textures" / part) for part in ("train", "test"))
    classes, rate = (
        sorted({clip.parent.name for clip in train}),
        soundfile.info(train[0]).samplerate,
    )
    busy = np.concatenate([_read(clip) for clip in test[:: len(test) // len(classes)]])
    quiet = np.full(2 * SETTLING * rate, busy.mean())

    def row(title: str, name: Callable[[Floats], Sequence[str]], count: Counter) -> Row:
        right = [label == clip.parent.name for clip in test for label in name(_read(clip))]
        scores = {ACCURACY: f"{np.mean(right):.3f}"}
        scores["Answers a second"] = f"{len(name(busy)) * rate / len(busy):.0f}"
        return {"Pipeline": title, **scores, **_costs(count, busy, quiet)}

    def by_graph(engine: runtime.Engine, samples: Floats) -> Sequence[str]:
        engine.reset()
        return engine.process(samples)["answer"].labels

    def by_rival(rival: ordinary.Ordinary, samples: Floats) -> Sequence[str]:
        return [classes[label] for label in rival.answers(samples)[1]]

    for budget in BUDGETS:
        graph = _designed(places, "textures", budget)
        engine = runtime.load(graph, {"answer.refuse": 0, "answer.memory": 0})
        title = f"Spikeline, `--instructions {budget}`" if budget else "Spikeline, no budget"
        yield row(title, partial(by_graph, engine), partial(_count_graph, _plan(graph)))
    for points, low_points, units in WINDOW_RIVALS:
        title = f"FFT of {points}" + f" and {low_points}" * bool(low_points) + f", {units} units"
        shape = rate, -(-rate // 160) * 16, points, low_points
        # It is trained on ten windows a second, and answers as seldom as the cheapest graph.
        teacher, rival = (
            ordinary.Ordinary(places.work / f"{title} {n}", places.cmsis, "windows.c", design)
            for n in (1, 5)
            for design in [ordinary.for_windows(*shape, every=n)]
        )
        found = [teacher.answers(_read(clip))[2] for clip in train]
        slides = np.repeat(np.arange(len(train)), [*map(len, found)])
        truth = np.array([classes.index(clip.parent.name) for clip in train])[slides]
        damped = slides if units > 32 else None  # it costs the smaller rivals accuracy
        rival.use_network(ordinary.network(np.concatenate(found), truth, units, damped))
        yield row(title, partial(by_rival, rival), partial(_count_rival, rival))


def _lone_answers(rival: ordinary.Ordinary, stream: WordStream) -> tuple[Any, list[str]]:
    """The features and labels of the words that got exactly one answer."""
    ticks, _, features = rival.answers(stream.samples)
    words = np.searchsorted(stream.starts, ticks / stream.rate, "right") - 1
    lone = (words >= 0) & (np.bincount(words + 1)[words + 1] == 1)
    return features[lone], [stream.labels[word] for word in words[lone]]


def digits(places: Places) -> Iterator[Row]:
    train, test = (_clips(places.data / "digits" / part) for part in ("train", "test"))
    classes = sorted({clip.parent.name for clip in train})
    streams = {noise: word_stream(test, noise) for noise in NOISES}
    busy = word_stream(test[::4], NOISES[1])
    rate, spoken = busy.rate, sum(soundfile.info(clip).frames for clip in test[::4])
    quiet = _noise(10 ** (NOISES[1] / 20), rate)

    def row(title: str, name: Callable[[Floats], tuple[Any, Any]], count: Counter) -> Row:
        cells = {"Pipeline": title}
        for level, stream in streams.items():
            cells[f"Right at {level} dBFS"] = f"{stream.named_once(*name(stream.samples)):.3f}"
        for core in ("m4f", SMALLEST):
            at_rest, counted = _at_rest(count, quiet, core), count(busy.samples, core)
            speech = at_rest + (counted.instructions - at_rest).sum() / spoken
            cells[f"{CORES[core]}: speech; quiet"] = f"{speech:,.0f}; {at_rest:,.0f}"
        return cells | _sizes(counted)

    def by_graph(graph: Path, samples: Floats) -> tuple[Any, Any]:
        answers = runtime.load(graph, {"answer.refuse": 0}).process(samples)["answer"]
        return answers.times, answers.labels

    def by_rival(rival: ordinary.Ordinary, samples: Floats) -> tuple[Any, Any]:
        ticks, labels, _ = rival.answers(samples)
        return ticks / rate, [classes[label] for label in labels]

    graph = _designed(places, "digits")
    yield row("Spikeline", partial(by_graph, graph), partial(_count_graph, _plan(graph)))
    few = [word_stream(train[::6], noise) for noise in NOISES]
    for points, units in WORD_RIVALS:
        designs = {f"{points}-{g}": ordinary.for_words(rate, points, g) for g in GATES}
        rivals = (
            ordinary.Ordinary(places.work / name, places.cmsis, "words.c", design)
            for name, design in designs.items()
        )
        rival = max(rivals, key=lambda each: sum(len(_lone_answers(each, s)[1]) for s in few))
        found = [_lone_answers(rival, word_stream(train, *each)) for each in TRAINING_STREAMS]
        truth = np.array([classes.index(label) for _, labels in found for label in labels])
        rival.use_network(ordinary.network(np.concatenate([x for x, _ in found]), truth, units))
        title = f"Gate, FFT of {points}, {units} units"
        yield row(title, partial(by_rival, rival), partial(_count_rival, rival))


def host(places: Places) -> Iterator[Row]:
    slides = np.concatenate([*map(_read, _clips(places.data / "textures" / "test")[::15])])
    words = word_stream(_clips(places.data / "digits" / "test")[::10], NOISES[1]).samples
    graphs: dict[str, tuple[Path | str, Floats]] = {
        "Designed for textures": (_designed(places, "textures"), slides),
        "The same, `--instructions 180`": (_designed(places, "textures", 180), slides),
        "Designed for digits": (_designed(places, "digits"), words),
        "Shipped `texture`": ("texture", _demo(_plan("texture"))),
    }
    engines = {title: runtime.load(graph) for title, (graph, _) in graphs.items()}

    def run(title: str, chunk: int) -> None:
        samples, process = graphs[title][1], engines[title].process_view
        for at in range(0, len(samples), chunk):
            process(samples[at : at + chunk])

    times = {n: best_times({title: partial(run, title, n) for title in graphs}) for n in (32, 4096)}
    for title, (_, samples) in graphs.items():
        seconds = len(samples) / engines[title].rate
        speeds = {
            f"× real time, chunks of {n:,}": f"{seconds / t[title]:,.0f}" for n, t in times.items()
        }
        yield {"Graph": title, **speeds}
