"""What a learner minimises."""

from nasa_stream.learners.objectives.base import Objective
from nasa_stream.learners.objectives.fbeta import FBeta
from nasa_stream.learners.objectives.huber import Huber
from nasa_stream.learners.objectives.parity import Parity

__all__ = ["FBeta", "Huber", "Objective", "Parity"]
