"""A score learned by NASA, in the units of its features.

`engine.Engine` owns the arrays of `tables`. `update.py` takes the default step on them, and
`paper.py` the paper's own.
"""
