"""Praat's TextGrids and ELAN's documents, which hold their spans in named tiers."""

import re
from pathlib import Path
from xml.etree import ElementTree

from runtime.decoding import read_text
from runtime.io.files.arrays.variables import library_errors
from tools.data.label_table import chosen_tier
from tools.data.labels import Labels, Span

TIER_SUFFIXES = (".textgrid", ".eaf")
# The long and the short form have the same texts and numbers, in the same order.
_PRAAT_VALUE = re.compile(r'"((?:[^"]|"")*)"|(?<!\S)(-?[\d.]+(?:e[+-]?\d+)?)(?!\S)')


def read_tiers(path: Path, tier: str | None, encoding: str | None) -> dict[str | None, Labels]:
    with library_errors(path, "from Praat or ELAN"):
        tiers = _elan(path) if path.suffix.lower() == ".eaf" else _praat(read_text(path, encoding))
    tiers = {name: [span for span in spans if span.label] for name, spans in tiers.items()}
    filled = [name for name, spans in tiers.items() if spans]
    if not filled:
        return {}
    return {None: Labels.of_spans(tiers[chosen_tier(path, filled, tier)], str(path))}


def _praat(text: str) -> dict[str, list[Span]]:
    found = _PRAAT_VALUE.findall(text)[5:]  # after the type, class, extent and number of tiers
    values = iter(number or words.replace('""', '"') for words, number in found)
    tiers: dict[str, list[Span]] = {}
    for kind in values:
        name, _, _, count = next(values), next(values), next(values), int(next(values))
        spans = tiers[name] = []
        for _ in range(count):
            start = float(next(values))
            end = float(next(values)) if kind == "IntervalTier" else start
            spans.append(Span(start, end, next(values).strip()))
    return tiers


def _elan(path: Path) -> dict[str, list[Span]]:
    root = ElementTree.parse(path).getroot()
    slots = {slot.get("TIME_SLOT_ID"): slot.attrib for slot in root.iter("TIME_SLOT")}

    def span(note: ElementTree.Element) -> Span:
        start, end = (int(slots[note.get(f"TIME_SLOT_REF{n}")]["TIME_VALUE"]) / 1e3 for n in "12")
        return Span(start, end, note.findtext("ANNOTATION_VALUE", "").strip())

    return {
        tier.attrib["TIER_ID"]: list(map(span, tier.iter("ALIGNABLE_ANNOTATION")))
        for tier in root.iter("TIER")
    }
