import threading
import time

import numpy as np
import pytest

from runtime.errors import SpikelineError
from runtime.io.array_source import ArraySource
from runtime.io.source import Gap
from runtime.running.health import Account
from runtime.running.inbox import Inbox, Limits
from runtime.running.stop_signals import Stop

NUMBERED = np.split(np.arange(1000, dtype=np.float32)[:, None], 100)


def flooded(overrun, blocks=NUMBERED):
    """An inbox of 50 samples, whose source has had its say before anything is taken."""
    account = Account(100)
    inbox = Inbox(ArraySource("flood", 100), Limits(0.5, overrun), account, Stop())
    inbox.start(blocks, pace=False)
    inbox._thread.join(0.2 if overrun == "block" else None)
    assert inbox._held <= 50
    return inbox, account


def test_block_loses_nothing():
    assert np.concatenate(list(flooded("block")[0])).ravel().tolist() == list(range(1000))


def test_drop_keeps_the_newest_and_the_clock():
    inbox, account = flooded("drop", [*NUMBERED[:3], Gap(20), *NUMBERED[5:]])
    gap, *kept = inbox
    assert np.concatenate(kept).ravel().tolist() == list(range(gap.ticks, 1000))
    assert account.losses["dropped_samples"] == gap.ticks - 20 == 940


def test_stop_gives_what_it_has_and_then_fails():
    taken = []
    with pytest.raises(SpikelineError, match="flood: overrun"):
        taken.extend(flooded("stop")[0])
    assert len(taken) == 5


@pytest.mark.parametrize(("sent", "words"), [(0, "never started"), (3, "stopped sending")])
def test_silence_is_a_named_time_out_unless_the_source_is_reconnecting(sent, words):
    source, done = ArraySource("serial:x", 100), threading.Event()
    source.connected = False

    def blocks():
        yield from NUMBERED[:sent]
        time.sleep(0.6)
        source.connected = True
        done.wait()

    inbox = Inbox(source, Limits(timeout=0.1), Account(100), Stop())
    inbox.start(blocks(), pace=False)
    with pytest.raises(SpikelineError, match=f"serial:x {words}: time-out"):
        list(inbox)
    assert source.connected
    done.set()
