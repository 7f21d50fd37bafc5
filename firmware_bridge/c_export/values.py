"""What a kernel's names stand for while it is translated, and how they are written in C."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

INT, UNSIGNED, LONG, FLOAT, DOUBLE = "int32_t", "uint32_t", "int64_t", "float", "double"
SHORT = ("int8_t", "int16_t")
C_TYPES = {"float32": FLOAT, "float64": DOUBLE} | {
    c_type.removesuffix("_t"): c_type for c_type in (*SHORT, INT, UNSIGNED, LONG)
}
ATOM, UNARY, PRODUCT, SUM, LOOSE = range(5)  # how tightly an expression binds

RESERVED = frozenset(
    re.findall(
        r"\w+",
        """auto break case char const continue default do double else enum extern float for goto if
        inline int long register restrict return short signed sizeof static struct switch typedef
        union unsigned void volatile while asm bool true false class new delete this template
        linux unix errno stdin stdout stderr exp log pow round floor ceil sqrt index self tick_now
        rows record_type emit_outputs run_tick restart at_least lowest_bit float_bits bits_float""",
    )
)


class Untranslatable(Exception):
    """The kernel uses something outside the subset."""

    place = ""  # the file and line, once they are known

    def __str__(self) -> str:
        return super().__str__() + (f" ({self.place})" if self.place else "")


@dataclass(frozen=True)
class Scalar:
    code: str
    type: str
    value: Any = None  # where it is known at export
    binding: int = ATOM
    narrow: bool = False  # C makes it an `int`, which has only 16 bits on an AVR

    def within(self, binding: int) -> str:
        return self.code if self.binding <= binding else f"({self.code})"


@dataclass(frozen=True)
class Array:
    code: str  # empty for spike ticks, which are all 0 in a block of one tick
    stored: str  # its elements' C type, with `const` for a table
    shape: tuple[int, ...]
    uniform: Scalar | None = None  # every element, for a table whose elements are all the same

    @property
    def type(self) -> str:
        bare = self.stored.split()[-1]
        return bare if bare in C_TYPES.values() else INT

    def declaration(self, name: str) -> str:
        return f"{self.stored} {name}" + "".join(f"[{max(size, 1)}]" for size in self.shape)


@dataclass(frozen=True, eq=False)
class Group:
    """Tables, state or a buffer: a fixed place, which needs no parameter in C."""

    members: dict[str | int, "Value"]


Value = Scalar | Array | Group


def literal(value: Any) -> Scalar:
    if isinstance(value, bool | np.bool_ | int | np.integer):
        whole = int(value)
        if isinstance(value, np.uint32):
            code = f"{whole:#x}u" if whole > 255 else f"{whole}u"
            return Scalar(code, UNSIGNED, value, narrow=whole < 2**16)
        c_type = INT if abs(whole) < 2**31 else LONG
        return Scalar(str(whole), c_type, whole, UNARY * (whole < 0), abs(whole) < 2**15)
    if not isinstance(value, float | np.float32):
        raise Untranslatable(f"a value of type {type(value).__name__}")
    is_single = isinstance(value, np.float32)
    text = str(value) + "f" * is_single
    if not math.isfinite(value):
        text = "NAN" if math.isnan(value) else "INFINITY" if value > 0 else "-INFINITY"
    return Scalar(text, FLOAT if is_single else DOUBLE, value, UNARY * text.startswith("-"))


def wider(a: str, b: str) -> str:
    """The type of arithmetic on both, by numba's rules: a float32 with an int32 is a double."""
    if a == b:
        return a
    if a in SHORT or b in SHORT:
        return max(a, b, key=lambda c_type: (*SHORT, c_type).index(c_type))
    if {a, b} & {FLOAT, DOUBLE}:
        return DOUBLE
    return LONG if LONG in (a, b) else UNSIGNED


def promoted(c_type: str) -> str:
    """Arithmetic never gives a short integer."""
    return INT if c_type in SHORT else c_type


def converted(value: Scalar, c_type: str) -> Scalar:
    if value.type == c_type:
        return value
    if value.value is not None and c_type not in (LONG, *SHORT):
        return literal(
            {INT: int, UNSIGNED: np.uint32, FLOAT: np.float32, DOUBLE: float}[c_type](value.value)
        )
    return cast(value, c_type)


def cast(value: Scalar, c_type: str) -> Scalar:
    return Scalar(f"({c_type}){value.within(UNARY)}", c_type, None, UNARY, c_type in SHORT)


def narrowest(least: int, greatest: int) -> str:
    for bits in (8, 16):
        if least >= 0 and greatest < 1 << bits:
            return f"uint{bits}_t"
    return INT


def c_string(text: str) -> str:
    """Any text as a literal: nothing in it can end the string, a comment or a line."""
    plain = re.compile(rb"[\w .,:;+=<>()\[\]-]")
    data = text.encode(errors="replace")
    return '"' + "".join(chr(b) if plain.match(bytes([b])) else f"\\{b:03o}" for b in data) + '"'


class Names:
    """Hands out identifiers that are valid, and unlike any before."""

    def __init__(self) -> None:
        self._taken = set(RESERVED)

    def new(self, wanted: str) -> str:
        stem = re.sub(r"[^a-z0-9]+", "_", wanted.lower()).strip("_")[:40]
        stem = stem if stem[:1].isalpha() else f"node_{stem}"
        name, number = stem, 1
        while name in self._taken:
            name = f"{stem}_{(number := number + 1)}"
        self._taken.add(name)
        return name
