import contextlib
import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

CLOCK_GRAPH = """\
version: 1
input: {rate: 500 Hz}
nodes:
  clock: {type: mean, in: input, window: 20 ms}
outputs: [clock]
"""


@pytest.fixture
def replay(tmp_path, monkeypatch):
    """A run of 10 s in the working folder, with one record every 20 ms."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "clock.yaml").write_text(CLOCK_GRAPH)
    np.save("ramp.npy", np.arange(5000) / 500)
    return ["run", "clock.yaml", "--input", "ramp.npy"]


@pytest.fixture
def board(tmp_path):
    from tools.benchmarks.faults.board import Board

    with contextlib.closing(Board(tmp_path / "port", latest=600)) as board:
        yield board


@pytest.fixture
def live(replay, board):
    """The same graph, on a serial board."""
    return [*replay[:3], f"serial:{board.link}", "--queue", "60s"]


@pytest.fixture
def meanwhile():
    """Calls a function beside a run in this process, and then stops the run as systemd would."""
    from runtime.running.runner import Runner

    @contextlib.contextmanager
    def beside(action):
        streaming, real = threading.Event(), Runner.run

        def run(*arguments):
            streaming.set()
            try:
                real(*arguments)
            finally:
                streaming.clear()

        def act():
            assert streaming.wait(120)
            try:
                action()
            finally:
                if streaming.is_set():
                    os.kill(os.getpid(), signal.SIGTERM)

        with pytest.MonkeyPatch.context() as patch, ThreadPoolExecutor(1) as pool:
            patch.setattr(Runner, "run", run)
            done = pool.submit(act)
            yield
            done.result()

    return beside


@pytest.fixture
def until():
    def wait(condition):
        deadline = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.01)

    return wait
