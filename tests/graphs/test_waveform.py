def test_each_pulse_wave_gets_one_answer_and_most_are_right(cli):
    records = cli("run", "waveform", "--input", "demo:pulse_waves?count=200").records
    assert len(records) == 200
    assert sum(record["label"] == record["truth"] for record in records) > 150


def test_it_runs_with_no_arguments_and_ends(cli):
    assert len(cli("run", "waveform").records) == 20
