"""One function in LLVM's assembly, from an int32 to an int32. numba brings what compiles it."""

import ctypes
from typing import Any

import llvmlite.binding as llvm
import numpy as np

from firmware_bridge.translator.number_types import (
    DOUBLE,
    FLOAT,
    FLOATS,
    INT,
    LONG,
    bits_of,
    span_of,
    wrapped,
)
from firmware_bridge.translator.values import Scalar, Variable

_PLAIN = {"+": "add", "-": "sub", "*": "mul", "/": "div", "&": "and", "|": "or", "^": "xor"}
_TESTS = {"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "==": "eq", "!=": "ne"}
_TESTS |= {"min": "lt", "max": "gt"}
_DECLARED = "declare i32 @llvm.cttz.i32(i32, i1)\n" + "".join(
    f"declare {type} @llvm.{name}.{suffix}({type})\n"
    for name in ("fabs", "floor", "ceil", "sqrt")
    for type, suffix in (("float", "f32"), ("double", "f64"))
)


def _type(type: str) -> str:
    return {FLOAT: "float", DOUBLE: "double"}.get(type, f"i{bits_of(type)}")


def constant(value: Scalar) -> str:
    if value.type in FLOATS:
        return f"0x{int(np.float64(value.value).view(np.uint64)):016X}"
    return str(wrapped(value.value, LONG if _type(value.type) == "i64" else INT))


class LlvmFunction:
    """Its methods take and give values by their names. An address is an i64."""

    ARGUMENT = "%argument"

    def __init__(self) -> None:
        self.slots: dict[Variable, str] = {}
        self._allocations: list[str] = []
        self._lines: list[str] = []

    def compiled(self, result: str) -> Any:
        """It can be called for as long as this object lives."""
        body = "\n".join([*self._allocations, *self._lines, f"ret i32 {result}"])
        text = f"{_DECLARED}define i32 @run(i32 {self.ARGUMENT}) {{\n{body}\n}}"
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        machine = llvm.Target.from_default_triple().create_target_machine(opt=0, jit=True)
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(text), machine)
        self._engine.finalize_object()
        kind = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_int32)
        return kind(self._engine.get_function_address("run"))

    def emit(self, instruction: str) -> str:
        self._lines.append(f"{(name := f'%v{len(self._lines)}')} = {instruction}")
        return name

    def jump(self, label: str) -> None:
        self._lines.append(f"br label %{label}")

    def begin(self, label: str) -> None:
        """What comes before falls into it."""
        self._lines += [f"br label %{label}", f"{label}:"]

    def branch(self, value: str, type: str, yes: str, no: str) -> None:
        holds = self.emit(f"icmp ne {_type(type)} {value}, 0")
        self._lines.append(f"br i1 {holds}, label %{yes}, label %{no}")

    def _pointer(self, place: Variable | str | int, type: str) -> str:
        if not isinstance(place, Variable):
            return f"{type}* " + self.emit(f"inttoptr i64 {place} to {type}*")
        if place not in self.slots:
            self._allocations.append(f"%s{len(self.slots)} = alloca {type}")
            self.slots[place] = f"{type}* %s{len(self.slots)}"
            self._allocations.append(f"store {type} zeroinitializer, {self.slots[place]}")
        return self.slots[place]

    def load(self, place: Variable | str | int, type: str) -> str:
        return self.emit(f"load {_type(type)}, {self._pointer(place, _type(type))}")

    def store(self, place: Variable | str | int, type: str, value: str) -> None:
        self._lines.append(f"store {_type(type)} {value}, {self._pointer(place, _type(type))}")

    def increase(self, place: Variable | int, type: str, by: str) -> None:
        self.store(place, type, self.emit(f"add {_type(type)} {self.load(place, type)}, {by}"))

    def element(self, address: str, index: str, length: int, stride: int) -> str:
        """The first, for an index beyond the ends: a node's mistake must not reach outside."""
        is_inside = self.emit(f"icmp ult i32 {index}, {length}")
        inside = self._cast(self._select(is_inside, "i32", index, "0"), INT, LONG)
        return self.emit(f"add i64 {address}, {self.emit(f'mul i64 {inside}, {stride}')}")

    def compare(self, sign: str, type: str, a: str, b: str) -> str:
        """Gives an i1."""
        name = _TESTS[sign]
        if type in FLOATS:
            return self.emit(f"fcmp {'u' if name == 'ne' else 'o'}{name} {_type(type)} {a}, {b}")
        signed = "" if name in ("eq", "ne") else "s" if type[0] == "i" else "u"
        return self.emit(f"icmp {signed}{name} {_type(type)} {a}, {b}")

    def operation(self, value: Scalar, a: str, b: str = "") -> str:
        op, emit, given = value.op, self.emit, value.args[0].type
        type = _type(value.type)
        if op in ("as", "wrap", "convert"):
            return self._cast(a, given, value.type)
        if op in ("min", "max"):
            return self._select(self.compare(op, given, a, b), type, a, b)
        if op in _TESTS:
            return emit(f"zext i1 {self.compare(op, given, a, b)} to i8")
        if op == "not":
            return emit(f"zext i1 {self.compare('==', given, a, '0')} to i8")
        if op == "negative":
            return emit(f"fneg {type} {a}")
        if op in ("<<", ">>"):
            name = "shl" if op == "<<" else "ashr" if given[0] == "i" else "lshr"
            return emit(f"{name} {type} {a}, {self._cast(b, INT, given)}")
        if op in _PLAIN:
            return emit(f"{'f' * (given in FLOATS)}{_PLAIN[op]} {type} {a}, {b}")
        if op in ("//", "%"):
            return self._divide(op, given, a, b)
        if value.of == "lowest_bit":
            return emit(f"call i32 @llvm.cttz.i32(i32 {a}, i1 0)")
        if value.of in ("float_bits", "bits_float"):
            return emit(f"bitcast {_type(given)} {a} to {type}")
        if given in FLOATS:
            name = "fabs" if op == "abs" else value.of.removesuffix("f")
            return emit(f"call {type} @llvm.{name}.f{given[-2:]}({type} {a})")
        is_negative = emit(f"icmp slt {type} {a}, 0")  # what is left is an integer's `abs`
        return self._select(is_negative, type, emit(f"sub {type} 0, {a}"), a)

    def _select(self, test: str, type: str, a: str, b: str) -> str:
        return self.emit(f"select i1 {test}, {type} {a}, {type} {b}")

    def _divide(self, op: str, given: str, a: str, b: str) -> str:
        """Rounded down, and 0 for a division by 0 or one that overflows: both would trap."""
        emit, type, sign = self.emit, _type(given), "s" if given[0] == "i" else "u"
        is_zero = self.compare("==", given, b, "0")
        if sign == "s":
            is_least = self.compare("==", given, a, str(span_of(given).low))
            overflows = emit(f"and i1 {is_least}, {self.compare('==', given, b, '-1')}")
            is_zero = emit(f"or i1 {is_zero}, {overflows}")
        b = self._select(is_zero, type, "1", b)
        result = emit(f"{sign}rem {type} {a}, {b}")
        if sign == "s":
            result = emit(f"srem {type} {emit(f'add {type} {result}, {b}')}, {b}")
        if op == "//":
            result = emit(f"{sign}div {type} {emit(f'sub {type} {a}, {result}')}, {b}")
        return self._select(is_zero, type, "0", result)

    def _cast(self, value: str, old: str, new: str) -> str:
        if _type(old) == _type(new):
            return value
        if old in FLOATS and new in FLOATS:
            how = "fpext" if new == DOUBLE else "fptrunc"
        elif old in FLOATS:
            how = "fptoui" if new[0] == "u" else "fptosi"
        elif new in FLOATS:
            how = "sitofp" if old[0] == "i" else "uitofp"
        elif bits_of(new) < bits_of(old):
            how = "trunc"
        else:
            how = "sext" if old[0] == "i" else "zext"
        return self.emit(f"{how} {_type(old)} {value} to {_type(new)}")
