"""Integers mean the same on the host and in C, at full scale and with no undefined behaviour."""

import importlib.util
import random
import re
import shutil
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest
from numpy import int32 as i32

from firmware_bridge.c_export.backend import CBackend
from firmware_bridge.c_export.instructions import estimate
from firmware_bridge.c_export.library import c_library
from runtime import fixed_point
from runtime.engine.backends import BackendRequest
from runtime.engine.engine import make_engine
from runtime.errors import InputError
from runtime.graph.plan import make_plan
from runtime.graph.validation import load_graph
from runtime.kernels import inline
from runtime.node import Program
from tests.graph_builders import chain

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
TYPES = ("int8", "uint8", "int16", "uint16", "int32", "uint32")
ROWS = 256


class Numbers(NamedTuple):
    int8: np.ndarray
    uint8: np.ndarray
    int16: np.ndarray
    uint16: np.ndarray
    int32: np.ndarray
    uint32: np.ndarray


def numbers(seed):
    """Half of each type's are its extremes, or lie next to 0."""
    rng, columns = np.random.default_rng(seed), []
    for limits in map(np.iinfo, TYPES):
        edges = [limits.min, limits.min + 1, limits.max, 0, 1, max(-1, limits.min)]
        others = rng.integers(limits.min, limits.max, ROWS) >> rng.integers(0, limits.bits, ROWS)
        columns.append(np.where(rng.random(ROWS) < 0.5, rng.choice(edges, ROWS), others))
    return Numbers(*map(np.ndarray.astype, columns, TYPES))


def plan_with(kernel, results):
    plan = make_plan(load_graph(chain(low_pass={"cutoff": 100})))
    output = replace(plan.steps[-1].program.output, width=4 * results)
    last = replace(plan.steps[-1], program=Program(output, kernel, numbers(0), numbers(1)))
    return replace(plan, steps=[*plan.steps[:-1], last])


@inline
def give(out, k, n, value):
    for part in range(4):
        out.values[k, 4 * n + part] = (np.int64(value) >> (16 * part)) & 0xFFFF


def differing(plan, monkeypatch):
    """Which results differ. Undefined behaviour stops the C at once."""
    warnings = "-Wall -Wextra -Werror -Wno-tautological-compare"
    monkeypatch.setenv(
        "CC", f"cc {warnings} -fsanitize=undefined -fsanitize-undefined-trap-on-error"
    )
    samples = np.zeros((ROWS, 1))
    with CBackend(BackendRequest()).open(plan) as c:
        ours, theirs = (e.process(samples)["low_pass"].values for e in (c, make_engine(plan)))
    return sorted({*np.nonzero(ours != theirs)[1] // 4})


def expression(rng, depth, names=()):
    if depth == 0:
        constants = ["1", "3", "8", "-5", "255", "65536", "-2147483648", "4294967295", "(i & 7)"]
        arrays = [f"{owner}.{type}[i]" for owner in "ts" for type in TYPES]
        return rng.choice([*constants, *arrays, *arrays, *names * 12])
    a, b, c = (expression(rng, rng.randrange(depth), names) for _ in range(3))
    count = rng.choice(["1", "4", "31", "33", "(t.uint8[i] & 15)", "(s.int8[i] & 31)"])
    signed = f"np.int64({a})", f"np.int32({b})"  # numba makes a float of a uint64 or an int64
    return rng.choice(
        [
            *(f"({a} {sign} {b})" for sign in ("+", "-", "*", "&", "|", "^", "+", "-", "*")),
            *(f"({a} {sign} {count})" for sign in ("<<", ">>", ">>")),
            *(f"(np.int32({a}) {sign} {b})" for sign in ("//", "%")),
            *(f"np.{type}({a})" for type in rng.sample(TYPES, 3)),
            *(f"{name}({a})" for name in ("abs", "-", "~", "int")),
            "{}({}, {})".format(rng.choice(["min", "max"]), *signed),
            f"({signed[0]} if {c} < {b} else {signed[1]})",
            f"int({a} {rng.choice(['<', '>=', '==', '!='])} {b})",
        ]
    )


def statements(rng):
    """An expression by itself, or variables that go through a loop and a branch."""
    if rng.random() < 0.7:
        return [f"x = {expression(rng, 3)}"]
    a, b = (f"np.int64({expression(rng, 1)})" for _ in range(2))
    c, d, e = (f"np.int64({expression(rng, 2, ('x', 'y', 'j'))})" for _ in range(3))
    loop = rng.choice(["range(3)", "range(t.uint8[i] & 7)", "range(300, 0, -7)"])
    return [
        f"x, y = {a}, {b}",
        f"for j in {loop}:",
        f"    x {rng.choice(['+=', '-=', '='])} {c}",
        f"    if {rng.choice('xy')} {rng.choice(['<', '>', '=='])} {d}:",
        f"        y {rng.choice(['+=', '='])} {e}",
        f"        {rng.choice(['pass', 'break', 'continue'])}",
        "    y -= 1",
        f"x = {rng.choice(['x ^ y', 'np.int32(x)', 'x >> 3', 'y'])}",
    ]


def kernel_of(path, bodies):
    lines = ["import numpy as np", f"from {__name__} import count, early, give"]
    lines += ["def step(t, s, source, out, start, ticks):", "    for k in range(ticks):"]
    lines += [f"        i = (start + k) & {ROWS - 1}"]
    for n, body in enumerate(bodies):
        for line in (*body, f"give(out, k, {n}, x)"):
            lines.append("        " + re.sub(r"\b[xyj]\b", rf"\g<0>{n}", line))
    path.write_text("\n".join(lines) + "\n")
    spec = importlib.util.spec_from_file_location(__name__, path)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module.step


@pytest.mark.parametrize("seed", range(2))
def test_random_expressions_give_the_hosts_result_or_are_refused(seed, tmp_path, monkeypatch):
    rng, bodies = random.Random(seed), []
    for n in range(60):
        body = statements(rng)
        try:
            c_library(plan_with(kernel_of(tmp_path / f"one{n}.py", [body]), 1))
            bodies.append(body)
        except InputError as refusal:
            assert re.search(rf"wrapped below 0.*one{n}.py:\d+\)", str(refusal))
    assert len(bodies) > 50
    plan = plan_with(kernel_of(tmp_path / "all.py", bodies), len(bodies))
    assert [bodies[n] for n in differing(plan, monkeypatch)] == []


@inline
def sum_and_difference(a, b):
    return i32(a + b), i32(a - b)


def in_32_bits(t, s, source, out, start, ticks):
    for k in range(ticks):
        i = (start + k) & (ROWS - 1)
        x, h, n = s.int32[i], s.int16[i], (t.uint8[i] & 7) + 1
        total = 0
        for j in range(ROWS):
            total += t.int8[j] * s.int16[j]
        a, b = sum_and_difference(x, total)
        a, b = b, a
        results = (
            ((h + (1 << (n - 1))) >> n)
            ^ fixed_point.rescale(x, t.int16[i], t.uint8[i] % 48)
            ^ fixed_point.round_shift(x, t.uint8[i] & 31)
            ^ fixed_point.log2_fixed(x)
            ^ fixed_point.exp2_fixed(h)
            ^ fixed_point.saturate16(x)
            ^ fixed_point.to_counts(np.float32(x) * np.float32(0.25))
            ^ (i32(a - h) >> 3)
            ^ (b // 7)
        )
        out.values[k, 0] = results & 0xFFFF
        out.values[k, 1] = results >> 16
        out.values[k, 2] = total >> 16
        out.values[k, 3] = total & 0xFFFF


def test_the_primitives_and_a_sum_of_products_need_only_32_bits(monkeypatch):
    plan = plan_with(in_32_bits, 1)
    assert differing(plan, monkeypatch) == []
    functions = re.findall(r"(?ms)^\w+ \w+ (?:do|low_pass)_.*?^}", c_library(plan)["graph.c"])
    assert len(functions) > 8
    assert "int64" not in "".join(functions)


def large_floats(t, s, source, out, start, ticks):
    for k in range(ticks):
        give(out, k, 0, int(np.float32(s.int32[start + k]) * np.float32(1000.5)))


def test_a_float_becomes_an_integer_of_64_bits(monkeypatch):
    assert differing(plan_with(large_floats, 1), monkeypatch) == []


@inline
def count(s):
    s.uint8[0] += 1
    return s.uint8[0]


@inline
def early(t, h):
    if t.int8.size:
        return h
    return i32(h)


TYPED_AS_BY_NUMBA = """
x = np.int64(s.int32[i]) << 32; x //= s.int8[i]
x = (s.uint32[i] << 30 | t.uint8[i]) > np.int64(s.uint32[i] << 30)
x = s.uint16[i] * np.float32(1.1) * np.float32(1e9)
x = np.int64(s.int32[i]) << 32; x = x + 0x7FFFFFFFFFFFFFFF > x
x = -early(t, s.int16[i])
y = s.int16[i]; for j in range(t.int8.size - 256):;   y += 1; x = -y
y = s.int16[i]; for j in range(1):;   x = -y;   y = y + 1
x = 0; for j in range(4):;   if j == 0:;     y = s.int16[i];   x += y >> 3;   y = y * 100000
x = 1000 * 2 ** -t.int8.size + 1000 * 2 ** -3
x = np.float32(1.1234567) ** 7 * 1e12
x = s.int8[i] + count(s)
"""


def test_types_and_powers_are_numbas_also_where_a_branch_is_never_taken(tmp_path, monkeypatch):
    bodies = [line.split("; ") for line in TYPED_AS_BY_NUMBA.strip().splitlines()]
    plan = plan_with(kernel_of(tmp_path / "all.py", bodies), len(bodies))
    assert [bodies[n] for n in differing(plan, monkeypatch)] == []
    assert estimate(plan, samples=np.zeros((ROWS, 1))).per_sample > 0  # and no division traps


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("x = 1 << s.int32[i]", "mask it"),
        ("x = (s.uint8[i] - t.uint8[i]) >> 1", "wrapped below 0"),
        ("x = s.int8[i] or 5", "to choose the number"),
        ("for j in range(s.uint8[i]):;   x = (j - t.uint8[i]) >> 1", "wrapped below 0"),
        ("y = 0; if s.int8[i]:;   y = s.uint8[i] - t.uint8[i]; x = y", "wrapped below 0"),
        ("for j in range(s.uint8[i], s.uint8[i] + t.uint8[i], -1): pass", "mixed signs"),
        ("j = 0; if s.int8[i]:;   for j in range(9): pass; x = j", "outside the loop"),
        ("y = s.int32[i] << 30; x = y & 1; y = 0.5", "two names"),
        ("y = s.uint8[i]; for j in range(3):;   x, y = y + t.uint8[j], j", "turns signed"),
        ("x = count(s) - count(s)", "a line of its own"),
        ("s.uint8[0] += count(s)", "a line of its own"),
        ("x = 0 < count(s) < 2", "two comparisons"),
    ],
)
def test_what_has_no_one_meaning_is_refused(tmp_path, line, cause):
    body = line.split("; ")
    with pytest.raises(InputError, match=rf"{cause}.*kernel.py:{5 + len(body)}\)"):
        c_library(plan_with(kernel_of(tmp_path / "kernel.py", [body]), 1))
