import json
import shutil

import numpy as np
import pytest

from firmware_bridge.c_export.instructions import estimate
from firmware_bridge.mcu.counting import TOOLS, count_graph
from firmware_bridge.typical_signal import demo_samples
from runtime.graph.plan import make_plan
from runtime.graph.registry import node_type
from runtime.graph.validation import load_graph
from tools.node_check import example_plans, tone
from tools.training.saving import save_graph

needs_cores = pytest.mark.skipif(
    not all(shutil.which(command.split()[0]) for each in TOOLS.values() for command in each[:2]),
    reason="needs the compilers and QEMU for Arm and RISC-V",
)


@needs_cores
@pytest.mark.parametrize("core", TOOLS)
def test_an_integer_graph_is_within_15_per_cent_of_the_emulator(integer_plan, hums, core):
    counted = count_graph(integer_plan, hums, core).per_sample
    assert estimate(integer_plan, core, hums).per_sample == pytest.approx(counted, rel=0.15)
    assert estimate(integer_plan, core).per_sample == pytest.approx(counted, rel=0.15)


@needs_cores
@pytest.mark.parametrize("core", TOOLS)
@pytest.mark.parametrize("name", ["texture", "one_spike"])
def test_a_float_graph_is_too(name, core):
    plan = make_plan(load_graph(name))
    samples = demo_samples(plan)[:2500]
    counted = count_graph(plan, samples, core).per_sample
    assert estimate(plan, core, samples).per_sample == pytest.approx(counted, rel=0.15)


@needs_cores
@pytest.mark.parametrize("name", ["mix", "trace"])
def test_what_the_compiler_folds_in_short_loops_is_not_counted(name):
    plan = dict(example_plans(node_type(name)))["signal"]
    counted = count_graph(plan, tone(0), "m0plus").per_sample
    assert estimate(plan, "m0plus", tone(0)).per_sample == pytest.approx(counted, rel=0.15)


def test_it_follows_the_signal():
    plan = make_plan(load_graph("one_spike"))
    busy, quiet = (estimate(plan, "m0plus", rows) for rows in (None, np.zeros((5000, 1))))
    assert busy.per_sample > 5 * quiet.per_sample
    assert max(busy.by_node, key=busy.by_node.get) == "lif"


def test_check_and_export_state_it_with_no_toolchain(cli, integer_plan, tmp_path, monkeypatch):
    graph = save_graph(integer_plan.graph, tmp_path / "g")
    monkeypatch.setenv("PATH", "")
    each = json.loads(cli("check", graph, "--core", "m0plus", "--json").out)[
        "instructions_per_sample"
    ]
    line = f"a sample on a Cortex-M0+; at least {each * 2000 / 48e4:.2g} % of one at 48 MHz"
    assert line in cli("check", graph, "--core", "m0plus").out
    assert line in cli("export", graph, "--core", "m0plus", "--out", tmp_path / "c").err
    assert "choose from m0plus" in cli("check", graph, "--core", "avr").err
