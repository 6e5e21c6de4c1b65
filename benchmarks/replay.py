"""How fast `nasa-stream replay` is, as whole processes.

    python -m benchmarks.replay speed      1 million rows of real tables, beside river
    python -m benchmarks.replay numbers    the same for ten numeric features
    python -m benchmarks.replay memory     peak memory over 1 and 10 million rows
    python -m benchmarks.replay start-up   --help, a warm replay, and the first after an install

A real table is repeated up to that length. `--rows`, `--tables` and `--formats` make a shorter run.
river takes about a minute for each file of a million rows.
"""

import argparse
import itertools
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

TABLES = ["credit_data", "taxi", "lending_club"]
FORMATS = ["csv", "jsonl"]
PROGRAM = str(Path(sys.executable).with_name("nasa-stream"))
# An installed package has its bytecode, so an editable one gets to keep its own too.
ENVIRONMENT = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}

# A child's peak memory starts from its parent's size, so this process imports nothing large.
WRITE = """
import sys
from benchmarks import tables

path, rows, name = sys.argv[1], int(sys.argv[2]), sys.argv[3]
with open(path, "wb") as file:
    if path.endswith(".jsonl"):
        lines = tables.lines(name)
    else:
        frame = tables.numbers() if name == "numbers" else tables.frame(name)
        header, *lines = frame.to_csv(index=False).encode().splitlines()
        file.write(header + b"\\n")
    for done in range(0, rows, len(lines)):
        file.write(b"\\n".join(lines[: rows - done]) + b"\\n")
"""
RIVER = """
import csv, json, sys
from river import evaluate, linear_model, metrics, preprocessing, stream
from benchmarks.kafka_peers import one_hot

def is_number(cell):
    return not cell or cell.lstrip("-")[0].isdigit()

path = sys.argv[1]
if path.endswith(".jsonl"):
    rows = ((x, bool(x.pop("label"))) for x in map(json.loads, open(path)))
else:
    first = next(csv.DictReader(open(path)))
    number = lambda cell: float(cell) if cell else None
    converters = {name: number if is_number(cell) else str for name, cell in first.items()}
    rows = stream.iter_csv(path, target="label", converters=converters | {"label": "1".__eq__})
if sys.argv[2] != "numbers":
    rows = ((one_hot(x), y) for x, y in rows)
model = preprocessing.StandardScaler() | linear_model.LogisticRegression()
print("log loss", evaluate.progressive_val_score(rows, model, metrics.LogLoss()).get())
"""


class Run(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float
    out: str

    def figure(self, name: str) -> float:
        """A number from the summary that the process printed."""
        line = next(line for line in self.out.splitlines() if line.startswith(name))
        return float(line.removeprefix(name).split()[0].replace(",", ""))


def run(*command: str | Path, **variables: str) -> Run:
    started = time.perf_counter()
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, text=True, env=ENVIRONMENT | variables
    ) as process:
        out = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{command[:3]} failed")
    kilobytes = usage.ru_maxrss / (1024 if sys.platform == "darwin" else 1)
    return Run(
        time.perf_counter() - started, usage.ru_utime + usage.ru_stime, kilobytes / 1024, out
    )


def table(folder: Path, rows: int, name: str = "credit_data", suffix: str = "csv") -> Path:
    path = folder / f"{rows}.{suffix}"
    run(sys.executable, "-c", WRITE, path, str(rows), name)
    return path


def replay(path: Path, *options: str, **variables: str) -> Run:
    learning = "--model", "classifier", "--target", "label"
    result = run(PROGRAM, "replay", path, *learning, *options, **variables)
    if result.figure("events") != int(path.stem):
        sys.exit(f"not every row was learned:\n{result.out}")
    return result


def compare(folder: Path, rows: int, files: list[tuple[str, str]]) -> None:
    print(f"| {rows:,} rows | ours, s | river, s | ratio | ratio of CPU time |", end="")
    print(" log loss: ours, river |\n|---|---|---|---|---|---|")
    for name, suffix in files:
        path = table(folder, rows, name, suffix)
        ours = sorted(replay(path) for _ in range(3))[1]
        peer = run(sys.executable, "-c", RIVER, path, name)
        print(
            f"| {name}.{suffix} | {ours.seconds:.2f} | {peer.seconds:.1f} | "
            f"{peer.seconds / ours.seconds:.1f}× | "
            f"{peer.cpu_seconds / ours.cpu_seconds:.1f}× | "
            f"{ours.figure('log loss'):.4f}, {peer.figure('log loss'):.4f} |",
            flush=True,
        )


def speed(folder: Path, options: argparse.Namespace) -> None:
    compare(folder, options.rows, list(itertools.product(options.tables, options.formats)))


def numbers(folder: Path, options: argparse.Namespace) -> None:
    compare(folder, options.rows, [("numbers", "csv")])


def memory(folder: Path, options: argparse.Namespace) -> None:
    sizes = options.rows, 10 * options.rows
    small, large = (replay(table(folder, rows)).megabytes for rows in sizes)
    print(f"| Peak memory, MB | {sizes[0]:,} rows | {sizes[1]:,} rows | ratio |")
    print("|---|---|---|---|")
    print(f"| `replay` of CSV | {small:.0f} | {large:.0f} | {large / small:.2f} |")


def start_up(folder: Path, options: argparse.Namespace) -> None:
    path = table(folder, 1000, suffix="jsonl")

    def cold() -> Run:
        cache = tempfile.mkdtemp(dir=folder)
        return replay(path, "--updates", os.devnull, NUMBA_CACHE_DIR=cache)

    print("| Start-up, median | ours, s |")
    print("|---|---|")
    for name, job, times in [
        ("`--help`", lambda: run(PROGRAM, "--help"), 7),
        ("a warm `replay` of 1,000 rows", lambda: replay(path), 7),
        ("the same with `--updates`, and nothing compiled yet", cold, 3),
    ]:
        seconds = statistics.median(job().seconds for _ in range(times))
        print(f"| {name} | {seconds:.2f} |")


def main() -> None:
    parts = {"speed": speed, "numbers": numbers, "memory": memory, "start-up": start_up}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=parts)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=TABLES)
    parser.add_argument("--formats", nargs="+", choices=FORMATS, default=FORMATS)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        replay(table(Path(folder), 1000, suffix="jsonl"))  # compiles what is not in the cache
        parts[options.part](Path(folder), options)


if __name__ == "__main__":
    main()
