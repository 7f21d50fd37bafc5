"""The channels that a data set's recordings have in common."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from runtime.errors import InputError, no_notices, notice
from runtime.io.source import SourceRequest, samples_in
from tools.data.take import Take

_PROBED = 30  # recordings


def with_usual_channels(takes: Sequence[Take], request: SourceRequest) -> SourceRequest:
    """Where the graph names no channels or units, most recordings' own hold for them all."""
    if request.kind != "signal" or (request.names and request.units):
        return request
    seen: Counter[tuple[tuple[str, ...], tuple[str, ...]]] = Counter()
    for take in takes[:: -(-len(takes) // _PROBED)]:
        # A recording's faults are reported when it is read.
        with no_notices(), suppress(InputError), take.read(request.afresh()) as source:
            seen[source.names, source.units] += 1
    if not seen:
        return request
    names, units = max(seen, key=lambda each: (any(each[0]), seen[each]))
    named = [{name.casefold() for name in each} for each, _ in seen if any(each)]
    # A channel that is one lead here and another there would teach the graph nothing.
    shared = [at for at, name in enumerate(names) if all(name.casefold() in x for x in named)]
    if shared and not (request.channels or request.columns) and any(x != named[0] for x in named):
        others = sorted({name for each, _ in seen for name in each} - {names[at] for at in shared})
        names, units = (tuple(each[at] for at in shared if each) for each in (names, units))
        notice(
            f"using {', '.join(names)}, since not every recording has {', '.join(others)}; "
            "--columns chooses otherwise"
        )
    return replace(
        request,
        channels=request.channels or len(names),
        names=request.names or (names if any(names) else ()),
        units=request.units or (units if any(units) else ()),
    )


def check_no_channel_is_the_label(takes: Sequence[Take], request: SourceRequest) -> None:
    """One whole number for each class, beside signals that move: a model would only read it off."""
    classes: dict[str, list[Take]] = {}
    for take in takes:
        if take.labels and take.labels.is_whole and take.labels.classes:
            classes.setdefault(take.labels.classes[0], []).append(take)
    if request.kind != "signal" or len(classes) < 2 or request.channels < 2:
        return
    levels: dict[str, np.ndarray] = {}
    steady, names = np.ones(request.channels, bool), []
    for label, own in classes.items():
        for take in own[:: -(-len(own) * len(classes) // _PROBED)]:
            with no_notices(), suppress(InputError), take.read(request.afresh()) as source:
                names = [
                    x or str(c + 1) for x, c in zip(source.names, source.columns, strict=False)
                ]
                for block in samples_in(source.blocks()):
                    steady &= np.all(block == levels.setdefault(label, block[0].round()), 0)
                    if not steady.any():
                        return
    if len(levels) < 2 or steady.all() or len(names) != len(steady):
        return
    telling = steady & (np.ptp(list(levels.values()), axis=0) > 0)
    if telling.any():
        others = [name for name, tells in zip(names, telling, strict=True) if not tells]
        raise InputError(
            f"{takes[0].name}: column {names[telling.argmax()]} holds one number for each class, "
            f"as a label does. To leave it out, give --columns '{','.join(others)}'; "
            f"if it is a signal, give --columns '{','.join(names)}'"
        )
