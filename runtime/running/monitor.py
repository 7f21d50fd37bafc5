"""Watches over a run, and answers for its health: to the log, systemd, metrics and summary."""

import time

from runtime.errors import notice
from runtime.graph.plan import Plan
from runtime.io.source import Source
from runtime.running.destinations import Destinations
from runtime.running.health import Answers, describe
from runtime.running.inbox import Inbox
from runtime.running.runner import Runner
from runtime.running.systemd import Supervisor

PULSE = 0.1  # seconds between two looks at the outputs
COUNTER_PULSE = 1.0  # the same, for the nodes' counters


class Monitor:
    def __init__(self, plan: Plan, runner: Runner) -> None:
        """The session fills in the parts of the run as it opens them."""
        self.account = runner.account
        self.supervisor = Supervisor()
        self.source: Source | None = None
        self.inbox: Inbox | None = None
        self.to = Destinations([])
        self._plan, self._runner = plan, runner
        self._began = self._due = self._counters_due = time.monotonic()
        self._told: set[str] = set()
        for name in plan.graph.outputs:
            if plan.stream(name).labels or plan.stream(name).refuses:
                self.account.answers[name] = Answers()

    def pulse(self) -> None:
        """In the engine's thread, so that the watchdog hears nothing if that is stuck."""
        if (now := time.monotonic()) < self._due:
            return
        self._due = now + PULSE
        self.supervisor.alive()
        self.to.watch()
        if now >= self._counters_due and self._runner.schedule and self.source and self.source.live:
            self._counters_due = now + COUNTER_PULSE
            self._tell_new_faults()

    def _tell_new_faults(self) -> None:
        """Once each, since a live run's summary may be a year away."""
        counters = self._runner.engine.counters
        if new := {key: n for key, n in counters.items() if n and key not in self._told}:
            self._told.update(new)
            for warning in self._plan.warnings(new):
                notice(warning)

    def connections(self) -> dict[str, bool]:
        found = {"input": bool(self.source and self.source.connected)}
        for outlet in self.to.outlets:
            found[outlet.place] = outlet.sink.connected and not outlet.outbox.stalled
        if self.to.recorder:
            found["recording"] = not self.to.recorder[1].stalled
        if self.to.checkpointer:
            found["checkpoint"] = not self.to.checkpointer.failure
        return found

    def sample_age(self) -> float:
        if self.inbox:
            return time.monotonic() - self.inbox.last_sample
        return 0.0 if self.account.samples else time.monotonic() - self._began

    def _own_faults(self) -> dict[tuple[str, str], int]:
        places = {"input": dict(self.account.losses)}
        if self.source:
            places["input"] |= dict(self.source.counters)
        places |= {outlet.place: outlet.counters() for outlet in self.to.outlets}
        if self.to.recorder:
            places["recording"] = dict(self.to.recorder[1].counters)
        if self.to.checkpointer:
            places["checkpoint"] = dict(self.to.checkpointer.counters)
        return {(place, what): n for place, counts in places.items() for what, n in counts.items()}

    def faults(self) -> dict[tuple[str, str], int]:
        """Every counter, by where and what."""
        found = self._own_faults()
        for name, count in self._runner.engine.counters.items():
            node, _, what = name.rpartition(".")
            found[node, what] = count
        return found

    def summary(self) -> list[str]:
        refusals = {name: answers.refusals() for name, answers in self.account.answers.items()}
        names = {outlet.place: outlet.file.name for outlet in self.to.outlets if outlet.file}
        faults = self._own_faults().items()
        return [
            self.account.headline(),
            *(describe(names.get(place, place), what, n) for (place, what), n in faults if n),
            *self._plan.warnings(self._runner.engine.counters),
            *(f"{name}: {text}" for name, text in refusals.items() if text),
        ]
