"""One split of one series: fit on the first part, and forecast the rest."""

from dataclasses import dataclass

from nodes.forecast import Forecast
from runtime.engine.engine import make_engine
from runtime.errors import no_notices
from runtime.graph.validation import Graph, load_graph
from runtime.io.source import Samples
from tools.data.recordings import Recording
from tools.progress import SILENT
from tools.reproduce.reservoir.series import RATE, Series
from tools.training.evaluation import Scores, evaluate_unlabelled
from tools.training.features import Streamer
from tools.training.trainer import train


@dataclass(frozen=True)
class Trial:
    series: Series
    share: float  # for training
    seed: int
    horizon: int = 1

    @property
    def split(self) -> int:
        return round(self.share * len(self.series.values))

    def trained(self) -> Graph:
        seeds = {"encoder.seed": self.seed, "reservoir.seed": self.seed}
        graph = load_graph("forecast", seeds | {"forecast.horizon": self.horizon / RATE})
        known = Recording.in_memory(self.series.name, RATE, self.series.values[: self.split])
        with no_notices():
            return train(graph, [known])

    def scores(self, graph: Graph) -> Scores:
        """The whole series streams through; only forecasts of the second part are scored."""
        node = graph.nodes["forecast"].node
        assert isinstance(node, Forecast)
        streamer = Streamer(
            [Recording.in_memory(self.series.name, RATE, self.series.values)], SILENT
        )
        with no_notices():
            return evaluate_unlabelled(graph, "forecast", node, streamer, (self.split + 0.5) / RATE)

    def forecasts(self, graph: Graph) -> Samples:
        return make_engine(graph).process(self.series.values)["forecast"].values
