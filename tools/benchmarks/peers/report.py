"""The results as Markdown tables, and how they stand against the targets."""

from collections.abc import Mapping, Sequence

from tools.benchmarks.peers.stopwatch import CHUNKS, LONG, Result
from tools.benchmarks.peers.subprocesses import PEERS

OURS, PLAIN_C = "Spikeline", "Plain C loop"
MOST_SPIKES_APART = 0.03
OPERATIONS_PER_STEP = 6  # v += i × gain - v × leak; i -= i × decay

Results = Mapping[str, Result]  # by rival


def markdown(rows: Sequence[Sequence[str]]) -> str:
    lines = [" | ".join(cell.replace("|", r"\|") for cell in row) for row in rows]
    lines.insert(1, " | ".join(["---"] * len(rows[0])))
    return "\n".join(f"| {line} |" for line in lines)


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _apart(results: Results, name: str) -> float:
    return float(results[name]["spikes"] / results[OURS]["spikes"] - 1)


def _ratio(results: Results, name: str, chunk: int) -> float | None:
    seconds = results.get(name, {}).get("seconds", {}).get(str(chunk))
    return seconds and seconds / results[OURS]["seconds"][str(chunk)]


def workload_table(results: Results) -> str:
    rows = [["", "Spikes", *(f"Chunk of {chunk:,}, µs" for chunk in CHUNKS), "Note"]]
    for name, result in results.items():
        spikes = f"{result['spikes']:,}" if "spikes" in result else "–"
        if name != OURS and "spikes" in result:
            spikes += f" ({100 * _apart(results, name):+.1f} %)"
        times = []
        for chunk in CHUNKS:
            ratio = _ratio(results, name, chunk)
            cell = _figure(1e6 * result["seconds"][str(chunk)]) if ratio else "–"
            times.append(f"{cell} ({_figure(ratio)} ×)" if ratio and name != OURS else cell)
        rows.append([name, spikes, *times, result["note"]])
    return markdown(rows)


def _against(results: Results, names: Sequence[str], chunk: int, target: float) -> list[str]:
    ratios = {name: ratio for name in names if (ratio := _ratio(results, name, chunk))}
    if not ratios:
        return [
            f"{chunk:,}",
            names[0] if len(names) == 1 else "any peer",
            f"{target} ×",
            "–",
            "not measured",
        ]
    fastest = min(ratios, key=ratios.__getitem__)
    verdict = "met" if ratios[fastest] >= target else "**missed**"
    if abs(_apart(results, fastest)) > MOST_SPIKES_APART:
        verdict = "not comparable: the spikes differ"
    return [f"{chunk:,}", fastest, f"{target} ×", f"{_figure(ratios[fastest])} ×", verdict]


def targets_table(measured: Mapping[str, Results]) -> str:
    peers = [peer.title for peer in PEERS.values()]
    standalone = PEERS["brian2_standalone"].title
    headline = [(peers, 1, 15), (peers, 32, 150), ([standalone], LONG, 20), ([PLAIN_C], LONG, 2)]
    ahead = [(names, chunk, 1) for names in (peers, [PLAIN_C]) for chunk in CHUNKS]
    rows = [["Workload", "Chunk", "Fastest rival", "Target", "Measured", ""]]
    for name, results in measured.items():
        targets = headline if name == "lif256" else ahead
        rows += [[name, *_against(results, *target)] for target in targets]
    return markdown(rows)


def limit_sentence(peak: float, results: Results, size: int) -> str:
    limit = 1e9 * OPERATIONS_PER_STEP / peak
    ours = 1e9 * results[OURS]["seconds"][str(LONG)] / (LONG * size)
    return (
        f"The core peaks at {peak / 1e9:.0f} billion unfused float32 operations a second, so a "
        f"neuron's {OPERATIONS_PER_STEP} operations take at least {limit:.3f} ns a tick. "
        f"Spikeline takes {ours:.3f} ns in long chunks, {ours / limit:.1f} times that."
    )
