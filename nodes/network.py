from functools import partial
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from runtime.errors import ParameterError
from runtime.examples import Examples
from runtime.models import Model
from runtime.node import Fitted, Synapses
from runtime.parameters import Seed, Size, parameter
from runtime.streams import Stream

from . import readout


class Network(readout.Readout):
    """A `readout` behind a trained hidden layer, for classes that no straight line parts.

        units = max(0, (x - centre) · hidden weights + hidden bias)
        score = units · weights + bias

    The scores become answers as in `readout`, and familiarity is measured on x. A silent unit
    costs nothing in the second layer. Each validation fold trains both layers afresh, and is
    scored by the kernel that will run. Trained on one label, it is a detector with no layers.
    """

    example = "size: 8, memory: 100 ms"

    size: Annotated[Size, Field(le=1024)] = parameter("The number of hidden units.", 32)
    seed: Seed = parameter("Chooses the weights from which training starts.", 0)
    noise: Annotated[float, Field(ge=0, le=10)] = parameter(
        "Noise in training, against a class's own spread; 0.6 suits many inputs.", 0.0
    )
    axes: Annotated[Size, Field(le=readout.MOST_AXES)] = parameter(
        "The most axes that training gives the distance to a prototype. Fewer cost less.", 12
    )
    bits: readout.Bits = parameter("The size of a weight; always 8 in integers.", 8)

    def fit_examples(self, source: Stream, examples: Examples) -> Fitted:
        from ._fitting.network import Hidden, fit_network
        from ._fitting.readout import fit_readout

        hidden = Hidden(self.size, self.seed, self.noise)
        return fit_readout(self, source, examples, partial(fit_network, hidden))

    def stand_in(self, source: Stream) -> dict[str, NDArray[Any]]:
        sizes = {"hidden_reach": source.width, "hidden_bias": self.size, "reach": self.size}
        return super().stand_in(source) | {key: np.ones(size) for key, size in sizes.items()}

    def synapses(self, model: Model, outputs: int) -> tuple[Synapses, ...]:
        if len(model.texts("labels")) == 1:
            return ()
        if (trained := model.shape("hidden_bias")[0]) != self.size:
            cause = f"the model was trained with {trained} units; run `runtime train` again"
            raise ParameterError("size", cause)
        first = Synapses.of(model.array("hidden_weights", model.inputs, self.size))
        return first, Synapses.of(model.array("weights", self.size, outputs))._replace(inner=True)
