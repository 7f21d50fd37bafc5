import sys

import pytest

if sys.platform != "linux":
    pytest.skip("the fault benchmark needs Linux", allow_module_level=True)

from tools.benchmarks.faults.audit import (
    Decision,
    audit,
    audit_recording,
    check,
    logged_gaps,
    timed,
)
from tools.benchmarks.faults.trial import HOP, KINDS, Fault, find_logrotate, run_trial


@pytest.mark.skipif(not find_logrotate(), reason="no logrotate")
def test_after_every_kind_of_fault_each_decision_is_there_once_or_in_a_gap(tmp_path):
    trial = run_trial(tmp_path, 16, seed=1120)  # no kill cuts another fault short
    log = "\n".join(trial.service.log)
    assert {fault.kind for fault in trial.faults} == set(KINDS)
    for words in ("resuming at", "port is gone", "cannot write", "stalled", "were missed"):
        assert words in log, log
    for name, found in audit(trial).items():
        assert (found.repeated, found.unaccounted, found.causeless) == (0, 0, 0), (name, log)
        assert found.written > 50 and found.in_gaps
        assert max(found.t_error, found.utc_error) < 1  # a restart takes longer, on any machine
    assert audit_recording(trial)[1] == 0
    assert trial.service.statuses[-1] == 0 and "Traceback" not in log


def test_the_audit_finds_what_is_repeated_lost_or_misdated():
    def decisions(*slots):
        return [Decision(HOP * n, 100 + HOP * n, 1100 + HOP * n) for n in slots]

    written = decisions(1, 2, 2, 3, 9, 10, 60, 61)
    written[1] = written[1]._replace(utc=written[1].utc + 2)
    gaps = logged_gaps(["notice: serial:x: a gap from t = 0.150 s to 0.350 s (number 1)"], "out")
    found = check(written, gaps, [Fault("kill", 99, 99.7)], tuple(decisions(0, 62)), 1000)
    assert (found.repeated, found.in_gaps, found.unaccounted, found.causeless) == (1, 5, 49, 49)
    assert (found.utc_error, found.t_error) == pytest.approx((2, 0), abs=1e-9)


def test_a_repeat_shows_without_its_clock_record():
    answers = [(HOP * n, None) for n in (1, 2, 2, 3)]
    written = timed(answers, {HOP * n: 100 + HOP * n for n in (1, 3)})
    span = Decision(0, 100, None), Decision(4 * HOP, 100 + 4 * HOP, None)
    found = check(written, [], [], span, 0)
    assert (found.written, found.repeated, found.unaccounted) == (4, 1, 0)
