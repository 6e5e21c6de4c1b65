"""What a learner minimises."""

from nasa_stream.learners.objectives.base import CompiledObjective, Objective
from nasa_stream.learners.objectives.fbeta import FBeta
from nasa_stream.learners.objectives.huber import Huber
from nasa_stream.learners.objectives.parity import Parity
from nasa_stream.learners.objectives.quantile import Quantile
from nasa_stream.learners.objectives.recall import Recall

__all__ = ["CompiledObjective", "FBeta", "Huber", "Objective", "Parity", "Quantile", "Recall"]
