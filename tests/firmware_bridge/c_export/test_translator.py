import inspect
import math
import re
import shutil
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest

from firmware_bridge.c_export.backend import CBackend
from firmware_bridge.c_export.library import c_library
from runtime.engine.backends import BackendRequest
from runtime.engine.engine import make_engine
from runtime.errors import InputError
from runtime.graph.plan import make_plan
from runtime.graph.validation import load_graph
from runtime.kernels import inline
from runtime.node import Program
from tests.graph_builders import as_bytes, chain, run_whole


class Tables(NamedTuple):
    small: np.ndarray
    medium: np.ndarray


def plan_with(kernel, tables=None):
    plan = make_plan(load_graph(chain(channels=3, low_pass={"cutoff": 100})))
    tables = tables or Tables(np.int8([-128, 127, 3]), np.int16([-32768, 77, 32767]))
    last = plan.steps[-1]
    last = replace(last, program=Program(last.program.output, kernel, tables, ()))
    return replace(plan, steps=[*plan.steps[:-1], last])


def short_integers(t, s, source, out, start, ticks):
    for k in range(ticks):
        for c in range(3):
            x = source.values[k, c]
            small = t.small[c]
            single = x * small + x * t.medium[c] + x * max(small, t.medium[c])
            out.values[k, c] = single + x * (small * small) + np.float32(-small >> 1)


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_short_integers_follow_numbas_types():
    plan, samples = plan_with(short_integers), np.random.default_rng(0).normal(size=(200, 3))
    with CBackend(BackendRequest()).open(plan) as c:
        assert as_bytes(run_whole(c, samples)) == as_bytes(run_whole(make_engine(plan), samples))


class Repeats(NamedTuple):
    table: np.ndarray
    again: np.ndarray
    zeros: np.ndarray  # equal, but not in their bits
    uniform: np.ndarray


def repeats(t, s, source, out, start, ticks):
    for k in range(ticks):
        for c in range(3):
            x = (source.values[k, c] - t.uniform[c]) * t.table[c] + t.again[2 - c]
            out.values[k, c] = x if x > 0 else t.zeros[c]


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_a_table_that_repeats_another_or_one_number_takes_no_flash():
    rows = np.float32([[1, 2, 3], [1, 2, 3], [0, -0.0, 0], [-0.5] * 3])
    plan, samples = (
        plan_with(repeats, Repeats(*rows)),
        np.random.default_rng(0).normal(size=(99, 3)),
    )
    defined = re.findall(r"static const float low_pass_(\w+)", c_library(plan)["graph.c"])
    assert defined == ["table", "zeros"]
    with CBackend(BackendRequest()).open(plan) as c:
        assert as_bytes(run_whole(c, samples)) == as_bytes(run_whole(make_engine(plan), samples))


@inline
def square(x):
    return x**2


def power(t, s, source, out, start, ticks):
    out.values[0, 0] = square(source.values[0, 0])


def sine(t, s, source, out, start, ticks):
    out.values[0, 0] = math.sin(source.values[0, 0])


def over_an_array(t, s, source, out, start, ticks):
    for weight in t.small:
        out.values[0, 0] = weight


@pytest.mark.parametrize(
    ("kernel", "culprit", "cause"),
    [(power, square, "x * x"), (sine, sine, "a call of sin"), (over_an_array, None, "for weight")],
)
def test_a_refusal_names_the_file_the_line_and_the_cause(kernel, culprit, cause):
    lines, first = inspect.getsourcelines(culprit or kernel)
    line = first + 1 + lines[0].startswith("@")
    with pytest.raises(InputError) as refusal:
        c_library(plan_with(kernel))
    assert cause in str(refusal.value)
    assert f"{__file__}:{line})" in str(refusal.value)
