import numpy as np
import pytest

import runtime
from tests.graph_builders import as_bytes


@pytest.mark.parametrize("threads", [1, 2])
def test_each_sensor_gives_what_it_would_alone(threads):
    rng = np.random.default_rng(0)
    sensors = runtime.Sensors("texture", 5, threads=threads)
    alone = [runtime.load("texture") for _ in range(5)]
    for _ in range(4):
        chunks = [rng.normal(0, 0.1, rng.integers(600, 3000)) for _ in alone]
        found = sensors.process(chunks)
        assert [*map(as_bytes, found)] == [
            as_bytes(e.process(x)) for e, x in zip(alone, chunks, strict=True)
        ]
    assert all(len(outputs["answer"]) for outputs in found)
    assert sensors.counters == [engine.counters for engine in alone]
    with pytest.raises(runtime.InputError, match="5 sensors"):
        sensors.process(chunks[:2])
