from dataclasses import replace
from functools import partial

import numpy as np
from numpy import float32 as f32

from runtime.errors import ParameterError
from runtime.node import Program, Synapses
from runtime.streams import Ints, Stream

from ._lif import integers
from ._lif.population import Population
from ._lif.ticks import NEVER, RECURRENT, THRESHOLD, Tables, at_rest, fresh_state
from ._lif.tiles import choose_kernel
from ._lif.variants import build_variant
from ._weights import quantise


class Lif(Population):
    """A population of leaky integrate-and-fire neurons with current synapses.

        tau_mem dv/dt = -v + i - i_inh + bias + weights · signal
        tau_syn di/dt = -i                an input spike adds its row of `weights` to i
        tau_inh di_inh/dt = -i_inh        and its row of `inhibition` to i_inh

    Each tick is integrated exactly, with the signal held. A neuron that ends a tick with
    v >= threshold spikes at that tick's time; v goes to `reset` and stays there for the
    refractory time, while the currents go on. Its row of `recurrent` is added to i for the
    next tick. v starts at 0. Every parameter of a neuron takes one value or a list.

    With `once`, the population's first spike opens a burst of that length, in which no neuron
    spikes twice. When it closes, all state returns to 0 and every neuron is armed again. So an
    endless stream is cut into stimuli with no onset signal.

    `mismatch` multiplies each time constant by a normal draw around 1, and by no less than 0.1.
    With `bits: 8`, a neuron's weights of each kind are rounded to 127ths of the largest, unless
    they are whole numbers from -128 to 127.

    The parameters from `reset_by` on give the neurons of training frameworks. A node that sets
    none of them does not pay for them.

    In integers it takes spikes, and none of those parameters. A current is held within 192 times
    the neuron's largest threshold, bias or weight, and is counted where it would pass that.
    """

    accepts = ("spikes", "signal")
    emits = "spikes"
    types = ("float32", "int16")
    runs_on_chip = True
    example = "size: 40, weights: 0.6, bias: 0.9, mismatch: 0.2, refractory: 2 ms, recurrent: 0.01"

    def build(self, source: Stream) -> Program:
        is_integer = source.type == "int16"
        if is_integer and (source.kind == "signal" or self.variants()):
            key = next(iter(self.variants()), "in")
            cause = "has no integer form" if self.variants() else "takes only spikes in integers"
            raise ParameterError(key, f"{cause}; change it, or set input.type to float32")
        reset, threshold = self.per_neuron("reset"), self.per_neuron("threshold")
        if self.reset_by == "value" and np.any(reset >= threshold):
            raise ParameterError("threshold", "must be above reset")
        if source.kind == "signal" and self.inhibition is not None:
            raise ParameterError("inhibition", "needs spikes; give a signal negative weights")
        if self.variants():
            return build_variant(self, source)
        output = Stream("spikes", self.size, source.rate, per_tick=self.size, type=source.type)
        program = (integers.build if is_integer else _build_floats)(self, source, output)
        tables = program.tables
        return replace(
            program,
            synapses=tuple(Synapses.of(tables[n], recurrent=n == RECURRENT) for n in range(3)),
            most_spikes=partial(_most_spikes, tables.refractory, tables.once),
        )


def _build_floats(node: Population, source: Stream, output: Stream) -> Program:
    stored, scales = zip(
        *(quantise(w, node.bits) for w in node.matrices(source.width)), strict=True
    )
    neuron = node.constants(source.rate).astype(f32)
    timing = node.refractory_ticks(source.rate), node.burst_ticks(source.rate)
    tables = Tables._make((*stored, np.array(scales, f32), neuron, *timing))
    state = fresh_state(node.per_neuron("start_current").astype(f32), neuron[THRESHOLD], NEVER)
    return Program(output, choose_kernel(tables, source), tables, state, at_rest=at_rest)


def _most_spikes(refractory: Ints, once: int, ticks: int) -> int:
    each = -(-ticks // (int(refractory.min()) + 1)) if not once else min(ticks, ticks // once + 2)
    return refractory.size * each
