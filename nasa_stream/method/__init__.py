"""The paper: the step, its solvers, stepsizes and convex sets."""
