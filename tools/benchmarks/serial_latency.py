"""From the byte that completes a window, on a pseudo-terminal, to the decision on stdout."""

import os
import select
import subprocess
import sys
import time
import tty
from collections.abc import Callable
from pathlib import Path

import numpy as np

from firmware_bridge.serial.protocol import Type, encode_frame
from tools.tables import markdown

WINDOW, HOP = 2200, 220  # of the texture graph, in samples
LAST = 20  # samples in the timed write: one chunk
DECISIONS = 500

Encode = Callable[[int, np.ndarray], bytes]


def as_text(tick: int, values: np.ndarray) -> bytes:
    return b"".join(b"%.4f\r\n" % value for value in values)


def as_frame(tick: int, values: np.ndarray) -> bytes:
    return encode_frame(tick // LAST, Type.FLOAT32, tick, 1, values.astype("<f4").tobytes())


def time_answers(port: int, answers: int, encode: Encode, echoes: bool) -> list[float]:
    random, delays, tick = np.random.default_rng(0), [], 0
    for end in range(WINDOW, WINDOW + HOP * (DECISIONS + 20), HOP):
        *early, last = (encode(t, random.normal(0, 0.1, LAST)) for t in range(tick, end, LAST))
        tick = end
        if not echoes:
            for piece in early:
                os.write(port, piece)
        time.sleep(0.008)
        start = time.perf_counter()
        os.write(port, last)
        if not select.select([answers], [], [], 60)[0] or not os.read(answers, 1 << 16):
            raise SystemExit("no decision came")
        delays.append(time.perf_counter() - start)
    return delays[20:]


def measure(name: str, command: list[str], encode: Encode) -> list[str]:
    port, device = os.openpty()
    tty.setraw(device)
    command = [word.replace("PORT", os.ttyname(device)) for word in command]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        try:
            assert process.stdout
            delays = time_answers(port, process.stdout.fileno(), encode, command[0] == "cat")
        finally:
            process.terminate()
    os.close(port)
    os.close(device)
    return [name, *(f"{1e3 * delay:.2f} ms" for delay in np.percentile(delays, [50, 99, 100]))]


def main() -> None:
    run = [str(Path(sys.executable).with_name("runtime")), "run", "texture"]
    run += ["--input", "serial:PORT", "--chunk", str(LAST)]
    rows = [
        ["Reader", "p50", "p99", "Longest"],
        measure("`cat`", ["cat", "PORT"], as_text),
        measure("`runtime run`, text", run, as_text),
        measure("`runtime run`, frames", run, as_frame),
    ]
    print(markdown(rows))


if __name__ == "__main__":
    main()
