"""National Instruments' TDMS files, read a block at a time in scaled units."""

from contextlib import ExitStack
from pathlib import Path

from runtime.extras import import_extra
from runtime.io.files.arrays.variables import Variable, VariableFile, is_signal
from runtime.io.files.named_rates import rates_among
from runtime.io.source import Source, SourceRequest


def open_recording(path: Path, request: SourceRequest) -> Source:
    nptdms = import_extra("nptdms", "tdms", f"{path}: reading TDMS")

    def find(stack: ExitStack) -> list[Variable]:
        file = stack.enter_context(nptdms.TdmsFile.open(stack.enter_context(path.open("rb"))))
        return [
            Variable(
                f"{group.name}/{channel.name.replace('/', ' ')}",
                channel,
                (len(channel),),
                rates_among(channel.properties, group.properties, file.properties),
                units=[str(channel.properties.get("unit_string", ""))],
                group=group.name,
            )
            for group in file.groups()
            for channel in group.channels()
            if len(channel) and is_signal((len(channel),), channel.dtype)
        ]

    return VariableFile(path, "TDMS", find, request)
