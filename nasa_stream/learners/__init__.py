"""river estimators that take one NASA step for each sample."""

from nasa_stream.learners.classifier import NASAClassifier
from nasa_stream.learners.features import TooManyFeatures
from nasa_stream.learners.multiclass import NASAMulticlassClassifier
from nasa_stream.learners.regressor import NASARegressor

__all__ = ["NASAClassifier", "NASAMulticlassClassifier", "NASARegressor", "TooManyFeatures"]
