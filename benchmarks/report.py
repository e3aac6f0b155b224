"""Write the tables and the scaling plot of the docs from pytest-benchmark's JSON: native first, then any AVX2 run."""

import collections
import importlib.metadata
import json
import re
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from decfast._kernels.dense import algebra

DOCS = Path(__file__).parent.parent / "docs"
NAMES = {"avx512": "AVX-512", "avx2": "AVX2", "portable": "portable"}


class Run:
    def __init__(self, path):
        content = json.loads(Path(path).read_text())
        self.machine, self.tables = content["machine_info"], collections.defaultdict(list)
        self.name = NAMES[self.machine["kernels"]]
        for benchmark in content["benchmarks"]:
            self.tables[benchmark["extra_info"]["table"]].append(benchmark["extra_info"])

    def find(self, table, row):
        return next((entry for entry in self.tables[table] if entry["row"] == row), None)


def figure(value):
    return f"{float(f'{value:.3g}'):,g}"


def duration(seconds):
    unit, size = next((pair for pair in (("s", 1), ("ms", 1e-3)) if seconds >= pair[1]), ("µs", 1e-6))
    return f"{figure(seconds / size)} {unit}"


def megabytes(entry):
    return f"{entry['megabytes']:.0f} MB"


def markdown(header, rows):
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (header, ["---"] * len(header), *rows))


def ratios(runs, table, row, peer, shown=lambda ratio: ratio):
    entries = (run.find(table, row) for run in runs)
    return [figure(shown(entry["peers"][peer]["ratio"])) if entry else "" for entry in entries]


def against_peers(runs, table, heading, shown=lambda ratio: ratio):
    rows = []
    for entry in runs[0].tables[table]:
        title = entry["row"] + (f" ({entry['note']})" if "note" in entry else "")
        if not entry["peers"]:
            rows.append([title, duration(entry["seconds"]), "", "", *[""] * len(runs)])
        for i, (peer, result) in enumerate(entry["peers"].items()):
            first = [title, duration(entry["seconds"])] if i == 0 else ["", ""]
            rows.append([*first, peer, duration(result["seconds"]), *ratios(runs, table, entry["row"], peer, shown)])
    return markdown(["", "time", "peer", "its time", *(f"{heading}, {run.name}" for run in runs)], rows)


def threads(runs):
    rows = []
    for entry in runs[0].tables["threads"]:
        alone = entry["peers"]["one thread"]["seconds"]
        rate = figure(entry["members"] / alone) if "members" in entry else ""
        rows.append([entry["row"], duration(alone), rate, *ratios(runs, "threads", entry["row"], "one thread")])
    return markdown(["", "one thread", "problems a second", *(f"two are faster by, {run.name}" for run in runs)], rows)


def kernels(runs):
    cells = collections.defaultdict(lambda: collections.defaultdict(list))
    for run in runs:
        for entry in run.tables["kernels"]:
            cells[entry["row"]][entry["size"]].append(f"{entry['peers']['dgemm']['ratio']:.0%}")
    sizes = next(iter(cells.values()))
    header = [", then ".join(run.name for run in runs), *(f"n = {n}" for n in sizes)]
    rows = [[name, *(", ".join(shares) for shares in row.values())] for name, row in cells.items()]
    rate = np.median([1e-9 / entry["peers"]["dgemm"]["seconds"] for entry in runs[0].tables["kernels"]])
    return f"{markdown(header, rows)}\n\n`dgemm` ran at {rate:.0f} Gflop/s with {runs[0].name}."


def sweeps(run):
    rows = [
        [
            entry["row"],
            duration(entry["seconds"]),
            duration(entry["seconds"] / entry["points"]),
            f"{entry['slowdown'] - 1:+.0%}",
            megabytes(entry),
            f"{entry['seconds'] / entry['points'] * 1e9 / 3600:.1f} hours",
        ]
        for entry in run.tables["sweeps"]
    ]
    return markdown(
        ["points", "time", "per point", "beside the bare batch", "peak memory", "a billion at this rate"], rows
    )


def network_growth(run):
    rows = [
        [e["row"], duration(e["small"]), duration(e["seconds"]), figure(e["seconds"] / e["small"]), megabytes(e)]
        for e in run.tables["network_growth"]
    ]
    return markdown(["", "10,000 states", "100,000 states", "times as long", "peak memory of the process"], rows)


def growth(run):
    """Draw the plot, and return the table of exponents."""
    tables = sorted(name for name in run.tables if name.startswith("growth: "))
    picture, rows = Figure(figsize=(4.2 * len(tables), 3.6), layout="constrained"), []
    for ax, table in zip(picture.subplots(1, len(tables), squeeze=False)[0], tables, strict=True):
        variable = table.removeprefix("growth: ")
        for name in dict.fromkeys(entry["row"] for entry in run.tables[table]):
            sizes, times = np.array([(e["size"], e["seconds"]) for e in run.tables[table] if e["row"] == name]).T
            ax.loglog(sizes, times, "o-", markersize=4, label=name)
            exponent = np.polyfit(np.log(sizes[-3:]), np.log(times[-3:]), 1)[0]
            rows.append([f"`{name}`", f"{variable}, {sizes[-3]:,.0f} to {sizes[-1]:,.0f}", f"{exponent:.1f}"])
        ax.set(xlabel=variable, ylabel="seconds")
        ax.grid(alpha=0.25)
        ax.legend(fontsize="small")
    picture.savefig(DOCS / "images" / "scaling.png", dpi=100)
    return markdown(["", "grows with", "as the power"], rows)


def hardware(run):
    cpu = run.machine["cpu"]
    versions = (
        f"{name} {importlib.metadata.version(name)}" for name in ("NumPy", "SciPy", "Numba", "JAX", "CasADi", "slycot")
    )
    return f"{cpu['brand_raw']}, {cpu['count']} cores. Python {run.machine['python_version']}, {', '.join(versions)}."


def listing(run, table, header, cell):
    return markdown(header, [[entry["row"], cell(entry)] for entry in run.tables[table]])


def sections_from(paths, left_out=()):
    """Of the tables whose benchmarks were run."""
    runs = [Run(path) for path in paths if Path(path).exists()]
    native = runs[0]
    writers = {
        "optimal": lambda: against_peers(runs, "optimal", "faster by"),
        "lqr": lambda: against_peers([native], "lqr", "faster by"),
        "multistart": lambda: against_peers([native], "multistart", "faster by"),
        "margins": lambda: against_peers([native], "margins", "faster by"),
        "pid": lambda: against_peers([native], "pid", "faster by"),
        "hinf": lambda: against_peers([native], "hinf", "faster by"),
        "networks": lambda: against_peers([native], "networks", "faster by"),
        "network_threads": lambda: against_peers([native], "network_threads", "faster by"),
        "network_growth": lambda: network_growth(native),
        "tradeoff": lambda: against_peers([native], "tradeoff", "faster by"),
        "curves": lambda: listing(
            native, "curves", ["`tradeoff`", "CPU time"], lambda entry: duration(entry["seconds"])
        ),
        "large": lambda: against_peers(runs, "large", "share of its time", lambda ratio: 1 / ratio),
        "algorithm1": lambda: against_peers(runs, "algorithm1", "faster by"),
        "batches": lambda: against_peers(runs, "batches", "faster by"),
        "threads": lambda: threads(runs),
        "kernels": lambda: kernels(runs),
        "memory": lambda: listing(native, "memory", ["`solve_static`", "peak memory of the process"], megabytes),
        "growth": lambda: growth(native),
        "sweeps": lambda: sweeps(native),
    }
    measured = {table.partition(":")[0] for table in native.tables} - set(left_out)
    return {"hardware": hardware(native)} | {name: write() for name, write in writers.items() if name in measured}


def write_to_docs(sections):
    def rewritten(match):
        return f"{match[1]}{sections[match[2]]}\n{match[3]}" if match[2] in sections else match[0]

    for page in DOCS.glob("*.md"):
        page.write_text(
            re.sub(r"(<!-- bench: (\w+) -->\n).*?(<!-- end -->)", rewritten, page.read_text(), flags=re.DOTALL)
        )


if __name__ == "__main__":
    if sys.argv[1] == "--has-avx512":
        sys.exit("avx512" not in algebra.instruction_sets())
    only_print = sys.argv[1] == "--print"
    tables = sections_from(sys.argv[1 + only_print :], ["growth"] if only_print else [])  # which also draws its plot
    if not only_print:
        write_to_docs(tables)
    print(*tables.values(), sep="\n\n")
