"""Run the benchmarks and print a table. The exit code is 1 if a target is missed."""

import argparse
import os
import platform
import sys
from importlib import import_module

# The peers call BLAS on tiny matrices, where idle threads would only add to their CPU time.
os.environ.update(dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1"))

import psutil

from benchmarks.common import Figure

TOPICS = (
    "garch",
    "models",
    "stable",
    "skew_stable",
    "vector",
    "glad",
    "inference",
    "functions",
    "reading",
    "kernels",
    "waits",
    "papers",
    "scale",
    "remote",
)
QUIET = 15.0


def row(figure: Figure) -> str:
    bounds = (("≥", figure.at_least), ("≤", figure.at_most))
    target = ", ".join(f"{sign} {bound:g}" for sign, bound in bounds if bound is not None)
    verdict = "" if figure.met else " MISSED"
    value = f"{figure.value:,.0f}" if abs(figure.value) >= 100 else f"{figure.value:.3g}"
    return f"| {figure.work} | {value} {figure.unit} | {target}{verdict} | {figure.detail} |"


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("topics", nargs="*", metavar="TOPIC", help=f"{', '.join(TOPICS)}; by default all")
    topics = parser.parse_args().topics or TOPICS
    if unknown := set(topics) - set(TOPICS):
        parser.error(f"no topic is called {unknown.pop()!r}")
    if (busy := psutil.cpu_percent(interval=1)) > QUIET:
        print(f"warning: the machine is {busy:.0f}% busy, so these figures are unreliable", file=sys.stderr)
    print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores\n")
    print("| Work | Figure | Target | Measured |\n| --- | --- | --- | --- |")
    met = True
    for topic in topics:
        for figure in import_module(f"benchmarks.{topic}").measure():
            print(row(figure), flush=True)
            met &= figure.met
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
