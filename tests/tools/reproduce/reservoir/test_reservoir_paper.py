def test_the_real_series_at_the_papers_splits(cli, shared_data):
    (report,) = cli("reproduce", "reservoir", "--quick", "--json", "--data", shared_data).records
    for key in ("r2", "persistence_r2", "linear_r2"):
        assert set(report[key]) == {"mackey_glass", "sunspots", "shampoo", "bikes"}
    assert report["r2"]["mackey_glass"] >= 0.95
    assert report["r2"]["sunspots"] >= 0.84
    assert (
        report["far_r2"]["mackey_glass"] > 0.9 > 0.5 > report["far_persistence_r2"]["mackey_glass"]
    )
