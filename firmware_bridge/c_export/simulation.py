"""Runs a translated graph on the host with no C compiler, and counts how often each piece runs.

It is written out as one function of LLVM's, with every helper inlined.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from firmware_bridge.c_export.llvm_function import LlvmFunction, constant
from firmware_bridge.c_export.operations import (
    Number,
    Operations,
    is_threaded,
    kind_of,
    spelled_out,
)
from firmware_bridge.c_export.translation import TICK_NOW, Translation
from firmware_bridge.cores import CALL
from firmware_bridge.translator.number_types import BOOL, FLOAT, LONG
from firmware_bridge.translator.values import (
    Array,
    Function,
    Scalar,
    Statement,
    Variable,
    literal,
    set_in,
    statements_in,
)
from runtime.node import leaves

_MOST_PIECES = 1 << 16
_ENOUGH = 5e7  # pieces run, after which the rest of a signal is left out


class _Operand(NamedTuple):
    code: str
    number: Number


class _Place(NamedTuple):
    """An array, or a row or an element of it."""

    name: str  # of the whole array
    address: _Operand
    shape: tuple[int, ...]
    indices: tuple[Number, ...] = ()


class Simulation:
    def __init__(self, code: Translation) -> None:
        self._code, self._memory = code, _memory(code)
        self._counts = np.zeros(_MOST_PIECES, np.int64)
        self._writer = _Writer(code, self._memory, self._counts.ctypes.data)

    def run(self, rows: NDArray[Any]) -> dict[tuple[int, str], float]:
        """From a fresh start: each sample's work, by step and kind. Reporting is a last step."""
        code, memory, pieces = self._code, self._memory, self._writer.work.pieces
        counts = self._counts[: len(pieces)]
        counts[:] = 0
        for placed in code.placed:
            program = placed.step.program
            for key, first in (*leaves(program.state), *program.learned_tables().items()):
                memory[placed.fields[key].code][: first.size] = first.ravel()
        now, given = memory[TICK_NOW.code], memory[code.rows.code]
        used = [memory[each.used.code] if each.used else None for each in code.outputs]
        done, blocks, records = 0, 0, [0] * len(used)
        start, settled = rows.ctypes.data, 3 * code.plan.delay() * code.plan.graph.input.rate
        while done < len(rows) and (blocks % 64 or done <= settled or counts.sum() < _ENOUGH):
            ticks = min(code.block, CALL - done % CALL, len(rows) - done)
            now[0], given[0] = done, start + done * rows.strides[0]
            while not self._writer.run_nodes(ticks):
                ticks -= ticks >> 1
            done, blocks = done + ticks, blocks + 1
            for n, count in enumerate(used):
                records[n] += ticks if count is None else int(count[0])
        work: dict[tuple[int, str], float] = defaultdict(float)
        for (step, kinds), times in zip(pieces, counts.tolist(), strict=False):
            for kind, each in kinds.items() if times else ():
                work[step, kind] += each * times
        last = len(code.placed)
        work[last, "block"], work[last, "record"] = blocks, sum(records)
        for output, total in zip(code.outputs, records, strict=True):
            stream = output.step.program.output
            work[last, "label"] += total * len(stream.labels)
            if stream.kind != "spikes" and stream.type != FLOAT:
                work[last, "whole value"] += total * stream.width
                work[last, "scaled value"] += total * stream.width * np.any(stream.scales != 1)
                work[last, "offset value"] += total * stream.width * stream.offsets.any()
        return {key: float(times) / max(done, 1) for key, times in work.items()}


def _memory(code: Translation) -> dict[str, NDArray[Any]]:
    """By each array's name in C. A pointer is one address."""
    memory = {array.code: np.zeros(1, np.int64) for array in (TICK_NOW, *code.pointers.values())}
    pool = np.zeros(code.pool.size + 1, code.plan.graph.input.type)
    for at, placed in enumerate(code.placed):
        for array in placed.members.values():
            memory[array.code] = np.zeros(array.size, np.uint8).view(array.stored)
        for array, value in placed.constants:
            memory[array.code] = np.append(value, np.zeros(1, value.dtype)).astype(array.stored)
        if at in code.pool.offsets:
            memory[placed.elsewhere] = pool[code.pool.offsets[at] :]
    return memory


class _Writer:
    """Writes the code, with a counter for each piece, while `work` notes what each piece holds."""

    def __init__(self, code: Translation, memory: dict[str, NDArray[Any]], counts: int) -> None:
        self.work, self._llvm = Operations(step=int(code.is_integer)), LlvmFunction()
        self._memory, self._counts = memory, counts
        self._pointers = {array.code for array in code.pointers.values()}
        self._given: dict[str, _Place] = {}  # the arrays that this helper was given
        self._jumps: dict[str, str] = {}
        self._function = root = code.roots[-1]
        self._begin("begin")
        done = self._inline(root, [_Operand(self._llvm.ARGUMENT, Number("ticks"))])
        self.run_nodes = self._llvm.compiled(done.code)

    def _count(self, piece: int, by: str = "1") -> None:
        self._llvm.increase(self._counts + 8 * min(piece, _MOST_PIECES - 1), LONG, by)

    def _labels(self, count: int) -> list[str]:
        return [f"l{self.work.unknown().key}" for _ in range(count)]

    def _begin(self, label: str, *kinds: str) -> None:
        self._llvm.begin(label)
        self.work.piece = self.work.new_piece(*kinds)
        self._count(self.work.piece)

    def _set(self, variable: Variable, type: str, value: _Operand) -> None:
        self._llvm.store(variable, type, value.code)
        self.work.assign(variable, value.number)

    def _changed(self, body: Sequence[Statement]) -> set[Hashable]:
        return {*set_in(body, {code: place.name for code, place in self._given.items()})}

    def _inline(self, function: Function, given: Sequence[Any]) -> _Operand:
        outer, at_hand = (self._function, self._given, self._jumps), set(self.work.at_hand)
        taken = [p for p in function.parameters if isinstance(p, Array) or p in function.types]
        self._function, self._given, self._jumps = function, {}, {"return": self._labels(1)[0]}
        for parameter, value in zip(taken, given, strict=False):
            if isinstance(parameter, Array):
                self._given[parameter.code] = value
            else:
                self._set(parameter, function.types[parameter], value)
        if function.storage not in ("static", "NODES"):
            self.work.add("call")
        self._block(function.body)
        if any(
            s.kind == "return" and s is not function.body[-1] for s in statements_in(function.body)
        ):
            self.work.at_hand = at_hand
            self.work.forget(each.of for each in function.results)
        self._begin(self._jumps["return"])
        self._function, self._given, self._jumps = outer
        return self._value(function.results[0] if function.results else literal(0))

    def _block(self, body: Sequence[Statement]) -> None:
        for statement in body:
            self._statement(statement)

    def _statement(self, statement: Statement) -> None:
        kind, args = statement.kind, statement.args
        if kind == "set" and args[0].op == "variable":
            self._set(args[0].of, args[0].type, self._value(args[1]))
        elif kind == "set":
            value, place = self._value(args[1]), self._place(args[0])
            self._llvm.store(place.address.code, args[0].type, value.code)
            self.work.store(place.name, place.indices, place.address.number, value.number)
        elif kind == "point":
            pointer = self._memory[args[0].of.code].ctypes.data
            self._llvm.store(pointer, LONG, self._place(args[1]).address.code)
        elif kind == "do":
            self._value(args[0])
        elif kind == "mark":
            self.work.step = args[0].value + 1
            self._begin(*self._labels(1))
        elif kind == "if":
            self._either(args[0], statement.body, statement.otherwise)
        elif turns := spelled_out(statement):
            for turn in turns:
                self._set(args[0].of, args[0].type, self._value(literal(turn)))
                self._block(statement.body)
        elif kind in ("for", "while"):
            self._loop(statement)
        else:
            values = [*map(self._value, args)]
            for result, value in zip(self._function.results, values, strict=False):
                self._set(result.of, result.type, value)
            self._llvm.jump(self._jumps[kind])

    def _branch(self, test: Scalar, yes: str, no: str) -> None:
        if test.op == "not":
            self._branch(test.args[0], no, yes)
        elif test.op in ("and", "or"):
            for part in test.args[:-1]:
                (on,) = self._labels(1)
                self._branch(part, *((on, no) if test.op == "and" else (yes, on)))
                self._begin(on)
            self._branch(test.args[-1], yes, no)
        else:
            self._llvm.branch(self._value(test).code, test.type, yes, no)
            if not is_threaded(test):
                self.work.add("branch")

    def _either(
        self, test: Scalar, then: Sequence[Statement], otherwise: Sequence[Statement]
    ) -> None:
        yes, no, end = self._labels(3)
        self._branch(test, yes, no)
        at_hand, changed = self.work.at_hand, self._changed([*then, *otherwise])
        before = {place: self.work.number_of(place) for place in changed}
        for label, body in ((yes, then), (no, otherwise)):
            self.work.at_hand = set(at_hand)
            for place, number in before.items():
                self.work.assign(place, number)
            self._begin(label, *["arm"] * bool(body))
            self._block(body)
            self._llvm.jump(end)
        self.work.at_hand = at_hand
        self.work.forget(changed)
        self._begin(end)

    def _loop(self, loop: Statement) -> None:
        top, turn, advance, end = self._labels(4)
        changed, work, llvm, outer = self._changed([loop]), self.work, self._llvm, self._jumps
        counter, is_counted = loop.args[0], loop.kind == "for"
        if is_counted:
            first, limit, step = map(self._value, loop.args[1:])
            self._set(counter.of, counter.type, first)
        if loop.is_unrolled and loop.args[2].value is None:
            work.add("remainder of turns")
        work.enter_loop(changed, carried=changed.intersection(llvm.slots))
        self._jumps = outer | {"break": end, "continue": advance}
        self._begin(top)
        if is_counted:
            work.assign(counter.of, work.unknown()._replace(is_linear=True))
            sign = "<" if loop.args[3].value > 0 else ">"
            goes = llvm.compare(sign, counter.type, self._value(counter).code, limit.code)
            llvm.branch(llvm.emit(f"zext i1 {goes} to i8"), BOOL, turn, end)
        else:
            self._branch(counter, turn, end)
        self._begin(
            turn, "unrolled turn" if loop.is_unrolled else "turn" if is_counted else "while"
        )
        piece = work.piece
        self._block(loop.body)
        self._begin(advance)
        if is_counted:
            llvm.increase(counter.of, counter.type, step.code)
        llvm.jump(top)
        work.leave_loop(piece, changed)
        self._jumps = outer
        self._begin(end)

    def _place(self, value: Scalar) -> _Place:
        array = value.of
        if not (place := self._given.get(array.code)):
            start = self._memory[array.code].ctypes.data if array.code in self._memory else 0
            code = self._llvm.load(start, LONG) if array.code in self._pointers else str(start)
            is_table = array.is_constant and array.code not in self._pointers
            address = _Operand(code, Number(array.code, is_constant=is_table))
            place = _Place(array.code, address, array.whole or array.shape)
        for index in map(self._value, value.args):
            (code, number), (length, *shape) = place.address, place.shape
            stride = math.prod(shape) * np.dtype(array.stored).itemsize
            kind = "" if index.number.is_constant else "index" if stride <= 8 else "row"
            number = self.work.work_out(kind, ("at", stride), number, index.number)[0]
            address = _Operand(self._llvm.element(code, index.code, length, stride), number)
            place = _Place(place.name, address, tuple(shape), (*place.indices, index.number))
        return place

    def _value(self, value: Scalar) -> _Operand:
        op, work, llvm = value.op, self.work, self._llvm
        if op == "literal":
            return _Operand(code := constant(value), Number(code, is_constant=True))
        if op == "variable":
            return _Operand(llvm.load(value.of, value.type), work.number_of(value.of))
        if op == "element":
            name, address, _, indices = self._place(value)
            return _Operand(
                llvm.load(address.code, value.type), work.load(name, indices, address.number)
            )
        if op == "call":
            given = [self._place(a) if a.op == "array" else self._value(a) for a in value.args]
            return self._inline(value.of, given)
        if op in ("choice", "and", "or"):
            test, a, b = value.args if op == "choice" else (value, literal(True), literal(False))
            result = Scalar("variable", value.type, value.span, of=Variable(op))
            self._either(test, [Statement("set", (result, a))], [Statement("set", (result, b))])
            return self._value(result)
        parts, kind = [*map(self._value, value.args)], kind_of(value)
        number, takes_work = work.work_out(
            kind, (op, value.of, value.type), *(p.number for p in parts)
        )
        if takes_work and kind in ("float add", "float multiply", "float divide"):
            self._count_shortcuts(kind, parts)
        return _Operand(llvm.operation(value, *(each.code for each in parts)), number)

    def _count_shortcuts(self, kind: str, parts: list[_Operand]) -> None:
        """Software floats are quicker with a 0, and a compiler drops a constant factor of 1."""
        llvm = self._llvm
        zeros = (llvm.compare("==", FLOAT, each.code, "0.0") for each in parts)
        tests = {f"{kind} of 0": llvm.emit("or i1 {}, {}".format(*zeros))}
        factor = next((each.code for each in parts if each.number.is_constant), None)
        if factor and kind == "float multiply":
            tests[""] = is_one = llvm.compare("==", FLOAT, factor, "1.0")
            tests[f"{kind} of 0"] = llvm.emit(f"icmp ugt i1 {tests[f'{kind} of 0']}, {is_one}")
        for cheaper, test in tests.items():
            self._count(self.work.in_place_of(kind, cheaper), llvm.emit(f"zext i1 {test} to i64"))
