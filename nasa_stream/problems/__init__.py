"""Nested problems that are not supervised learning. Each learns from events, one step an event."""

from nasa_stream.problems.low_rank import LowRank
from nasa_stream.problems.policy_evaluation import PolicyEvaluation
from nasa_stream.problems.portfolio import Portfolio
from nasa_stream.problems.variational_inequality import VariationalInequality

__all__ = ["BY_NAME", "LowRank", "PolicyEvaluation", "Portfolio", "VariationalInequality"]

BY_NAME = {
    "low_rank": LowRank,
    "policy_evaluation": PolicyEvaluation,
    "portfolio": Portfolio,
    "variational_inequality": VariationalInequality,
}
