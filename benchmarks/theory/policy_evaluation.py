"""`PolicyEvaluation` on textbook tasks, beside TD(0) and LSTD on the same transitions.

    python -m benchmarks.theory.policy_evaluation

The error is that of the values, relative to their size, with each state weighted by its visits.
TD(0) gets the best of its stepsizes in hindsight. Gymnasium's tasks follow a random policy.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from nasa_stream import problems

SEEDS = range(3)
STEPSIZES = np.array([0.003, 0.01, 0.03, 0.1, 0.3, 0.6])


class Task(NamedTuple):
    """`outcomes[state]` lists (probability, next state or None, reward)."""

    outcomes: list
    starts: list
    discount: float
    features: np.ndarray | None = None


def walk(states=19, reach=1, features=None):
    """Sutton and Barto's random walk: −1 off the left end, and +1 off the right."""

    def outcome(to):
        inside = 0 <= to < states
        return 0.5 / reach, to if inside else None, 0.0 if inside else np.sign(to)

    jumps = [jump for jump in range(-reach, reach + 1) if jump]
    outcomes = [[outcome(state + jump) for jump in jumps] for state in range(states)]
    return Task(outcomes, [states // 2], 1.0, features)


def boyan():
    """Boyan's chain: 13 states, with 4 features that interpolate."""
    outcomes = [[(1.0, None, 0.0)], [(1.0, 0, -2.0)]]
    outcomes += [[(0.5, state - 1, -3.0), (0.5, state - 2, -3.0)] for state in range(2, 13)]
    features = np.maximum(0, 1 - np.abs(np.arange(13)[:, None] / 4 - np.arange(4)))
    return Task(outcomes, [12], 1.0, features)


def gymnasium_task(name, discount=0.99):
    import gymnasium

    world = gymnasium.make(name).unwrapped
    outcomes = [
        [
            (chance / len(actions), None if done else int(to), float(reward))
            for results in actions.values()
            for chance, to, reward, done in results
        ]
        for _, actions in sorted(world.P.items())
    ]
    return Task(outcomes, np.flatnonzero(world.initial_state_distrib).tolist(), discount)


TASKS = {
    "Random walk, 19 states": walk,
    "… 1,000 states in 10 groups": partial(walk, 1000, 100, np.eye(10).repeat(100, axis=0)),
    "… 1,500 states": partial(walk, 1500, 150),
    "Boyan's chain": boyan,
    "FrozenLake": partial(gymnasium_task, "FrozenLake-v1"),
    "FrozenLake, 8×8": partial(gymnasium_task, "FrozenLake8x8-v1"),
    "CliffWalking": partial(gymnasium_task, "CliffWalking-v1"),
    "Taxi": partial(gymnasium_task, "Taxi-v4"),
}


def bellman_equation(task):
    system, rewards = np.eye(len(task.outcomes)), np.zeros(len(task.outcomes))
    for state, outcomes in enumerate(task.outcomes):
        for chance, to, reward in outcomes:
            rewards[state] += chance * reward
            if to is not None:
                system[state, to] -= task.discount * chance
    return system, rewards


def exact_values(task):
    return np.linalg.solve(*bellman_equation(task))


def distance(task, weights, visits):
    """From the weights to TD's exact fixed point, leaving out states that never came."""
    if task.features is None:
        return np.linalg.norm((weights - exact_values(task))[visits > 0])
    (system, rewards), sketch = bellman_equation(task), task.features.T * visits
    best = np.linalg.solve(sketch @ system @ task.features, sketch @ rewards)
    return np.linalg.norm(weights - best)


def transitions(task, seed, count):
    rng, state = np.random.default_rng(seed), None
    thresholds = [np.cumsum([o[0] for o in outcomes])[:-1] for outcomes in task.outcomes]
    for chance in rng.random(count):
        state = int(rng.choice(task.starts)) if state is None else state
        _, to, reward = task.outcomes[state][thresholds[state].searchsorted(chance)]
        yield {"state": state, "reward": reward, "next_state": to}
        state = to


def peers(task, events):
    """The values of LSTD, and those of TD(0) for each stepsize."""
    states = len(task.outcomes)
    table = np.eye(states) if task.features is None else task.features
    system, rewards = np.zeros((states, states)), np.zeros(states)
    td, active = np.zeros((table.shape[1], len(STEPSIZES))), list(map(np.flatnonzero, table))
    for state, reward, to in map(dict.values, events):
        system[state, state] += 1
        rewards[state] += reward
        here = table[state, active[state]]
        error = reward - here @ td[active[state]]
        if to is not None:
            system[state, to] -= task.discount
            error += task.discount * table[to, active[to]] @ td[active[to]]
        td[active[state]] += np.outer(here, STEPSIZES * error)
    if task.features is not None:
        system, rewards = table.T @ system @ table, table.T @ rewards
    return table @ np.linalg.solve(system + 1e-8 * np.eye(len(system)), rewards), (table @ td).T


def errors(task, seed, count=30_000):
    events, exact = list(transitions(task, seed, count)), exact_values(task)
    model = problems.PolicyEvaluation(len(exact), task.discount, task.features)
    for event in events:
        model.step(event)
    visits = np.bincount([event["state"] for event in events], minlength=len(exact))

    def error(values):
        return np.sqrt(visits @ (values - exact) ** 2 / (visits @ exact**2))

    lstd, td = peers(task, events)
    return {
        "Ours": error(model.values),
        "LSTD": error(lstd),
        "TD(0)": np.array([error(values) for values in td]),
        "Certificate ÷ distance": model.certificate / distance(task, model.x, visits),
    }


def main():
    print("| Task | Ours | LSTD | TD(0) | Certificate ÷ distance |\n|---|--:|--:|--:|--:|")
    for name, build in TASKS.items():
        task = build()
        runs = [errors(task, seed) for seed in SEEDS]
        means = [np.mean([run[key] for run in runs], axis=0).min() for key in runs[0]]
        print(f"| {name} |", *(f"{mean:.2g} |" for mean in means), flush=True)


if __name__ == "__main__":
    main()
