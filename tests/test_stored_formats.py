"""What users stored with an earlier release still opens, and means the same."""

import json

import pytest

from tests.conftest import ROOT

SAMPLES = ROOT / "tests" / "samples"


def test_a_version_1_graph_and_its_models(cli):
    folder = SAMPLES / "graph_v1"
    result = cli("run", folder / "graph.yaml", "--input", folder / "input.wav")
    expected = map(json.loads, (folder / "output.jsonl").read_text().splitlines())
    for found, record in zip(result.records, expected, strict=True):
        assert found.pop("confidence", 0) == pytest.approx(record.pop("confidence", 0), abs=1e-5)
        assert found == record
    assert "notice" not in result.err
