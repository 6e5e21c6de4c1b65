"""A linear score learned by NASA, in the units of its features.

`engine.Engine` owns the arrays of `tables`, and `update.learn` takes one step on them.
"""
