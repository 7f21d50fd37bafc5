"""Identifiers and text in C."""

import re

_RESERVED = """auto break case char const continue default do double else enum extern float for goto
    if inline int long register restrict return short signed sizeof static struct switch typedef
    union unsigned void volatile while asm bool true false class new delete this template linux unix
    errno stdin stdout stderr exp log pow round floor ceil sqrt index fabs fabsf floorf ceilf sqrtf
    memcpy memset self tick_now rows record_type emit_outputs restart lowest_bit float_bits
    bits_float rank_of whole_part frame_pool"""


def c_string(text: str) -> str:
    """Any text as a literal: nothing in it can end the string, a comment or a line."""
    plain = re.compile(rb"[\w .,:;+=<>()\[\]-]")
    data = text.encode(errors="replace")
    return '"' + "".join(chr(b) if plain.match(bytes([b])) else f"\\{b:03o}" for b in data) + '"'


class Names:
    """Hands out identifiers that are valid, and unlike any before."""

    def __init__(self, outer: "Names | None" = None) -> None:
        self._taken: set[str] = set(outer._taken if outer else _RESERVED.split())

    def new(self, wanted: str) -> str:
        stem = re.sub(r"[^a-z0-9]+", "_", wanted.lower()).strip("_")[:40]
        stem = stem if stem[:1].isalpha() else f"node_{stem}"
        name, number = stem, 1
        while name in self._taken:
            name = f"{stem}_{(number := number + 1)}"
        self._taken.add(name)
        return name
