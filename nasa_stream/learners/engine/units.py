"""The derived features of a nonlinear model: ramps for curves, and hinges for interactions.

Each is min(max(offset + Σ factor·input, 0), cap) of up to three features, placed by their means and
standard deviations. When those have moved too far, the units that read them are placed anew.
"""

import math
import random
from collections.abc import Collection, Hashable
from typing import Any

import numpy as np

from nasa_stream.blocks import Unit
from nasa_stream.learners.engine import tables
from nasa_stream.learners.engine.arrays import Arrays
from nasa_stream.learners.engine.tables import Table

RAMPS, RAMP_WIDTH = 5, 0.7  # for each number, side by side around its mean; in deviations
MOST_CURVES = 24  # numbers that get ramps: those with the largest effects
HINGES, HINGE_CAP = 64, 3.0
HINGE_SHIFT = 0.7  # the spread of the kinks around the mean, in deviations
COMMON = 0.1  # a feature is an input if it is not 0 at least this often
DISPLACED = 2.0  # a change of a deviation by this factor, or of a mean by this many halves of it

Plan = dict[Hashable, tuple[list[int], list[float], float, float]]  # inputs, factors, offset, cap


def displaced(arrays: Arrays) -> Table:
    """Which slots hold units whose inputs have moved away from them."""
    units, features = arrays.units, arrays.features
    ramps = units[units["cap"] == 1.0]
    middle, inputs = ramps[RAMPS // 2 :: RAMPS], ramps[::RAMPS]["inputs"][:, 0]
    was = 1.0 / (RAMP_WIDTH * middle["factors"][:, 0])
    centre = (0.5 - middle["offset"]) / middle["factors"][:, 0]
    now = np.sqrt(features["variance"][inputs])
    rescaled = (now > DISPLACED * was) | (was > DISPLACED * now)
    moved = inputs[rescaled | (abs(features["mean"][inputs] - centre) > DISPLACED / 2.0 * now)]
    found = np.zeros(arrays.rows, bool)
    found[units["slot"][np.isin(units["inputs"], moved).any(axis=1)]] = True
    return found


def plan(arrays: Arrays, spared: Collection[Hashable]) -> Plan:
    """The units that the model lacks. Features named in `spared` are no inputs."""
    names, features = [None, *arrays.index.slots], arrays.features[: arrays.rows]
    mean, deviation = features["mean"].tolist(), np.sqrt(features["variance"]).tolist()
    fit = (features["scale"] > 0) & (features["variance"] > 0) & (features["frequency"] > COMMON)
    fit &= (features["group"] != tables.UNITS) & (features["awake"] > 0)
    inputs = [j for j in np.flatnonzero(fit).tolist() if names[j] not in spared]
    effects = (abs(arrays.weights["x"][:, : arrays.rows]).sum(axis=0) * deviation).tolist()

    planned: Plan = {}
    is_ramp = arrays.units["cap"] == 1.0
    curved = set(arrays.units["inputs"][is_ramp, 0].tolist())
    numbers = [j for j in inputs if features["graded"][j] and j not in curved]
    for j in sorted(numbers, key=lambda j: -effects[j])[: MOST_CURVES - len(curved)]:
        factor = 1.0 / (RAMP_WIDTH * deviation[j])
        for i in range(RAMPS):
            offset = RAMPS / 2.0 - i - factor * mean[j]
            planned[f"ramp {i + 1} of {names[j]}"] = ([j], [factor], offset, 1.0)

    draw = random.Random(int(arrays["steps"])).random  # the one method whose numbers never change
    taken = {str(names[j]).split(" of ")[0] for j in arrays.units["slot"][~is_ramp].tolist()}
    for label in (f"hinge {i + 1}" for i in range(HINGES if len(inputs) > 1 else 0)):
        if label not in taken:
            chosen = sorted(sorted(inputs, key=lambda _: draw())[:3])
            direction = [_normal(draw) for _ in chosen]
            length = math.hypot(*direction)
            factors = [d / (length * deviation[j]) for d, j in zip(direction, chosen, strict=True)]
            at_mean = sum(f * mean[j] for f, j in zip(factors, chosen, strict=True))
            name = f"{label} of {', '.join(str(names[j]) for j in chosen)}"
            planned[name] = (chosen, factors, HINGE_SHIFT * _normal(draw) - at_mean, HINGE_CAP)
    return {name: unit for name, unit in planned.items() if name not in arrays.index.slots}


def install(arrays: Arrays, planned: Plan) -> None:
    """Write the planned units, which have been given their slots, into the tables."""
    added = np.zeros(len(planned), tables.UNIT)
    for unit, (name, (inputs, factors, offset, cap)) in zip(added, planned.items(), strict=True):
        unit["slot"], unit["offset"], unit["cap"] = arrays.index.slots[name], offset, cap
        unit["inputs"][: len(inputs)], unit["factors"][: len(inputs)] = inputs, factors
    arrays.features["group"][added["slot"]] = tables.UNITS
    arrays.features["seen"][added["slot"]] = arrays["steps"]  # it was not 0 before: it was not
    arrays.units = np.concatenate([arrays.units, added])
    arrays.model["n_units"] = len(arrays.units)


def by_name(arrays: Arrays) -> dict[Any, Unit]:
    names = [None, *arrays.index.slots]
    return {
        names[slot]: Unit(
            {names[j]: f for j, f in zip(inputs, factors.tolist(), strict=True) if j}, offset, cap
        )
        for slot, inputs, factors, offset, cap in arrays.units.tolist()
    }


def _normal(draw: Any) -> float:
    return math.sqrt(-2.0 * math.log(1.0 - draw())) * math.cos(2.0 * math.pi * draw())
