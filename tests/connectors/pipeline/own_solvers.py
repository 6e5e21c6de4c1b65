"""A user's own oracles, for `--model`: least squares on the events' `a` and `b`."""

import numpy as np

from nasa_stream import ASA, NASA


class Residual:
    def inner(self, x, event):
        a = np.array(event["a"], float)
        return np.array([a @ x - event["b"]]), a[None, :]

    def outer(self, u, event):
        return 2 * u


def gradient(x, event):
    a = np.array(event["a"], float)
    return 2 * (a @ x - event["b"]) * a


def nested(beta=None):
    return NASA(Residual(), [0.0, 0.0], beta=beta)


def plain(beta=None):
    return ASA(gradient, [0.0, 0.0], beta=beta)
