"""A stream gives the same bits sample by sample, in any blocks, and across saves and restores."""

import math
import pickle

import numpy as np
import pytest

from nasa_stream import (
    NASAClassifier,
    NASAMulticlassClassifier,
    NASARegressor,
    objectives,
    schedules,
    sets,
)
from nasa_stream.learners.features import as_numbers
from tests.learners.released_learners import Unbiased
from tests.learners.synthetic import block

MODELS = {
    "plain": NASAClassifier(),
    "named": NASAClassifier("f1", positive_class=1, max_correlated=3),
    "blind": NASAClassifier(objectives.Parity("shop=s0", blind=True), delay=20),
    "evicting": NASARegressor(max_features=30, evict=True, max_correlated=6),
    "full": NASARegressor("huber", max_features=30, memory=50),
    "late": NASARegressor(delay=30, tau=schedules.Diminishing()),
    "own": NASARegressor(Unbiased(), sets.Box(-0.5, 0.5)),
    "curved": NASARegressor(nonlinear=True, max_features=40, evict=True),
    "paper": NASARegressor(constraint=sets.Simplex(), beta=50.0, tau=0.1),
    "shifted": NASAClassifier(constraint=sets.Box(0.1, 1), beta=5.0, max_features=30, evict=True),
    "classes": NASAMulticlassClassifier(max_features=30, evict=True),
    "macro": NASAMulticlassClassifier("macro_f1", nonlinear=True),
    "recall": NASAClassifier(objectives.Recall(false_positive_rate=0.1)),
    "bounded classes": NASAMulticlassClassifier(constraint=sets.Simplex(), tau=0.3, delay=5),
}


def events(model, seed, count=600):
    """With categories, IDs, gaps, a change, no labels, zero weights, and all that is refused."""
    rng = np.random.default_rng(seed)
    for k in range(count):
        a, b = rng.normal(size=2).tolist()
        x = {"a": a, "b": b if rng.random() < 0.9 else None, "shop": f"s{rng.integers(3)}"}
        if rng.random() < 0.2:
            x["id"] = f"u{rng.integers(k // 4 + 1)}"
        y = (3 * a if k < 450 else -3 * a) + abs(b) + rng.normal()
        if isinstance(model, NASAClassifier):
            y = int(y > 0)
        elif isinstance(model, NASAMulticlassClassifier):
            y = f"c{int(min(abs(y), k / 100 + 1))}"
        w = rng.choice([1.0, 0.0, 2.5, -1.0], p=[0.8, 0.05, 0.13, 0.02]).item()
        if (odd := rng.random()) < 0.03 or k == seed:
            x |= {"new": f"n{k}", "a": math.inf}
            y = "unheard of" if isinstance(y, str) else y
        yield x, None if odd > 0.95 else [] if odd > 0.93 else y, w


def rows_of(trace):
    arrays = [
        "steps",
        "parameters",
        "intercept",
        "gradient",
        "inner",
        "certificate",
        "drift",
        "fill",
        "means",
    ]
    for i in range(len(trace.steps)):
        numbers = [getattr(trace, field)[i].tolist() for field in arrays]
        yield trace.names, trace.classes, trace.units, trace.filled, trace.drifting.get(i), numbers


def one_by_one(model, stream, every):
    """The scores, or the reason for a refusal, and the traces."""
    answers, traced = [], []
    for x, y, w in stream:
        before = model.get_state()
        try:
            score = model.decision_one(x) if y is None else model.step(x, y, w)
        except ValueError as error:
            answers.append(str(error))
        else:
            answers.append(list(score.values()) if isinstance(score, dict) else [score])
        if y is None or isinstance(answers[-1], str):
            assert model.get_state() == before
        elif model.k % every == 0:
            traced += rows_of(model.trace())
    return answers, traced


@pytest.mark.parametrize(("seed", "every", "longest"), [(0, 1, 12), (1, 7, 300)])
@pytest.mark.parametrize("name", MODELS)
def test_scores_traces_and_state_are_those_of_single_steps(name, seed, every, longest):
    single, model, rng = MODELS[name].clone(), MODELS[name].clone(), np.random.default_rng(seed)
    stream = list(events(model, seed))
    dicts, y, w = zip(*stream, strict=True)
    samples, answers, traced = block(dicts), [], []
    while (done := len(answers)) < len(y):
        rows = np.arange(done, min(done + rng.integers(1, longest), len(y)))
        scores, traces, error = model.step_block(samples, y, np.array(w), rows, every)
        answers += [[v for v in np.ravel(row).tolist() if v > -math.inf] for row in scores]
        answers += [str(error)] if error else []
        traced += [row for trace in traces for row in rows_of(trace)]
        if (luck := rng.random()) < 0.1:
            model = pickle.loads(pickle.dumps(model))
        elif luck < 0.2:
            state, model = model.get_state(), model.clone()
            model.set_state(state)

    expected, expected_traces = one_by_one(single, stream, every)
    assert answers == expected
    assert traced == expected_traces
    assert model.get_state() == single.get_state()
    assert 10 < sum(isinstance(answer, str) for answer in answers) < 200


def test_a_stepsize_that_fails_ends_a_block_at_its_own_sample():
    model = NASARegressor(tau=lambda k: 0.5 if k <= 20 else 2.0)
    steps = model.step_block(block({"a": k} for k in range(50)), np.arange(50.0))
    assert len(steps.scores) == model.k == 20
    assert "tau(21)" in str(steps.error)


@pytest.mark.parametrize("keys", ["ab", ["a", "b", "a=x"]])
def test_values_may_switch_between_strings_numbers_and_gaps(keys):
    rng, given, spelt_out = np.random.default_rng(0), NASARegressor(), NASARegressor()
    values = ["x", "y", "3", np.str_("3"), "", 3, 2.5, True, np.float32(0.1), None, math.nan]
    x = dict.fromkeys(keys, "x")
    for _ in range(3000):
        x, y = x | {keys[rng.integers(len(keys))]: values[rng.integers(len(values))]}, rng.normal()
        assert given.predict_one(x) == given.step(x, y) == spelt_out.step(as_numbers(x), y)
    assert given.get_state() == spelt_out.get_state()
