"""Opens a run's outputs, and decides how long the engine waits for each."""

import contextlib
from dataclasses import replace
from pathlib import Path

from runtime.disk.files import refuse_overwriting
from runtime.disk.rotation import old_files
from runtime.errors import InputError
from runtime.graph.plan import Plan
from runtime.graph.validation import Graph
from runtime.io.opening import open_sink, sink_path
from runtime.io.output_file import LogFile, OutputFile, open_output
from runtime.io.overwriting import files_read, refuse_foreign
from runtime.io.sink import Sink, SinkRequest
from runtime.io.source import Source
from runtime.io.spk.writer import InputRecorder
from runtime.running.changes import Changes
from runtime.running.checkpoints import Checkpoint, check_replaceable
from runtime.running.destinations import Destinations
from runtime.running.log_files import prepare, prepare_recording
from runtime.running.options import Options
from runtime.running.outbox import Outbox, Outlet, Patience, StoppableOutbox, ThreadedOutbox
from runtime.running.stop_signals import Stop


def check_files(graph: Graph, options: Options) -> None:
    """Refuses, before anything is opened, a run that would write over what it must not."""
    read = files_read(graph, options.address)
    results = [*map(sink_path, options.outputs), options.record]
    refuse_overwriting(read, [*results, options.checkpoint])
    refuse_overwriting(filter(None, [options.resume]), results)
    if options.checkpoint:
        check_replaceable(options.checkpoint)
    record = options.record
    if record and record.suffix.lower() != ".spk" and (record.is_file() or not record.exists()):
        raise InputError(f"{record}: the input is saved as a .spk recording; give it that suffix")
    if options.rotation:
        if not any(results):
            raise InputError("--rotate needs a file to rotate: give --output FILE or --record")
        for path in (each.resolve() for each in results if each):
            if options.rotation.keep is not None and path.parent.is_dir():
                refuse_overwriting(read, old_files(path).values())
    elif options.record and options.record.exists():
        raise InputError(
            f"{options.record}: it exists, and a recording is never overwritten; "
            "with --rotate, it is kept under another name"
        )
    elif options.record and options.resume:
        raise InputError(
            "--record goes with --resume only under --rotate: a replay starts from other state"
        )


def claim_files(
    options: Options, stack: contextlib.ExitStack, files: dict[Path, OutputFile], *, create: bool
) -> None:
    """Locks the files that will be written, and adds them to `files`. Their content stays."""
    for path in filter(None, [*map(sink_path, options.outputs), options.record]):
        if path not in files and (create or path.is_file()):
            refuse_foreign(path, recording=path == options.record)
            files[path] = file = open_output(path, options.rotation)
            stack.callback(file.release if isinstance(file, LogFile) else file.close)


class OutletOpener:
    def __init__(self, plan: Plan, options: Options, source: Source, stop: Stop) -> None:
        self._plan, self._options, self._source, self._stop = plan, options, source, stop
        streams = {name: plan.stream(name) for name in plan.graph.outputs}
        self.request = SinkRequest(streams, source.truth)
        self.threaded = source.live or options.realtime
        if options.wall_clock and not self.threaded:
            raise InputError(f"--wall-clock needs a live input, and {source.name} is a recording")
        changes = Changes(streams, options.hold) if options.changes else None
        self.to = Destinations([], changes=changes)

    def open(self, files: dict[Path, OutputFile], resumed: Checkpoint | None) -> None:
        """Devices come first, so that one which is refused leaves every file as it was."""
        options, request = self._options, self.request
        if options.changes:  # decisions then come irregularly
            changed = {n: replace(s, first=None) for n, s in request.streams.items() if s.labels}
            request = replace(request, streams={**request.streams, **changed})
        request = replace(request, wall_clock=options.wall_clock)
        numbered = sorted(enumerate(options.outputs), key=lambda pair: bool(sink_path(pair[1])))
        for number, address in numbered:
            path, place = sink_path(address), f"output {number + 1}" if number else "output"
            file = files[path] if path else OutputFile(None) if address == "-" else None
            if isinstance(file, LogFile):
                prepare(file, resumed, live=self._source.live, rate=self._plan.graph.input.rate)
            sink = open_sink(address, request, file)
            name = file.name if file else place
            outbox = self._outbox(name, file or sink, may_block=not (file and file.is_on_disk()))
            self.to.outlets.append(Outlet(sink, outbox, place, file))
            if resumed and resumed.missed.get(place):
                outbox.counters["missed_results"] = resumed.missed[place]
        if options.record:
            self._open_recorder(files[options.record])
        # A live run may have written a change after its checkpoint, so it states the answer anew.
        if resumed and self.to.changes and not self._source.live:
            self.to.changes.state |= resumed.changes

    def add_display(self, name: str, sink: Sink, *, waits: bool) -> None:
        outbox = self._outbox(name, sink, None if waits else "never")
        self.to.outlets.append(Outlet(sink, outbox, name, is_display=True))

    def _open_recorder(self, file: OutputFile) -> None:
        if isinstance(file, LogFile) and self._options.rotation:
            prepare_recording(file, live=self._source.live)
        rows, wanted, source = self._plan.graph.input, self._options.request, self._source

        def channels() -> dict[str, list[str]]:
            names = wanted.names if any(wanted.names) else source.names
            units = wanted.units if any(wanted.units) else source.units
            return {"names": list(names), "units": list(units)}

        recorder = InputRecorder(file, rows.rate, rows.channels, rows.kind, channels)
        self.to.recorder = recorder, self._outbox(file.name, file, unit="samples")

    def _outbox(
        self,
        name: str,
        target: OutputFile | Sink,
        patience: Patience | None = None,
        unit: str = "results",
        *,
        may_block: bool = False,
    ) -> Outbox:
        """Also with a recording as input, what `may_block` must not keep a run from stopping."""
        if not self.threaded:
            return StoppableOutbox(name, self._stop, target=target) if may_block else Outbox()
        file = target if isinstance(target, OutputFile) else None
        patience = patience or self._patience(file)
        if file:
            file.retries = patience != "always"
        return ThreadedOutbox(name, self._stop, patience, self._options.backlog, target, unit)

    def _patience(self, file: OutputFile | None) -> Patience:
        options, source = self._options, self._source
        if options.overrun in ("block", "stop"):
            return "always"
        if source.paced:
            return "never"
        if isinstance(file, LogFile) and not source.live:  # it must equal an unbroken run's
            return "always"
        # The input can wait, so only for the sake of another output is anything given up.
        alone = len(options.outputs) + bool(options.record) + bool(options.view) < 2
        return "always" if alone else "until stalled"
