"""Clocks, processes, and the rows of the table."""

import subprocess
import sys
import time
from dataclasses import dataclass

from napari_dwi._core.lazy import thread_count

THREADS = thread_count()


@dataclass
class Row:
    """The ratio is theirs over ours, so that above 1 we are faster or smaller."""

    measure: str
    ours: float
    peer: str
    theirs: float
    least: float | None = None
    unit: str = "s"

    def __str__(self):
        ratio = self.theirs / self.ours
        target = "" if self.least is None else f"≥ {self.least:.3g}"
        missed = ", **missed**" if ratio < (self.least or 0) else ""
        ours, theirs = (f"{_short(x)} {self.unit}" for x in (self.ours, self.theirs))
        cells = self.measure, ours, self.peer, theirs, _short(ratio, 2), target + missed
        return f"| {' | '.join(cells)} |"


def _short(number, digits=3):
    return f"{number:,.0f}" if number >= 10**digits else f"{number:.{digits}g}"


def print_table(head, rows):
    """As Markdown; the first column holds names."""
    print(f"\n| {' | '.join(head)} |\n|---|{'--:|' * (len(head) - 1)}")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def best(work, runs=3):
    """The shortest of a few runs; of just two if they are long."""
    times = [seconds(work)]
    while len(times) < (runs if times[-1] < 3 else 2 if times[-1] < 10 else 1):
        times.append(seconds(work))
    return min(times)


def warm(work):
    """Of runs after a first that compiles the kernels."""
    work()
    return best(work)


@dataclass
class Finished:
    seconds: float
    megabytes: float
    output: str


def process(*words, **options):
    """Run a program, with its peak resident memory as /usr/bin/time reports it."""
    start = time.perf_counter()
    command = ["/usr/bin/time", "-f", "%M", *map(str, words)]
    done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    if done.returncode:
        raise RuntimeError(f"{' '.join(command)} failed:\n{done.stderr}")
    return Finished(time.perf_counter() - start, int(done.stderr.split()[-1]) / 1024, done.stdout)


def ours(*words, **options):
    return process(sys.executable, "-m", "napari_dwi", *words, "--force", **options)


def mrtrix(command, *words, **options):
    # Last, since a script ignores what comes before the name of its algorithm.
    return process(command, *words, "-quiet", "-force", "-nthreads", THREADS, **options)
