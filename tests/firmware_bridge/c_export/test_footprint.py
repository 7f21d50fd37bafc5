import shutil
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from firmware_bridge.c_export.backend import CBackend
from firmware_bridge.c_export.footprint import FIRMWARE_FLASH, footprint
from firmware_bridge.c_export.frame_pool import pool_frames
from firmware_bridge.mcu.backend import Mcu
from firmware_bridge.mcu.counting import TOOLS, count_graph
from runtime.engine.backends import BackendRequest
from runtime.engine.engine import make_engine
from runtime.graph.plan import make_plan
from runtime.graph.validation import load_graph
from runtime.models import Model
from tests.graph_builders import as_bytes, chain, run_whole
from tests.random_graphs import random_plan

SHIPPED = ("texture", "one_spike", "family", "heartbeat", "forecast", "waveform")


def shipped_plan(name):
    return make_plan(load_graph(name))


PLANS = {
    **{name: partial(shipped_plan, name) for name in SHIPPED},
    "doubles": lambda: make_plan(load_graph(chain(tem={"kappa": 0.01, "delta": 0.1, "bias": 2}))),
    "wide": lambda: make_plan(load_graph(chain(channels=400, low_pass={"cutoff": 50}))),
    "random": lambda: random_plan(1)[0],
}


@pytest.mark.skipif(
    not (shutil.which("arm-none-eabi-gcc") and shutil.which("qemu-system-arm")),
    reason="needs the ARM toolchain and QEMU",
)
@pytest.mark.parametrize("name", PLANS)
def test_it_is_within_a_tenth_of_what_the_firmware_measures(name):
    plan = PLANS[name]()
    with Mcu(BackendRequest("qemu")).open(plan) as board:
        board.process(np.random.default_rng(0).normal(size=(50, plan.graph.input.channels)))
        usage = board.usage()
    for key in ("flash_bytes", "ram_bytes"):
        assert getattr(footprint(plan), key) == pytest.approx(usage[key], rel=0.1), key


@pytest.mark.parametrize("core", ["m0plus", "rv32"])
def test_it_counts_the_routines_of_a_core_with_no_floating_point_unit(core):
    if not all(shutil.which(tool.split()[0]) for tool in TOOLS[core][:2]):
        pytest.skip("needs the core's toolchain and QEMU")
    plan = shipped_plan("one_spike")
    measured = FIRMWARE_FLASH + count_graph(plan, np.zeros(32), core).flash_bytes
    assert footprint(plan, core).flash_bytes == pytest.approx(measured, rel=0.1)


def frame_plan(wiring, outputs=()):
    """Node n is an expansion by `size` of the nodes `sources`, where node 0 is the input."""
    names, widths, nodes = ["input"], [3], {}
    for sources, size in wiring:
        inputs = sum(widths[at] for at in sources)
        arrays = {"mean": np.zeros(inputs, "f4"), "inverse_deviation": np.ones(inputs, "f4")}
        nodes[f"n{len(names)}"] = {
            "type": "expansion",
            "in": [names[at] for at in sources],
            "size": size,
            "model": Model("expansion", inputs, arrays),
        }
        names.append(f"n{len(names)}")
        widths.append(inputs + size)
    rows = {"rate": 10, "channels": 3, "kind": "frames"}
    given_out = [*(names[at] for at in outputs), names[-1]]
    return make_plan(load_graph({"input": rows, "nodes": nodes, "outputs": given_out}))


def test_a_join_takes_no_room_and_a_chain_reuses_it():
    assert pool_frames(frame_plan([([0], 997), ([1, 0], 0)]), 1).size == 1003
    assert pool_frames(frame_plan([([0], 97), *(([n], 0) for n in range(1, 6))]), 1).size == 200


@st.composite
def wirings(draw):
    return [
        (
            draw(st.lists(st.integers(0, n), min_size=1, max_size=3, unique=True)),
            draw(st.integers(0, 9)),
        )
        for n in range(draw(st.integers(1, 6)))
    ]


@settings(max_examples=60, derandomize=True, deadline=None)
@given(wirings())
def test_no_step_overwrites_a_frame_that_is_still_to_be_read(wiring):
    plan = frame_plan(wiring)
    pool = pool_frames(plan, 1)
    memory, frames = [None] * pool.size, {}
    for at, step in enumerate(plan.steps):
        width = step.program.output.width
        frames[at] = [(at, n) for n in range(width)]
        if step.is_join:
            frames[at] = frames[step.sources[0]] + frames[step.sources[1]]
        if at in pool.offsets and at not in pool.joined:
            memory[pool.offsets[at] : pool.offsets[at] + width] = frames[at]
        for each in pool.offsets.keys() & {at, *step.sources}:
            assert memory[pool.offsets[each] :][: len(frames[each])] == frames[each]


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_pooled_frames_keep_their_bits():
    plan = frame_plan([([0], 5), ([1, 0], 2), ([0, 2, 1], 4), ([3], 1), ([4, 3, 2], 3)], [2])
    samples = np.random.default_rng(0).normal(size=(9, 3))
    with CBackend(BackendRequest()).open(plan) as c:
        assert as_bytes(run_whole(c, samples)) == as_bytes(run_whole(make_engine(plan), samples))
