"""How fast `nasa-stream replay` is, as whole processes.

    python -m benchmarks.replay speed      1 million CSV rows, beside river
    python -m benchmarks.replay memory     peak memory over 1 and 10 million rows
    python -m benchmarks.replay start-up   --help, and a warm replay of 1,000 rows

The rows have ten features on scales from 0.01 to 1,000, and a label of 0 or 1.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

FEATURES = 10
PROGRAM = str(Path(sys.executable).with_name("nasa-stream"))
# An installed package has its bytecode, so an editable one gets to keep its own too.
ENVIRONMENT = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}

# A child's peak memory starts from its parent's size, so this process imports nothing large.
WRITE = f"""
import sys
import numpy as np

path, rows, spelling = sys.argv[1], int(sys.argv[2]), sys.argv[3]
draw, scales = np.random.default_rng(0), np.logspace(-2, 3, {FEATURES})
weights = draw.normal(size={FEATURES})
with open(path, "w") as file:
    print(*(f"x{{i}}" for i in range({FEATURES})), "y", sep=",", file=file)
    line = ",".join([spelling] * {FEATURES}) + ",%d\\n"
    z = draw.normal(size=(min(rows, 200_000), {FEATURES}))
    y = z @ weights + draw.logistic(size=len(z)) > 0
    text = "".join(line % (*x, label) for x, label in zip((z * scales).tolist(), y))
    for _ in range(rows // len(z)):
        file.write(text)
"""
RIVER = f"""
import sys
from river import evaluate, linear_model, metrics, preprocessing, stream

converters = {{f"x{{i}}": float for i in range({FEATURES})}} | {{"y": lambda y: y == "1"}}
rows = stream.iter_csv(sys.argv[1], target="y", converters=converters)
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


def run(*command: str | Path) -> Run:
    started = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=ENVIRONMENT) as process:
        out = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{command[:3]} failed")
    kilobytes = usage.ru_maxrss / (1024 if sys.platform == "darwin" else 1)
    return Run(
        time.perf_counter() - started, usage.ru_utime + usage.ru_stime, kilobytes / 1024, out
    )


def table(folder: Path, rows: int, spelling: str = "%.6g") -> Path:
    path = folder / f"{rows}.csv"
    run(sys.executable, "-c", WRITE, path, str(rows), spelling)
    return path


def replay(path: Path) -> Run:
    result = run(PROGRAM, "replay", path, "--model", "classifier", "--target", "y")
    if result.figure("events") != int(path.stem):
        sys.exit(f"not every row was learned:\n{result.out}")
    return result


def speed(folder: Path) -> None:
    print(
        "| 1 million CSV rows | ours, s | river, s | ratio | target | ratio of CPU time |", end=""
    )
    print(" log loss: ours, river |\n|---|---|---|---|---|---|---|")
    for name, spelling in [("6 digits a number", "%.6g"), ("17 digits a number", "%r")]:
        path = table(folder, 1_000_000, spelling)
        ours = sorted(replay(path) for _ in range(3))[1]
        peer = run(sys.executable, "-c", RIVER, path)
        print(
            f"| {name} | {ours.seconds:.2f} | {peer.seconds:.1f} | "
            f"{peer.seconds / ours.seconds:.1f}× | 10× | "
            f"{peer.cpu_seconds / ours.cpu_seconds:.1f}× | "
            f"{ours.figure('log loss'):.4f}, {peer.figure('log loss'):.4f} |"
        )


def memory(folder: Path) -> None:
    small, large = (replay(table(folder, rows)).megabytes for rows in (1_000_000, 10_000_000))
    print("| Peak memory, MB | 1 million rows | 10 million rows | ratio | target |")
    print("|---|---|---|---|---|")
    print(f"| `replay` of CSV | {small:.0f} | {large:.0f} | {large / small:.2f} | flat |")


def start_up(folder: Path) -> None:
    path = table(folder, 1000)
    print("| Start-up, median of 7 | ours, s | target, s |")
    print("|---|---|---|")
    for name, job, target in [
        ("`--help`", lambda: run(PROGRAM, "--help"), 0.3),
        ("a warm `replay` of 1,000 rows", lambda: replay(path), 2),
    ]:
        print(f"| {name} | {statistics.median(job().seconds for _ in range(7)):.2f} | {target} |")


def main() -> None:
    parts = {"speed": speed, "memory": memory, "start-up": start_up}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=parts)
    part = parts[parser.parse_args().part]
    with tempfile.TemporaryDirectory() as folder:
        replay(table(Path(folder), 1000))  # compiles the step, if it is not in the cache
        part(Path(folder))


if __name__ == "__main__":
    main()
