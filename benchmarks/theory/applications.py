"""How well the four problems are solved with default settings, against exact answers.

    python -m benchmarks.theory.applications

Each function streams one seeded instance and returns its figures. The tests run them too.
"""

import cvxpy as cp
import numpy as np
from river import datasets

from nasa_stream import problems, sets

SEEDS = range(3)

# Baird's counterexample: 7 states, 8 weights, no rewards, and every transition leads to state 6.
BAIRD_FEATURES = np.c_[np.diag([2, 2, 2, 2, 2, 2, 1.0]), [1, 1, 1, 1, 1, 1, 2]]
BAIRD_START = np.array([1, 1, 1, 1, 1, 1, 10, 1.0])
BAIRD_DISCOUNT = 0.99


def inequality(seed, events=100_000):
    """An affine H with an indefinite symmetric part on [−1, 1]⁵, noise 0.1 on every number."""
    rng = np.random.default_rng(seed)
    twist = rng.normal(size=(5, 5))
    A = -np.diag([2, 1.5, 1, 1, -0.3]) + (twist - twist.T) / 2
    b = rng.normal(size=5)
    model = problems.VariationalInequality(sets.Box(-1, 1))
    for noise in rng.normal(0, 0.1, (events, 6, 5)):
        model.step({"A": A + noise[:5], "b": b + noise[5]})
    h = A @ model.x + b
    towards = np.clip(model.x + h, -1, 1) - model.x
    return {
        "natural residual": np.linalg.norm(towards),
        "gap": h @ towards - towards @ towards / 2,
        "gap as the model reports it": model.gap,
    }


def chain(seed, events=100_000, states=10, rank=None):
    """One trajectory of a random chain, γ = 0.9. `rank` features, if given, span its values."""
    rng = np.random.default_rng(seed)
    P, rewards = rng.dirichlet(np.ones(states), states), rng.random(states)
    exact = np.linalg.solve(np.eye(states) - 0.9 * P, rewards)
    if rank is None:
        model = problems.PolicyEvaluation(states)
    else:
        features = np.linalg.qr(np.c_[exact, rng.normal(size=(states, rank - 1))]).Q
        model = problems.PolicyEvaluation(features=features, sketch=3 * rank)
    thresholds, state = P.cumsum(axis=1)[:, :-1], 0
    for chance, noise in zip(rng.random(events), rng.normal(0, 0.1, events), strict=True):
        following = int(thresholds[state].searchsorted(chance))
        model.step({"state": state, "reward": rewards[state] + noise, "next_state": following})
        state = following
    return {"largest relative error of a value": np.abs(model.values / exact - 1).max()}


def bellman_residual(weights):
    values = BAIRD_FEATURES @ weights
    return np.linalg.norm(values - BAIRD_DISCOUNT * values[6])


def baird(seed, events=10_000):
    """Baird's counterexample, beside TD(0) at a stepsize of 0.01 on the same transitions."""
    model = problems.PolicyEvaluation(
        discount=BAIRD_DISCOUNT, features=BAIRD_FEATURES, x0=BAIRD_START
    )
    td = BAIRD_START.copy()
    for state in np.random.default_rng(seed).integers(7, size=events):
        model.step({"state": state, "reward": 0.0, "next_state": 6})
        error = (BAIRD_DISCOUNT * BAIRD_FEATURES[6] - BAIRD_FEATURES[state]) @ td
        td += 0.01 * error * BAIRD_FEATURES[state]
    first = bellman_residual(BAIRD_START)
    return {
        "Bellman residual ÷ first": bellman_residual(model.x) / first,
        "the same for TD(0)": bellman_residual(td) / first,
    }


def low_rank(seed, events=20_000, entries=False, loss="frobenius"):
    """Rank 2 for an 8×6 matrix of full rank, noise 1 on every entry."""
    rng = np.random.default_rng(seed)
    mean = rng.normal(size=(8, 2)) @ rng.normal(size=(2, 6)) + rng.normal(0, 0.3, (8, 6))
    model = problems.LowRank(2, shape=mean.shape, loss=loss)
    for _ in range(events):
        if entries:
            row, column = divmod(rng.integers(mean.size), 6)
            model.step({"row": row, "column": column, "value": rng.normal(mean[row, column])})
        else:
            model.step({"matrix": rng.normal(mean)})
    best = np.linalg.norm(np.linalg.svd(mean).S[2:])
    return {"error ÷ truncated SVD's": np.linalg.norm(mean - model.matrix) / best}


def portfolio(seed, events=100_000, risk_aversion=1.0):
    """Days drawn at random from river's SP500Stocks."""
    days = [day for day, _ in datasets.SP500Stocks()]
    model = problems.Portfolio(risk_aversion)
    for day in np.random.default_rng(seed).integers(len(days), size=events):
        model.step(days[day])
    returns = np.array([[day[asset] for asset in model.weights] for day in days])
    x = cp.Variable(returns.shape[1], nonneg=True)
    variance = cp.quad_form(x, np.cov(returns.T, bias=True))
    utility = returns.mean(axis=0) @ x - risk_aversion * variance
    best = cp.Problem(cp.Maximize(utility), [cp.sum(x) == 1]).solve()
    x.value = np.full(x.size, 1 / x.size)
    equal = utility.value
    x.value = model.x
    return {"share of the gap closed": (utility.value - equal) / (best - equal)}


RUNS = {
    "Variational inequality": (inequality, {}),
    "Chain of 10 states": (chain, {}),
    "Chain of 30 states": (chain, {"states": 30}),
    "Chain of 50 states, 5 features, sketch of 15": (chain, {"states": 50, "rank": 5}),
    "Baird's counterexample": (baird, {}),
    "Low rank, whole matrices": (low_rank, {}),
    "Low rank, whole matrices, Huber": (low_rank, {"loss": "huber"}),
    "Low rank, single entries": (low_rank, {"entries": True}),
    "Low rank, single entries, Huber": (low_rank, {"entries": True, "loss": "huber"}),
    "Portfolio, risk aversion 1": (portfolio, {}),
    "Portfolio, risk aversion 0.05": (portfolio, {"risk_aversion": 0.05}),
}


def main():
    print("| Problem | Events | Figure | Least | Median | Most |\n|---|--:|---|--:|--:|--:|")
    for name, (run, settings) in RUNS.items():
        results = [run(seed, **settings) for seed in SEEDS]
        for figure in results[0]:
            spread = np.percentile([result[figure] for result in results], [0, 50, 100])
            cells = " | ".join(f"{value:.{4 if 0.5 < value < 2 else 2}g}" for value in spread)
            print(f"| {name} | {run.__defaults__[0]:,} | {figure} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
