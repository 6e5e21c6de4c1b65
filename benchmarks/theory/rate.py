"""The paper's rate reproduced, and NASA beside the methods that it is compared with.

    python -m benchmarks.theory.rate [--plot docs/rate.png]

It prints Markdown tables and takes over two minutes of one core. `methods` has the problem.
"""

import argparse
import functools

import numpy as np
from scipy import optimize, stats

from benchmarks.theory import methods
from nasa_stream import schedules

DATA = methods.population()
BOUNDS = {"unconstrained": np.inf, "box": 0.3}
HORIZONS = [round(10**power) for power in np.arange(2, 6.1, 0.5)]
DECADES = HORIZONS[::2]
BETA = schedules.lipschitz_beta(methods.INNER_LIPSCHITZ, methods.OUTER_GRADIENT_LIPSCHITZ)
THEOREMS = {"NASA": (methods.NASA, BETA), "ASA": (methods.ASA, 1.0)}
RIVALS = {
    "NASA, tuned": methods.NASA,
    "SCGD, tuned": methods.SCGD,
    "Accelerated SCGD, tuned": methods.ACCELERATED_SCGD,
    "Plug-in SGD, tuned": methods.PLUG_IN,
}
V, STATIONARITY, OBJECTIVE = range(3)  # the columns of a measure


@functools.cache
def streams(steps, tuning=False):
    """The samples of all runs of this length, the same for every method. Tuning has its own."""
    count = np.clip(200_000 // steps, 1 if tuning else 12, 20 if tuning else 200)
    rng = np.random.default_rng([steps, tuning])
    return rng.integers(methods.POPULATION, size=(count, steps), dtype=np.int16)


def measures(method, bound, steps, rate, share, tuning=False):
    """One row for each run."""
    runs = streams(steps, tuning)
    return np.array([methods.run(method, DATA, draws, bound, rate, share)[0] for draws in runs])


@functools.cache
def as_in_the_paper(name, bound, steps):
    method, beta = THEOREMS[name]
    tau = schedules.Horizon(steps)(1)
    return measures(method, bound, steps, tau / beta, tau)


def slope(horizons, values):
    """The least-squares slope on log-log axes, and half the width of its 95% interval."""
    fit = stats.linregress(np.log(horizons), np.log(values))
    return fit.slope, fit.stderr * stats.t.ppf(0.975, len(values) - 2)


def tuned(method, bound):
    """Measures for each decade, at the (rate, share) that no doubling or halving improves."""
    at = (-3, -1)  # powers of two; each decade's search starts near the last one's best
    moves = [(0, 0), (1, 0), (-1, 0)] + [(0, 1), (0, -1)] * (method != methods.PLUG_IN)
    for steps in DECADES:

        @functools.cache
        def cost(at, steps=steps):
            rows = measures(method, bound, steps, 2.0 ** at[0], 2.0 ** at[1], tuning=True)
            return rows[:, OBJECTIVE].mean()  # not the gradient, which saturating tanh also kills

        while (best := min(((at[0] + i, min(at[1] + j, 0)) for i, j in moves), key=cost)) != at:
            at = best
        yield measures(method, bound, steps, 2.0 ** at[0], 2.0 ** at[1])
        at = at[0] - 2, at[1] - 1


def objective(x):
    return methods.measure(DATA, x, x, np.inf)[OBJECTIVE]


def least_objective(bound):
    x0, box = np.zeros(methods.COLUMNS), optimize.Bounds(-bound, bound)
    return optimize.minimize(objective, x0, bounds=box, tol=1e-14).fun


def print_table(title, horizons, curves):
    """Each curve holds, for each horizon, one value for each run."""
    header = " | ".join(f"N = 1e{np.log10(steps):.0f}" for steps in DECADES)
    print(f"\n| {title} | {header} | Slope |\n|---|" + "--:|" * (len(DECADES) + 1))
    for (name, case), curve in curves.items():
        means = dict(zip(horizons, map(np.mean, curve), strict=True))
        cells = " | ".join(f"{means[steps]:.2e}" for steps in DECADES)
        fitted, error = slope(horizons, list(means.values()))
        print(f"| {name}, {case} | {cells} | {fitted:.3f} ± {error:.3f} |")
    error = max(stats.sem(runs) / runs.mean() for curve in curves.values() for runs in curve)
    print(f"\nThe largest standard error of a cell is {error:.0%}.", flush=True)


def plot(path, theory, comparison):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12, 4), layout="constrained")
    first, *others = figure.subplots(1, 3)
    for (name, case), curve in theory.items():
        first.plot(HORIZONS, list(map(np.mean, curve)), "o-", ms=4, label=f"{name}, {case}")
    first.plot(HORIZONS, np.array(HORIZONS) ** -0.5, "k:", label="1/√N")
    first.set(title="With the paper's parameters", ylabel="E[V(x$^R$, z$^R$)]")
    for axes, case in zip(others, BOUNDS, strict=True):
        names = [name for name, its_case in comparison if its_case == case]
        for name, marker in zip(names, "osv^x", strict=True):
            axes.plot(
                DECADES, list(map(np.mean, comparison[name, case])), marker=marker, label=name
            )
        axes.set(title=f"On the same samples, {case}", ylabel="E‖Π(x$^R$ − ∇F) − x$^R$‖²")
    for axes in figure.axes:
        axes.set(xscale="log", yscale="log", xlabel="N, the number of samples")
        axes.grid(alpha=0.3)
        axes.legend(fontsize=8)
    figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--plot", metavar="FILE", help="draw the curves to this image")
    path = parser.parse_args().plot

    theory = {
        (name, case): [as_in_the_paper(name, bound, steps)[:, V] for steps in HORIZONS]
        for name in THEOREMS
        for case, bound in BOUNDS.items()
    }
    print_table("E[V]", HORIZONS, theory)

    stationarity, excess = {}, {}
    for case, bound in BOUNDS.items():
        curves = {"NASA, Theorem 2(c)": [as_in_the_paper("NASA", bound, n) for n in DECADES]}
        curves |= {name: list(tuned(method, bound)) for name, method in RIVALS.items()}
        for name, curve in curves.items():
            stationarity[name, case] = [rows[:, STATIONARITY] for rows in curve]
            excess[name, case] = [rows[:, OBJECTIVE] - least_objective(bound) for rows in curve]
    print_table("E‖Π(x − ∇F) − x‖²", DECADES, stationarity)
    print_table("E[F] − F*", DECADES, excess)
    if path:
        plot(path, theory, stationarity)


if __name__ == "__main__":
    main()
