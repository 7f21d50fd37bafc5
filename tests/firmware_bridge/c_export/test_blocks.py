"""The C works in blocks, and an integer graph takes counts."""

import re
import shutil
import subprocess

import numpy as np
import pytest

from firmware_bridge.c_export.backend import CBackend
from firmware_bridge.c_export.library import c_library
from firmware_bridge.c_export.simulation import Simulation
from firmware_bridge.c_export.translation import Translation
from firmware_bridge.cores import as_given
from firmware_bridge.mcu.counting import HARNESS, TOOLS, count_graph
from runtime.engine.backends import BackendRequest
from runtime.engine.engine import make_engine
from runtime.graph.plan import make_plan
from runtime.graph.validation import load_graph
from tests.graph_builders import as_bytes, chain
from tests.random_graphs import random_plan

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
needs_arm = pytest.mark.skipif(
    not all(shutil.which(command.split()[0]) for command in TOOLS["m0plus"][:2]),
    reason="needs the Arm toolchain and QEMU",
)
STRICT = "-Wall -Wextra -pedantic -Werror -fsanitize=address,undefined -fno-sanitize-recover=all"
# Prints each record, for rows on stdin that go in so many at a time.
MAIN = r"""
#include <stdio.h>
#include <stdlib.h>
#include "graph.h"
#ifdef GRAPH_INT16
#define PROCESS graph_process_int16
static int16_t rows[999 * GRAPH_CHANNELS];
#else
#define PROCESS graph_process
static float rows[999 * GRAPH_CHANNELS];
#endif
static graph_state state;
static void print(void *context, const graph_record *record)
{
    (void)context;
    printf("%d %d %d", (int)record->output, (int)record->tick, (int)record->unit);
    for (int n = 0; n < record->width; n++) printf(" %a", record->values[n]);
    puts("");
}
int main(int count, char **words)
{
    graph_init(&state);
    for (size_t n; (n = fread(rows, sizeof rows / 999, atoi(words[count - 1]), stdin));) {
        PROCESS(&state, rows, n, print, NULL);
        PROCESS(&state, NULL, 0, print, NULL);
    }
    graph_skip(&state, 300, 1, print, NULL);
    graph_finish(&state, print, NULL);
    return 0;
}
"""


def write(plan, folder):
    for name, text in (c_library(plan) | {"main.c": MAIN}).items():
        (folder / name).write_text(text)


def printed(plan, samples, folder, flags=STRICT):
    """The same lines, in the same order, however the rows are cut."""
    write(plan, folder)
    subprocess.run(f"cc {flags} -c *.c && cc {STRICT} *.o -lm", shell=True, cwd=folder, check=True)
    rows = as_given(plan, samples).tobytes()
    found = {
        subprocess.check_output([folder / "a.out", size], input=rows, text=False)
        for size in ("1", "32", "7", "999")
    }
    assert len(found) == 1
    return [line.split() for line in found.pop().decode().splitlines()]


def on_host(plan, samples, name):
    engine = make_engine(plan)
    parts = engine.process(samples), engine.skip(300, hold=True), engine.finish()
    return [part[name] for part in parts]


def test_counts_give_the_hosts_answers_in_calls_of_any_length(integer_plan, hums, tmp_path):
    samples = np.vstack([hums, 1000 * hums[:900], np.zeros((2000, 1)), hums[:3001]])
    found = [
        [float.fromhex(x) for x in row[3:]] for row in printed(integer_plan, samples, tmp_path)
    ]
    expected = on_host(integer_plan, samples, "answer")
    assert len({code for part in expected for code in part.reason_codes}) > 2
    assert found == np.vstack([part.values for part in expected]).tolist()


def test_the_header_states_the_scale_and_the_labels(integer_plan):
    header = c_library(integer_plan, "hum")["hum.h"]
    assert f"#define HUM_SCALES {{{2**-15}}}" in header
    assert "void hum_process_int16(" in header
    names = re.findall(r"HUM_LABEL_(\w+)", header)
    assert names == ["HIGH", "LOW_HUM", "MID"]
    assert integer_plan.stream("answer").labels == ("*/ high", "low hum", "mid")
    assert "int16" not in c_library(make_plan(load_graph(chain(adm={"delta": 1}))))[
        "graph.h"
    ].replace("uint16", "")


def test_several_outputs_come_in_order_of_time(tmp_path):
    nodes = {
        "low_pass": {"cutoff": 90},
        "adm": {"delta": 0.3, "max_spikes": 2},
        "count": {"window": "9 ms"},
    }
    plan = make_plan(load_graph(chain(**nodes) | {"outputs": [*reversed(nodes)]}))
    assert Translation(plan).block > 7
    lines = printed(plan, np.random.default_rng(0).normal(size=(500, 1)), tmp_path)
    assert {line[0] for line in lines} == {"0", "1", "2"}


@pytest.mark.parametrize("limits", ["none", [-0.5, 0.5]])
def test_a_short_list_of_spikes_never_overflows(tmp_path, limits):
    graph = chain(adm={"delta": 0.01})
    graph["input"] |= {"type": "int16", "scale": 2**-15, "range": limits}
    plan, rng = make_plan(load_graph(graph)), np.random.default_rng(0)
    code = Translation(plan)
    assert code.block == 32 and sum(a.size for a in code.placed[-1].members.values()) < 600
    samples = (
        rng.uniform(-1, 1, (3000, 1)) * np.repeat(rng.choice([0.001, 0.05, 1], 60), 50)[:, None]
    )
    parts = on_host(plan, samples, "adm")
    expected = [["0", str(t), str(u)] for p in parts for t, u in zip(p.ticks, p.units, strict=True)]
    assert printed(plan, samples, tmp_path) == expected


def test_gaps_and_bad_floats_in_an_integer_graph(integer_plan, hums):
    samples = hums.copy()
    samples[100:110], samples[-1] = np.nan, 50
    with CBackend(BackendRequest()).open(integer_plan) as c:
        found = []
        for engine in (c, make_engine(integer_plan)):
            parts = [engine.process(samples), engine.skip(400, hold=True), engine.skip(2**33)]
            parts += [engine.process(samples), engine.finish()]
            found.append(([as_bytes(part) for part in parts], engine.counters))
    assert found[0] == found[1]


@pytest.mark.skipif(
    not shutil.which("cc") or "Free Software" not in subprocess.getoutput("cc --version"),
    reason="needs GCC",
)
def test_fast_mathematics_changes_no_bit(tmp_path):
    plan, samples = random_plan(1)
    assert printed(plan, samples, tmp_path, "-Ofast -march=native") == printed(
        plan, samples, tmp_path, "-O0"
    )


@needs_arm
def test_an_integer_graph_uses_floats_only_to_report(integer_plan, hums, tmp_path):
    write(integer_plan, tmp_path)
    build = (
        "arm-none-eabi-gcc -mcpu=cortex-m0plus -mthumb -O2 -ffunction-sections -nostartfiles -I. "
        "-Wl,--gc-sections,--entry=pipeline_process,--defsym=answer=0 graph.c"
    )
    subprocess.run([*build.split(), HARNESS / "graph_pipeline.c"], cwd=tmp_path, check=True)
    symbols = subprocess.check_output(["arm-none-eabi-nm", "a.out"], cwd=tmp_path, text=True)
    assert "graph_process_int16" in symbols
    assert {*re.findall(r"__aeabi_(c?[fd]\w+|\w+2[fd])\b", symbols)} <= {"i2f", "ui2f"}
    work = Simulation(Translation(integer_plan)).run(as_given(integer_plan, hums))
    floats = sum(times for (_, kind), times in work.items() if kind.startswith(("float", "double")))
    assert 0 < floats * len(hums) <= 4 * len(make_engine(integer_plan).process(hums)["answer"])


@needs_arm
def test_blocks_cost_less_than_single_samples(integer_plan, hums):
    blocks, singles = (count_graph(integer_plan, hums, "m0plus", call) for call in (32, 1))
    assert blocks.labels.tolist() == singles.labels.tolist() != []
    assert blocks.per_sample < 200 and blocks.per_sample < singles.per_sample / 2


def test_state_that_nothing_reads_is_not_written():
    """Only a list of spikes needs the last position, for their times between ticks."""
    nodes = {"adm": {"delta": 0.3}, "count": {"window": "9 ms"}}
    tallied = c_library(make_plan(load_graph(chain(**nodes))))["graph.c"]
    assert "adm.level[0] =" in tallied and "adm.position[0] =" not in tallied
