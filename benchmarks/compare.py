"""mcmckit beside emcee, nutpie and NumPyro: `make bench`, or `python -m benchmarks.compare [options] [posterior ...]`.

Prints Markdown tables and draws a plot. Run it while nothing else does. docs/speed.md gives the method.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from importlib import metadata
from pathlib import Path

import numpy as np

import mcmckit as mk
from benchmarks import panel

TOOLS = ("mcmckit", "emcee", "nutpie", "numpyro")
SIZES = ("10-x-1000", "100-x-1000", "1000-x-1000", "100-x-10000")
SCALED = (("mcmckit", "fast"), ("nutpie", "diagonal"), ("numpyro", "diagonal"))
PACKAGES = ("mcmckit", "emcee", "pymc", "nutpie", "numpyro", "jax", "numba", "numpy", "arviz")


def measure(tool, name, seeds, *variants, cap=30):
    """A peer's seeds share a process, and so whatever it caches. Each of mcmckit's has a new one."""
    lines, environment = [], os.environ | {"BENCH_CAP": str(cap)}
    for some in map(str, range(seeds)) if tool == "mcmckit" else [",".join(map(str, range(seeds)))]:
        command = [sys.executable, "-m", "benchmarks.tools", tool, name, some, *variants]
        lines += subprocess.check_output(command, text=True, env=environment).splitlines()
    print(f"{tool} on {name}", file=sys.stderr, flush=True)
    return [json.loads(line) for line in lines if line.startswith("{")]


def median(rows, measure, posterior, tool, variant=None):
    """Over the seeds; of the better variant if none is named."""
    own = [row for row in rows if (row["posterior"], row["tool"]) == (posterior, tool)]
    variants = [variant] if variant else {row["variant"] for row in own}
    medians = [np.median([row[measure] for row in own if row["variant"] == each] or [np.nan]) for each in variants]
    return (max if measure == "throughput" else min)(medians, default=np.nan)


def cell(number):
    return f"{float(f'{number:.3g}'):,g}" if 0 < number < np.inf else "fails" if number >= 0 else ""


def show(title, header, lines):
    print(f"\n### {title}\n")
    for line in (header, ["---"] * len(header), *lines):
        print(f"| {' | '.join(part if isinstance(part, str) else cell(part) for part in line)} |")


def geometric(ratios):
    finite = [ratio for ratio in ratios if 0 < ratio < np.inf]
    return f"{np.exp(np.mean(np.log(finite))):.1f}" if finite else "unknown"


def report(rows, names):
    columns = [
        ("mcmckit", "fast"),
        ("mcmckit", "plain"),
        ("emcee", "default"),
        ("emcee", "DE"),
        ("nutpie",),
        ("numpyro",),
    ]
    header = [
        "posterior",
        "mcmckit",
        "without `fast`",
        "emcee",
        "emcee DE",
        "nutpie",
        "NumPyro",
        "lead on the best peer",
    ]
    leads = {}
    for measure, title in (("answer", "Time to answer, in seconds"), ("throughput", "Effective draws a second")):
        table = np.array([[median(rows, measure, name, *column) for column in columns] for name in names])
        speeds = 1 / table if measure == "answer" else table
        with np.errstate(all="ignore"):
            leads[measure] = speeds[:, 0] / np.nanmax(speeds[:, 2:], axis=1, initial=0)
            leads[f"plain {measure}"] = speeds[:, 1] / speeds[:, 2]
        show(
            title, header, [[name, *line, lead] for name, line, lead in zip(names, table, leads[measure], strict=True)]
        )
    lines = [
        [
            name,
            *(median(rows, "evaluations", name, *c) for c in columns[1:4]),
            1e6 * median(rows, "overhead", name, *columns[1]),
        ]
        for name in names
    ]
    show(
        "Evaluations as a black box", ["posterior", "mcmckit", "emcee", "emcee DE", "mcmckit's own µs for each"], lines
    )
    small = [lead for name, lead in zip(names, leads["throughput"], strict=True) if name != "radon"]
    print(
        f"\nIn geometric mean, the lead on the best peer is {geometric(leads['answer'])} times in time to answer, and"
    )
    print(f"{geometric(small)} times in throughput up to 26 dimensions. Without `fast`, the lead on emcee's default is")
    print(f"{geometric(leads['plain answer'])} times in time to answer, where both succeed.")
    if sizes := [size for size in SIZES if any(row["posterior"] == size for row in rows)]:
        lines = [
            [size.replace("-x-", " by "), *(median(rows, m, size, *s) for m in ("answer", "memory") for s in SCALED)]
            for size in sizes
        ]
        header = [f"{tool}, {unit}" for unit in ("s", "MB") for tool, _ in SCALED]
        show("Growth: time to answer, and memory beyond the imports", ["dimensions by rows", *header], lines)


def plot(rows, names, path):
    import matplotlib.pyplot as plt

    figure, panels = plt.subplots(1, 2, figsize=(9, 3.8), sharey=True, layout="constrained")
    labels = {"answer": "seconds to answer (less is better)", "throughput": "effective draws a second"}
    for axes, (measure, label) in zip(panels, labels.items(), strict=True):
        for tool, marker in zip(TOOLS, "os^v", strict=True):
            numbers = np.array(
                [median(rows, measure, name, tool, "fast" if tool == "mcmckit" else None) for name in names]
            )
            axes.plot(np.where((numbers > 0) & (numbers < np.inf), numbers, np.nan), names, marker, label=tool)
        axes.set(xscale="log", xlabel=label)
        axes.grid(alpha=0.3)
    panels[0].invert_yaxis()
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
    figure.savefig(path, dpi=90)


def import_seconds(module):
    """With compiled bytecode on disk, as an installed package has."""
    script = f"import time; began = time.perf_counter(); import {module}; print(time.perf_counter() - began)"
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": cache}
        return min(float(subprocess.check_output([sys.executable, "-c", script], env=environment)) for _ in range(15))


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.compare", description=__doc__)
    parser.add_argument("names", nargs="*", default=list(panel.BUILDERS))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--tools", default=",".join(TOOLS))
    parser.add_argument("--no-growth", action="store_true")
    parser.add_argument("--out", type=Path, default=Path("build/bench"), help="for the raw timings and the plot")
    options = parser.parse_args()
    panel.data(options.names[0])  # Without the data, stop now.
    options.out.mkdir(parents=True, exist_ok=True)
    tools, rows = options.tools.split(","), []
    jobs = [((tool, name, options.seeds), {}) for name in options.names for tool in tools]
    if not options.no_growth:
        jobs += [
            ((tool, size, options.seeds, variant), {"cap": 120})
            for size in SIZES
            for tool, variant in SCALED
            if tool in tools
        ]
    for arguments, keywords in jobs:
        rows += measure(*arguments, **keywords)
        (options.out / "timings.json").write_text(json.dumps(rows))
    report(rows, options.names)
    plot(rows, options.names, options.out / "speed.png")
    *ours, theirs = map(import_seconds, ("mcmckit", "mcmckit; mcmckit.sample", "numpy"))
    alone, used = (seconds / theirs for seconds in ours)
    print(f"\n`import mcmckit` takes {alone:.2f} times as long as `import numpy`; with `mk.sample` loaded, {used:.1f}.")
    versions = {name: mk.__version__ if name == "mcmckit" else metadata.version(name) for name in PACKAGES}
    print(f"\nPython {sys.version.split()[0]}, {', '.join(f'{name} {version}' for name, version in versions.items())}.")


if __name__ == "__main__":
    main()
