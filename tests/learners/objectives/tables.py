"""Real tables from river and scikit-learn, as a matrix and labels."""

import functools

import numpy as np
import pandas as pd
from river import datasets
from sklearn import datasets as bundled


@functools.cache
def table(name):
    if name == "diabetes":
        return bundled.load_diabetes(return_X_y=True, scaled=False)
    rows, y = zip(*getattr(datasets, name)().take(20_000), strict=True)
    return pd.DataFrame(rows).to_numpy(float), np.array(y)
