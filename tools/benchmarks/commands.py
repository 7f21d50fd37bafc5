"""Every command and Python call: python -m tools.benchmarks.commands [NAME ...]

Each runs in a process of its own: first, again, and on ten times the input. The kernel cache is
empty at the start, so the first time includes compiling whatever no earlier row has needed.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import soundfile

from tools.profiling.machine import machine
from tools.tables import markdown

RATE, CLASSES, CLIPS, CLIP_SECONDS, SECONDS = 2200, 3, 8, 3, 60
DEVICE = """input: {rate: 2200 Hz}
nodes:
  mix: {type: mix, in: input, size: 2, weights: [[0.5, -0.8]]}
  tem: {type: tem, in: mix, kappa: 1, bias: 3, delta: 0.004}
outputs: [tem]
"""
NETWORK = """input: {{rate: 1 kHz, kind: spikes, channels: 100}}
nodes: {{lif: {{type: lif, in: input, size: {size}, weights: 0.1}}}}
outputs: [lif]
"""
# Those with no {n} have no input that can grow.
COMMANDS = (
    "--help",
    "nodes",
    "init texture {out}",
    "check texture",
    "inspect clips{n}",
    "run texture --input long{n}.wav --output {out}.jsonl",
    "record texture --input long{n}.wav --out {out}.spk",
    "plot texture --input long{n}.wav --out {out}.png",
    "profile texture --duration {n}s",
    "train texture --data clips{n} --out {out}",
    "train --data clips{n} --time 10s --out {out}",
    "eval texture --data clips{n}",
    "tune texture --data clips{n} --generations 1 --jobs 1 --out {out}",
    "export texture --out {out}",
    "export network{n}.yaml --format nir --out network{n}.nir",
    "import network{n}.nir --out {out}",
    "run device.yaml --input short{n}.wav --output spikes{n}.jsonl",
    "identify device.yaml --input short{n}.wav --spikes spikes{n}.jsonl --out {out}",
    "board test --device emulator",
    "reproduce time-encoding --quick",
)
CALLS = (
    "read_recordings('clips{n}')",
    "train(x, y, rate=2200, graph='texture')",
    "evaluate('texture', x, y)",
    "plot('texture', x.ravel())",
    "runtime.load('texture').process(x.ravel())",
    "GraphClassifier('texture').fit(x, y).predict(x)",
)
_SCRIPT = """import numpy as np, runtime, tools.api
x, y = np.load('x{n}.npy'), np.load('y{n}.npy')
"""
# A child's peak memory starts at its parent's, so a small process stands between.
_METER = """import os, subprocess, sys
_, status, usage = os.wait4(subprocess.Popen(sys.argv[1:], stdout=2).pid, 0)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)
sys.exit(bool(status))
"""


def _write_inputs(n: int) -> None:
    random, y = np.random.default_rng(n), np.arange(CLASSES * CLIPS * n) % CLASSES
    hertz = 60 * 2.0**y * random.uniform(0.9, 1.1, len(y))
    times = np.arange(CLIP_SECONDS * RATE) / RATE
    x = np.empty((len(y), len(times)), np.float32)
    for at, label in enumerate(y):
        x[at] = 0.02 * np.sin(2 * np.pi * hertz[at] * times) + random.normal(0, 0.01, len(times))
        Path(f"clips{n}/{label}").mkdir(parents=True, exist_ok=True)
        soundfile.write(f"clips{n}/{label}/{at}.wav", x[at], RATE)
    np.save(f"x{n}.npy", x)
    np.save(f"y{n}.npy", y)
    soundfile.write(f"long{n}.wav", x.ravel()[: SECONDS * n * RATE], RATE)
    soundfile.write(f"short{n}.wav", x.ravel()[: 10 * n * RATE], RATE)
    Path(f"network{n}.yaml").write_text(NETWORK.format(size=100 * n))
    Path("device.yaml").write_text(DEVICE)


def _measure(row: str, n: int, out: str) -> tuple[float, float]:
    """Processor seconds, and peak resident megabytes."""
    text, name = row.format(n=n, out=out), row.partition("(")[0]
    command = [str(Path(sys.executable).with_name("runtime")), *text.split()]
    if row in CALLS:
        call = text if "." in name else f"tools.api.{text}"
        command = [sys.executable, "-c", _SCRIPT.format(n=n) + call]
    done = subprocess.run([sys.executable, "-c", _METER, *command], capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{text}: {done.stderr}")
    seconds, megabytes = map(float, done.stdout.split())
    return seconds, megabytes


def main() -> None:
    chosen = [row for row in COMMANDS + CALLS if row.startswith(tuple(sys.argv[1:]) or "")]
    table = [["", "First, s", "Again, s", "Ten times, s", "Peak, MB", "Ten times, MB"]]
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        os.environ["NUMBA_CACHE_DIR"] = f"{folder}/cache"
        for n in (1, 10):
            _write_inputs(n)
        for at, row in enumerate(chosen):
            (first, _), (again, peak) = (_measure(row, 1, f"out{at}{each}") for each in "ab")
            cells = [f"{first:.1f}", f"{again:.1f}", "-", f"{peak:.0f}", "-"]
            if "{n}" in row or row in CALLS:
                seconds, peak = _measure(row, 10, f"out{at}c")
                cells[2::2] = f"{seconds:.1f}", f"{peak:.0f}"
            title = row.replace("{n}", "1" * (" {n}" in row)).split(" --out")[0]
            table.append([f"`{title.removesuffix(' {out}')}`", *cells])
            print(*table[-1], file=sys.stderr, flush=True)
    print(machine(), markdown(table), sep="\n\n")


if __name__ == "__main__":
    main()
