import json

import numpy as np


def test_it_ends_by_itself_and_reports_both_paths(cli):
    result = cli("run", "codec")
    assert result.status == 0
    values = {}
    for line in map(json.loads, result.out.splitlines()):
        values.setdefault(line["node"], []).extend(line["values"])
    assert [len(column) for column in values.values()] == [5] * 4
    assert min(values["tem_quality"]) > 60
    assert min(values["adm_quality"]) > 8
    np.testing.assert_allclose(values["tem_rate"], 500, atol=3)
    np.testing.assert_allclose(values["adm_rate"], 500, rtol=0.1)
