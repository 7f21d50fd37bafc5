import numpy as np
from scipy.special import log_softmax

from nodes import _backpropagation as training
from nodes._backpropagation import BATCH, DILATIONS, PAST, SCORED, STRIDE, TAPS
from nodes.convolution import KEEP, Convolution
from nodes.trigger import NOTHING
from runtime.kernels import bind
from runtime.models import Model
from runtime.streams import FrameBuffer, Stream

WIDTH, SIZE, DEPTH = 3, 10, len(DILATIONS)


def random_layers(rng):
    shapes = [(TAPS, STRIDE * WIDTH, SIZE), *[(TAPS, SIZE, SIZE)] * (DEPTH - 1), (1, SIZE, 3)]
    return [rng.normal(0, 0.15, s) for s in shapes], [rng.normal(0, 0.2, s[2]) for s in shapes]


def test_the_gradients_are_those_of_the_loss():
    rng = np.random.default_rng(0)
    weights, biases = random_layers(rng)
    allowed = (rng.random((SCORED, BATCH, 3)) < 0.3) | np.eye(3, dtype=bool)[0]
    weights.insert(-1, rng.normal(0, 0.15, (1, SIZE, 5)))
    biases.insert(-1, rng.normal(0, 0.2, 5))
    parts = rng.integers(training.NO_PART, 5, (PAST + SCORED, BATCH))
    batch = training.Batch(rng.normal(size=(PAST + SCORED, BATCH, STRIDE * WIDTH)), allowed, parts)

    def loss():
        layers = training._forward(weights, biases, batch.x)[0]
        odds = np.exp(layers[-1] @ weights[-1][0] + biases[-1])
        of_answers = np.log((odds * allowed).sum(axis=2) / odds.sum(axis=2))
        logs = log_softmax(layers[training.PARTS_LAYER + 1] @ weights[-2][0] + biases[-2], axis=2)
        met = np.roll(parts, training.PARTS_LAG, axis=0)[-len(logs) :]
        of_parts = np.take_along_axis(logs, met[..., None], axis=2)[..., 0] * (met >= 0)
        return -of_answers.mean() - of_parts.mean()

    gradients = training._gradients(weights, biases, batch, None)
    for value, gradient in zip(weights + biases, gradients, strict=True):
        before, nudge = loss(), 1e-7 * rng.normal(size=value.shape)
        value += nudge
        assert np.isclose(loss() - before, np.sum(gradient * nudge), rtol=0.01)


def test_the_integer_kernel_follows_the_network_in_floats_from_the_first_frame():
    rng = np.random.default_rng(1)
    weights, biases = random_layers(rng)
    x = np.cumsum(rng.normal(0, 0.3, (201, WIDTH)), axis=0).clip(-4, 4).round(3)
    padded = np.pad(x, ((STRIDE * PAST + 1, 0), (0, 0)), "edge")
    layers = training._forward(weights, biases, padded.reshape(-1, 1, STRIDE * WIDTH))[0]
    scores, expected, evidence = layers[-1][:, 0] @ weights[-1][0] + biases[-1], [], 0
    for n, row in enumerate(scores):
        evidence = KEEP * evidence + row
        odds = np.exp(evidence * (1 - KEEP) / (1 - KEEP ** (n + 1)))
        expected.append([odds[0] / odds.sum(), 1 - odds[0] / odds.sum()])
    arrays = {
        "input_centre": np.zeros(WIDTH),
        "input_spread": np.ones(WIDTH),
        "input_bounds": np.array([-4, 4]),
        "first_weights": weights[0],
        "later_weights": np.array(weights[1:-1]),
        "layer_bias": np.array(biases[:-1]),
        "centre": np.zeros(SIZE),
        "reach": layers[-1].max(axis=(0, 1)),
        "greatest": np.array([layers[-1].max()]),
        "weights": weights[-1][0],
        "bias": biases[-1],
        "overlap": np.ones(1),
    }
    model = Model("convolution", WIDTH, arrays, {"labels": ["a", "b", NOTHING]})
    source = Stream("frames", WIDTH, 100, first=1, type="int16", scale=0.001)
    program = Convolution(size=SIZE, other=["b"], model=model).build(source)
    given = FrameBuffer(np.int32([len(x)]), np.arange(len(x), dtype=np.int32), source.counts(x))
    out = program.output.buffer(len(x))
    bind(program.kernel, program.tables, program.state, given, out)(0, 0)
    assert program.output.labels == ("a", NOTHING) and np.ptp(expected, axis=0)[0] > 0.2
    np.testing.assert_allclose(out.values[: out.used[0]], expected, atol=0.02)
