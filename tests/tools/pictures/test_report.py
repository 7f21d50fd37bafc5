import re
from html.parser import HTMLParser

import pytest

from tests.graph_builders import write_tones

TONES = {"<b>&amp; $x^$": 40, '"><script>': 300}
GRAPH = """\
input: {rate: 2200 Hz}
nodes:
  <u>adm: {type: adm, in: input, delta: auto}
  counts: {type: count, in: <u>adm, window: 200 ms, hop: 100 ms}
  answer: {type: readout, in: counts}
outputs: [answer]
"""


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, text):
        self.texts.append(text.strip())

    def after(self, text, count):
        return self.texts[self.texts.index(text) + 1 :][:count]


@pytest.fixture
def train(cli, tmp_path):
    (tmp_path / "g.yaml").write_text(GRAPH)
    data = write_tones(tmp_path / "data", TONES)
    return lambda out: cli("train", tmp_path / "g.yaml", "--data", data, "--out", tmp_path / out)


def test_training_twice_gives_one_report_with_the_printed_score(train, tmp_path):
    score = re.search(r"validation: accuracy (\S+?),? ", train("a").err)[1]
    train("b")
    assert (tmp_path / "a/report.html").read_bytes() == (tmp_path / "b/report.html").read_bytes()
    page = Page(tmp_path / "a/report.html")
    assert page.after("accuracy", 1) == [score]
    assert page.after("type", 1) == ["float32"]
    assert {"<u>adm", "band-energy baseline"} <= set(page.texts) and "u" not in page.tags


def test_eval_reports_beside_a_trained_graph_and_labels_stay_text(cli, train, tmp_path):
    train("a")
    command = ("eval", tmp_path / "a/graph.yaml", "--data", tmp_path / "data", "--json")
    result, path = cli(*command), tmp_path / "a/eval.html"
    assert f"report: {path}" in result.err
    page = Page(path)
    assert not page.tags & {"b", "u", "script", "link", "img"}
    for number, (truth, row) in enumerate(result.records[0]["window_confusion"].items(), 1):
        assert page.after(f"{number} {truth}", len(row)) == [
            str(count or "·") for count in row.values()
        ]

    path.unlink()
    (tmp_path / "a/report.html").unlink()
    assert cli(*command).status == 0 and not path.exists()
    assert cli(*command, "--report", tmp_path / "new/e.html").status == 0
    assert Page(tmp_path / "new/e.html").texts == page.texts
    assert cli(*command, "--report", tmp_path / "a/graph.yaml").status == 2


def test_a_regression_reports_each_target(cli, tmp_path):
    path = tmp_path / "e.html"
    result = cli("eval", "one_spike", "--data", "demo:gabor?count=20", "--json", "--report", path)
    width = result.records[0]["targets"]["width"]
    assert Page(path).after("width", 3) == [f"{width[k]:.3f}" for k in ("kendall", "pearson", "r2")]
