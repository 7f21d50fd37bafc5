"""Runs a translated graph on the host with no C compiler, and counts how often each piece runs.

It is written out as one function of LLVM's, which numba brings, with every helper inlined.
"""

import ctypes
import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numpy as np
from numpy.typing import NDArray

from firmware_bridge.c_export.arithmetic import wrapped
from firmware_bridge.c_export.operations import Number, Operations, kind_of, spelled_out
from firmware_bridge.c_export.translation import TICK_NOW, Translation
from firmware_bridge.c_export.values import (
    BOOL,
    DOUBLE,
    FLOAT,
    FLOATS,
    INT,
    LONG,
    Array,
    Function,
    Scalar,
    Statement,
    Variable,
    parts_of,
    statements_in,
)
from firmware_bridge.cores import CALL
from runtime.node import leaves

_MOST_PIECES = 1 << 16
_ENOUGH = 5e7  # pieces run, after which the rest of a signal is left out
_PLAIN = {"+": "add", "-": "sub", "*": "mul", "/": "div", "&": "and", "|": "or", "^": "xor"}
_TESTS = {"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "==": "eq", "!=": "ne"}
_TESTS |= {"min": "lt", "max": "gt"}
_DECLARED = "declare i32 @llvm.cttz.i32(i32, i1)\n" + "".join(
    f"declare {type} @llvm.{name}.{suffix}({type})\n"
    for name in ("fabs", "floor", "ceil", "sqrt")
    for type, suffix in (("float", "f32"), ("double", "f64"))
)


class _Operand(NamedTuple):
    code: str
    number: Number


class _Rows(NamedTuple):
    """An array, or the row that a helper was given."""

    name: str  # of the whole array
    address: _Operand
    shape: tuple[int, ...]


def _type(type: str) -> str:
    return {FLOAT: "float", DOUBLE: "double"}.get(type, f"i{8 * np.dtype(type).itemsize}")


def _constant(value: object) -> _Operand:
    return _Operand(str(value), Number(("constant", value), is_constant=True))


class Simulation:
    def __init__(self, code: Translation) -> None:
        self._code, self._memory = code, _memory(code)
        self._counts = np.zeros(_MOST_PIECES, np.int64)
        writer = _Writer(code, self._memory, self._counts.ctypes.data)
        self._pieces = writer.operations.pieces
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        machine = llvm.Target.from_default_triple().create_target_machine(opt=0, jit=True)
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(writer.text), machine)
        self._engine.finalize_object()
        kind = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_int32)
        self._run_nodes = kind(self._engine.get_function_address("run"))

    def run(self, rows: NDArray[Any]) -> dict[tuple[int, str], float]:
        """From a fresh start: each sample's work, by step and kind. Reporting is a last step."""
        code, memory, counts = self._code, self._memory, self._counts[: len(self._pieces)]
        counts[:] = 0
        for placed in code.placed:
            program = placed.step.program
            for key, first in (*leaves(program.state), *program.learned_tables().items()):
                memory[placed.fields[key].code][: first.size] = first.ravel()
        now, given = (
            memory[TICK_NOW.code],
            memory[f"self->{'counts' if code.is_integer else 'floats'}"],
        )
        outputs: list[Any] = [code.placed[code.plan.position[n]] for n in code.plan.graph.outputs]
        totals = [
            memory[each.out.members["used"].code] if "used" in each.out.members else None
            for each in outputs
        ]
        done, blocks, records = 0, 0, [0] * len(outputs)
        start, settled = rows.ctypes.data, 3 * code.plan.delay() * code.plan.graph.input.rate
        while done < len(rows) and (blocks % 64 or done <= settled or counts.sum() < _ENOUGH):
            ticks = min(code.block, CALL - done % CALL, len(rows) - done)
            now[0], given[0] = done, start + done * rows.strides[0]
            while not self._run_nodes(ticks):
                ticks -= ticks >> 1
            done, blocks = done + ticks, blocks + 1
            for n, used in enumerate(totals):
                records[n] += ticks if used is None else int(used[0])
        work: dict[tuple[int, str], float] = defaultdict(float)
        for (step, kinds), times in zip(self._pieces, counts.tolist(), strict=False):
            for kind, each in kinds.items() if times else ():
                work[step, kind] += each * times
        last = len(code.placed)
        work[last, "block"], work[last, "record"] = blocks, sum(records)
        for each, count in zip(outputs, records, strict=True):
            stream = each.step.program.output
            work[last, "label"] += count * len(stream.labels)
            if stream.kind != "spikes" and stream.type != FLOAT:
                is_plain = np.all(stream.scales == 1) and not stream.offsets.any()
                work[last, "whole value" if is_plain else "real value"] += count * stream.width
        return {key: times / max(done, 1) for key, times in work.items()}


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
    def __init__(self, code: Translation, memory: dict[str, NDArray[Any]], counts: int) -> None:
        self.operations = self._work = Operations()
        self._memory, self._counts = memory, counts
        self._pointers = {array.code for array in code.pointers.values()}
        self._lines: list[str] = []
        self._slots: dict[Variable, str] = {}
        self._allocations: list[str] = []
        self._rows: dict[str, _Rows] = {}  # the arrays that this helper was given
        self._jumps: dict[str, str] = {}
        self._function = root = code.roots[-1]
        self._work.step = int(code.is_integer)
        self._begin("begin")
        done = self._inline(root, [_Operand("%ticks", Number("ticks"))], is_root=True)
        body = "\n".join([*self._allocations, *self._lines, f"ret i32 {done.code}"])
        self.text = f"{_DECLARED}define i32 @run(i32 %ticks) {{\n{body}\n}}"

    def _emit(self, instruction: str) -> str:
        self._lines.append(f"{(name := f'%v{len(self._lines)}')} = {instruction}")
        return name

    def _at(self, address: object, type: str) -> str:
        return f"{type}* " + self._emit(f"inttoptr i64 {address} to {type}*")

    def _count(self, piece: int, by: str = "1") -> None:
        at = self._at(self._counts + 8 * min(piece, _MOST_PIECES - 1), "i64")
        total = self._emit(f"add i64 {self._emit(f'load i64, {at}')}, {by}")
        self._lines.append(f"store i64 {total}, {at}")

    def _labels(self, count: int) -> list[str]:
        return [f"l{self._work.unknown().key}" for _ in range(count)]

    def _begin(self, label: str, *kinds: str) -> None:
        """Falls into it."""
        self._lines += [f"br label %{label}", f"{label}:"]
        self._work.piece = self._work.new_piece(*kinds)
        self._count(self._work.piece)

    def _jump(self, label: str) -> None:
        self._lines.append(f"br label %{label}")

    def _slot(self, variable: Variable, type: str) -> str:
        if variable not in self._slots:
            name = f"%s{len(self._slots)}"
            self._allocations += [f"{name} = alloca {_type(type)}"]
            self._slots[variable] = f"{_type(type)}* {name}"
            self._allocations += [f"store {_type(type)} zeroinitializer, {self._slots[variable]}"]
        return self._slots[variable]

    def _set(self, variable: Variable, type: str, value: _Operand) -> None:
        self._lines.append(f"store {_type(type)} {value.code}, {self._slot(variable, type)}")
        self._work.assign(variable, value.number)

    def _get(self, variable: Variable, type: str) -> _Operand:
        code = self._emit(f"load {_type(type)}, {self._slot(variable, type)}")
        return _Operand(code, self._work.number_of(variable))

    def _changed(
        self, body: Sequence[Statement], rows: dict[str, str] | None = None
    ) -> set[Hashable]:
        """The variables and the arrays that it may set."""
        names = {key: each.name for key, each in self._rows.items()} if rows is None else rows
        changed: set[Hashable] = set()
        for statement in statements_in(body):
            if statement.kind in ("set", "for", "point"):
                place = statement.args[0].of
                changed.add(
                    names.get(place.code, place.code) if isinstance(place, Array) else place
                )
            for call in (p for each in statement.args for p in parts_of(each) if p.op == "call"):
                given = (each.of.code for each in call.args if each.op == "array")
                taken = (each.code for each in call.of.parameters if isinstance(each, Array))
                inner = {a: names.get(b, b) for a, b in zip(taken, given, strict=True)}
                changed |= {
                    each for each in self._changed(call.of.body, inner) if isinstance(each, str)
                }
        return changed

    def _inline(
        self, function: Function, given: Sequence[Any], *, is_root: bool = False
    ) -> _Operand:
        outer, at_hand = (self._function, self._rows, self._jumps), set(self._work.at_hand)
        taken = [p for p in function.parameters if isinstance(p, Array) or p in function.types]
        self._function, self._rows, self._jumps = function, {}, {"return": self._labels(1)[0]}
        for parameter, value in zip(taken, given, strict=False):
            if isinstance(parameter, Array):
                self._rows[parameter.code] = value
            else:
                self._set(parameter, function.types[parameter], value)
        if function.storage != "static" and not is_root:
            self._work.add("call")
        self._block(function.body)
        if sum(each.kind == "return" for each in statements_in(function.body)) > (
            bool(function.body) and function.body[-1].kind == "return"
        ):
            self._work.at_hand = at_hand
            self._work.forget(each.of for each in function.results)
        self._begin(self._jumps["return"])
        self._function, self._rows, self._jumps = outer
        return (
            self._get(function.results[0].of, function.results[0].type)
            if function.results
            else _constant(0)
        )

    def _block(self, body: Sequence[Statement]) -> None:
        for statement in body:
            self._statement(statement)

    def _statement(self, statement: Statement) -> None:
        kind, args, work = statement.kind, statement.args, self._work
        if kind == "set" and args[0].op == "variable":
            self._set(args[0].of, args[0].type, self._value(args[1]))
        elif kind == "set":
            value, place, type = self._value(args[1]), self._place(args[0]), _type(args[0].type)
            self._lines.append(f"store {type} {value.code}, {self._at(place.address.code, type)}")
            work.add("store")
            work.use(value.number, place.address.number)
            work.forget([place.name])
            work.work_out("", ("load",), place.address.number, work.number_of(place.name))
        elif kind == "point":
            at = self._at(self._memory[args[0].of.code].ctypes.data, "i64")
            self._lines.append(f"store i64 {self._place(args[1]).address.code}, {at}")
        elif kind == "do":
            self._value(args[0])
        elif kind == "mark":
            work.step = args[0].value + 1
            self._begin(*self._labels(1))
        elif kind == "if":
            self._either(args[0], statement.body, statement.otherwise)
        elif turns := spelled_out(statement):
            for turn in turns:
                self._set(args[0].of, args[0].type, _constant(turn))
                self._block(statement.body)
        elif kind in ("for", "while"):
            self._loop(statement)
        else:
            for result, given in zip(
                self._function.results, [*map(self._value, args)], strict=False
            ):
                self._set(result.of, result.type, given)
            self._jump(self._jumps[kind])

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
            value = self._value(test)
            self._work.add("branch")
            holds = self._emit(f"icmp ne {_type(test.type)} {value.code}, 0")
            self._lines.append(f"br i1 {holds}, label %{yes}, label %{no}")

    def _either(
        self, test: Scalar, then: Sequence[Statement], otherwise: Sequence[Statement]
    ) -> None:
        yes, no, end = self._labels(3)
        self._branch(test, yes, no)
        at_hand, changed = self._work.at_hand, self._changed([*then, *otherwise])
        before = {place: self._work.number_of(place) for place in changed}
        for label, body in ((yes, then), (no, otherwise)):
            self._work.at_hand = set(at_hand)
            for place, number in before.items():
                self._work.assign(place, number)
            self._begin(label, *["arm"] * bool(body))
            self._block(body)
            self._jump(end)
        self._work.at_hand = at_hand
        self._work.forget(changed)
        self._begin(end)

    def _loop(self, loop: Statement) -> None:
        top, turn, advance, end = self._labels(4)
        changed, work, outer = self._changed([loop]), self._work, self._jumps
        counter = loop.args[0]
        if loop.kind == "for":
            first, limit, step = map(self._value, loop.args[1:])
            self._set(counter.of, counter.type, first)
        carried = {
            place for place in changed if isinstance(place, Variable) and place in self._slots
        }
        work.enter_loop(changed, set(carried))
        if loop.kind == "for":
            work.assign(counter.of, work.unknown()._replace(is_linear=True))
        self._jumps = outer | {"break": end, "continue": advance}
        self._begin(top)
        if loop.kind == "for":
            type, sign = _type(counter.type), "slt" if loop.args[3].value > 0 else "sgt"
            goes = self._emit(
                f"icmp {sign} {type} {self._get(counter.of, counter.type).code}, {limit.code}"
            )
            self._lines.append(f"br i1 {goes}, label %{turn}, label %{end}")
        else:
            self._branch(counter, turn, end)
        self._begin(
            turn, "unrolled turn" if loop.is_unrolled else "turn" if loop.kind == "for" else "while"
        )
        piece = work.piece
        self._block(loop.body)
        self._begin(advance)
        if loop.kind == "for":
            following = self._emit(
                f"add {type} {self._get(counter.of, counter.type).code}, {step.code}"
            )
            self._set(counter.of, counter.type, _Operand(following, work.unknown()))
        self._jump(top)
        work.leave_loop(piece, changed)
        self._jumps = outer
        self._begin(end)

    def _place(self, value: Scalar) -> _Rows:
        array, work = value.of, self._work
        if not (rows := self._rows.get(array.code)):
            start = self._memory[array.code].ctypes.data if array.code in self._memory else 0
            address = _Operand(str(start), Number(array.code))
            if array.code in self._pointers:
                address = address._replace(code=self._emit(f"load i64, {self._at(start, 'i64')}"))
            rows = _Rows(array.code, address, array.whole or array.shape)
        code, number = rows.address
        for axis, index in enumerate(map(self._value, value.args)):
            stride = math.prod(rows.shape[axis + 1 :]) * np.dtype(array.stored).itemsize
            # A node's mistake must not reach outside its arrays.
            is_inside = self._emit(f"icmp ult i32 {index.code}, {rows.shape[axis]}")
            inside = self._emit(f"select i1 {is_inside}, i32 {index.code}, i32 0")
            offset = self._emit(f"mul i64 {self._cast(inside, INT, LONG)}, {stride}")
            code = self._emit(f"add i64 {code}, {offset}")
            kind = "" if index.number.is_constant else "index" if stride <= 8 else "row"
            number = work.work_out(kind, ("at", stride), number, index.number)[0]
        return _Rows(rows.name, _Operand(code, number), rows.shape[len(value.args) :])

    def _value(self, value: Scalar) -> _Operand:
        op, type, work = value.op, _type(value.type), self._work
        if op == "literal" and value.type in FLOATS:
            return _constant(f"0x{int(np.float64(value.value).view(np.uint64)):016X}")
        if op == "literal":
            return _constant(wrapped(value.value, LONG if type == "i64" else INT))
        if op == "variable":
            return self._get(value.of, value.type)
        if op == "element":
            name, at, _ = self._place(value)
            number = work.work_out("load", ("load",), at.number, work.number_of(name))[0]
            return _Operand(self._emit(f"load {type}, {self._at(at.code, type)}"), number)
        if op == "call":
            return self._inline(
                value.of,
                [self._place(a) if a.op == "array" else self._value(a) for a in value.args],
            )
        if op in ("choice", "and", "or"):
            result = Scalar("variable", value.type, value.span, of=Variable(op))
            arms = (
                value.args[1:]
                if op == "choice"
                else [Scalar("literal", BOOL, value.span, value=n) for n in (1, 0)]
            )
            self._either(
                value.args[0] if op == "choice" else value,
                *([Statement("set", (result, arm))] for arm in arms),
            )
            return self._value(result)
        parts = [*map(self._value, value.args)]
        kind = kind_of(value)
        number, takes_work = work.work_out(
            kind, (op, value.of, type), *(each.number for each in parts)
        )
        codes = [each.code for each in parts]
        if takes_work and kind in (
            "float add",
            "float multiply",
            "float divide",
        ):  # quicker for a 0
            zeros = (self._emit(f"fcmp oeq float {code}, 0.0") for code in codes)
            either = self._emit("or i1 {}, {}".format(*zeros))
            piece = work.new_piece(f"{kind} of 0")
            work.pieces[piece][1][kind] = -1
            self._count(piece, self._emit(f"zext i1 {either} to i64"))
        return _Operand(self._operation(value, *codes), number)

    def _operation(self, value: Scalar, a: str, b: str = "") -> str:
        op, emit, first = value.op, self._emit, value.args[0].type
        type, given = _type(value.type), _type(first)
        sign = "f" if first in FLOATS else "s" if first[0] == "i" else "u"
        if op in ("as", "wrap", "convert"):
            return self._cast(a, first, value.type)
        if op in _TESTS:
            name = _TESTS[op]
            test = (
                f"fcmp {'u' if name == 'ne' else 'o'}"
                if sign == "f"
                else f"icmp {sign * (name not in ('eq', 'ne'))}"
            )
            holds = emit(f"{test}{name} {given} {a}, {b}")
            return emit(
                f"select i1 {holds}, "
                + (f"{type} {a}, {type} {b}" if op in ("min", "max") else "i8 1, i8 0")
            )
        if op == "not":
            return emit(f"zext i1 {emit(f'icmp eq {given} {a}, 0')} to i8")
        if op == "negative":
            return emit(f"fneg {type} {a}")
        if op in ("<<", ">>"):
            name = "shl" if op == "<<" else "ashr" if sign == "s" else "lshr"
            return emit(f"{name} {type} {a}, {self._cast(b, INT, first)}")
        if op in _PLAIN:
            return emit(f"{'f' * (sign == 'f')}{_PLAIN[op]} {type} {a}, {b}")
        if op in ("//", "%"):
            is_zero = emit(f"icmp eq {type} {b}, 0")
            b = emit(f"select i1 {is_zero}, {type} 1, {type} {b}")
            rest = emit(f"{sign}rem {type} {a}, {b}")
            if sign == "s":  # rounded down
                rest = emit(f"srem {type} {emit(f'add {type} {rest}, {b}')}, {b}")
            result = (
                rest
                if op == "%"
                else emit(f"{sign}div {type} {emit(f'sub {type} {a}, {rest}')}, {b}")
            )
            return emit(f"select i1 {is_zero}, {type} 0, {type} {result}")
        if value.of == "lowest_bit":
            return emit(f"call i32 @llvm.cttz.i32(i32 {a}, i1 0)")
        if value.of in ("float_bits", "bits_float"):
            return emit(f"bitcast {given} {a} to {type}")
        if sign == "f":
            name = "fabs" if op == "abs" else value.of.removesuffix("f")
            return emit(f"call {type} @llvm.{name}.f{first[-2:]}({type} {a})")
        negated, is_negative = emit(f"sub {type} 0, {a}"), emit(f"icmp slt {type} {a}, 0")
        return emit(f"select i1 {is_negative}, {type} {negated}, {type} {a}")

    def _cast(self, code: str, old: str, new: str) -> str:
        a, b = np.dtype(old), np.dtype(new)
        if _type(old) == _type(new):
            return code
        if a.kind == "f":
            how = (
                "fptoui"
                if b.kind == "u"
                else "fptosi"
                if b.kind != "f"
                else "fpext"
                if new == DOUBLE
                else "fptrunc"
            )
        elif b.kind == "f":
            how = "sitofp" if a.kind == "i" else "uitofp"
        else:
            how = "trunc" if b.itemsize < a.itemsize else "sext" if a.kind == "i" else "zext"
        return self._emit(f"{how} {_type(old)} {code} to {_type(new)}")
