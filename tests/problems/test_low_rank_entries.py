"""`LowRank` on single entries: it fills a table in, without fitting its noise."""

import numpy as np
import pytest
from river import reco

from nasa_stream import problems


def learned(model, entries):
    for row, column, value in entries:
        model.step({"row": row, "column": column, "value": value})
    return model


def sampled(table, count, noise, seed=0):
    rng = np.random.default_rng(seed)
    rows, columns = rng.integers(table.shape, size=(count, 2)).T
    return list(zip(rows, columns, rng.normal(table[rows, columns], noise), strict=True))


def error(model, table):
    return np.sqrt(np.mean((model.matrix - table) ** 2))


_LEFT, _RIGHT = np.random.default_rng(1).normal(size=(2, 2, 60))
TABLE = _LEFT.T @ _RIGHT


@pytest.mark.parametrize(("unit", "level"), [(1, 0), (1e-8, 0), (1e8, 0), (1, 1000)])
def test_entries_that_never_came_are_filled_in_at_any_scale(unit, level):
    table = unit * TABLE + level
    model = learned(problems.LowRank(3, table.shape), sampled(table, 2500, 0.1 * unit))
    assert error(model, table) < 0.08 * unit


def test_sparse_noisy_ratings_are_not_overfitted():
    table = 3.5 + 0.4 * (_LEFT[0][:, None] + _RIGHT[0])
    entries, peer = sampled(table, 1200, noise=0.9), reco.BiasedMF(seed=0)
    for entry in entries:
        peer.learn_one(*entry)
    peers = [peer.predict_one(*at) - value for at, value in np.ndenumerate(table)]
    assert error(learned(problems.LowRank(10, table.shape), entries), table) < np.std(peers)


def test_a_record_holds_the_factors_whose_product_predicts_for_a_new_row_too():
    model = learned(problems.LowRank(2, (61, 200)), sampled(TABLE + 5, 600, 0.1))
    parameters, intercept = model.snapshot()[:2]
    assert (len(parameters), intercept) == (2 * 261, 0)
    for row, column in [(0, 0), (60, 3), (60, 199)]:
        read = sum(parameters[f"U.{row}.{j}"] * parameters[f"V.{column}.{j}"] for j in range(2))
        assert read == pytest.approx(model.predict(row, column))
        assert read == pytest.approx(model.matrix[row, column])
    assert model.predict(60, 199) == pytest.approx(5, abs=0.5)


def test_inner_holds_the_residuals_of_a_small_table():
    model = learned(problems.LowRank(1, (2, 2)), [(0, 0, 1), (1, 1, 2), (0, 1, -4), (0, 0, 3)])
    residuals = ([[2, -4], [0, 2]] - model.matrix) * [[1, 1], [0, 1]]
    np.testing.assert_allclose(model.snapshot().inner, residuals.ravel(), atol=1e-12)


def test_the_fit_does_not_depend_on_how_often_an_entry_comes():
    table = np.random.default_rng(0).normal(size=(4, 3))
    entries = [(*at, value) for at, value in np.ndenumerate(table)]
    model = learned(problems.LowRank(1, table.shape), (entries + entries[:1] * 10) * 300)
    left, sizes, right = np.linalg.svd(table)
    np.testing.assert_allclose(model.matrix, sizes[0] * np.outer(left[:, 0], right[0]), atol=0.03)
    assert model.certificate < 0.01


@pytest.mark.parametrize("at", [0, 2000])
def test_huber_resists_a_wild_entry(at):
    entries = sampled(TABLE, 3000, 0.1)
    entries.insert(at, (3, 3, 1e6))
    model = learned(problems.LowRank(2, TABLE.shape, loss="huber", delta=0.3), entries)
    assert error(model, TABLE) < 0.08


@pytest.mark.parametrize("first", [0.0, 1e-12])
def test_first_values_of_another_scale_do_no_harm(first):
    model = learned(problems.LowRank(1, (2, 2), tau=0.1), [(0, 0, first)] * 50)
    learned(model, [(0, 0, 1), (0, 1, 2), (1, 0, 3)] * 300)
    np.testing.assert_allclose(model.matrix, [[1, 2], [3, 6]], atol=0.01)


def test_the_factors_stay_within_their_bound():
    model = learned(problems.LowRank(1, (2, 2), bound=2), [(0, 0, 9), (0, 1, 9), (1, 0, 9)] * 20)
    assert np.abs(model.factors).max() <= 2
    np.testing.assert_allclose(model.matrix, 4)


def test_whole_matrices_and_entries_may_be_mixed():
    table, model = np.outer([1, 2], [3, 1, 2]), problems.LowRank(1)
    for _ in range(300):
        model.step({"matrix": table})
    for _ in range(5):
        learned(model, [(0, 0, 3)]).step({"matrix": table})
        np.testing.assert_allclose(model.matrix, table, atol=0.01)
    assert model.k == 310
