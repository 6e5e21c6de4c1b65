"""Algorithms 1 and 2 of Ghadimi, Ruszczyński and Wang, for a user's own oracles."""

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from nasa_stream.method.oracles import NestedProblem, as_vector, call_inner, call_outer
from nasa_stream.method.solver import Solver, Tau
from nasa_stream.method.step import Vector, average, descend, move


class NASA(Solver):
    """Nested Averaged Stochastic Approximation: min f(g(x)) over a convex set, from samples.

    Parameters
    ----------
    problem
        An object with `inner(x, sample) -> (G, J)` and `outer(u, sample) -> s`: unbiased
        estimates of g(x), of its m×n Jacobian (an array, or a function v → Jᵀv), and of ∇f(u).
    x0
        The first point. It is projected onto the set.
    constraint
        One of `sets`, any object with `project(v)`, or None.
    a, b
        How fast z and u average, relative to τ.
    beta
        A number gives the paper's method. None adapts one β for each coordinate from the past,
        and limits a sample that is wildly larger than those before it.
    tau
        One of `schedules`, a function k → τ_k, or a constant. By default `Diminishing()`.
    z0, u0
        The first averages. By default z⁰ is 0, and u⁰ is the first G.
    seed
        For the random index of `output`, and nothing else.

    Attributes
    ----------
    x, z, u
        The point, the estimate of ∇F(x), and the estimate of g(x).
    k
        The number of steps taken.
    output
        (R, x^R, z^R, u^R) as fields `k, x, z, u`, for the random index R of Theorem 2(b).

    Examples
    --------
    The x for which E[A]x = 1. Least squares on the samples themselves would find 0.4.

    >>> import numpy as np
    >>> from nasa_stream import NASA, sets

    >>> class Residual:
    ...     def inner(self, x, A):
    ...         return A @ x - 1, A
    ...     def outer(self, u, A):
    ...         return 2 * u

    >>> solver = NASA(Residual(), x0=[0.0], constraint=sets.Box(-1, 1))
    >>> for A in np.random.default_rng(0).normal(2, 1, size=(5000, 1, 1)):
    ...     solver.step(A)
    >>> solver.x.round(1)
    array([0.5])
    """

    def __init__(
        self,
        problem: NestedProblem,
        x0: ArrayLike,
        constraint: Any = None,
        a: float = 1.0,
        b: float = 1.0,
        beta: float | None = None,
        tau: Tau = None,
        z0: ArrayLike | None = None,
        u0: ArrayLike | None = None,
        seed: int | None = None,
    ) -> None:
        if not all(callable(getattr(problem, name, None)) for name in ("inner", "outer")):
            raise TypeError("a problem needs the methods inner(x, sample) and outer(u, sample)")
        super().__init__(x0, constraint, a, b, beta, tau, z0, u0, seed)
        self.problem = problem

    def step(self, sample: Any, outer_sample: Any = None) -> None:
        """Take steps 1 and 2 of Algorithm 1. If this raises, the solver is as it was.

        Parameters
        ----------
        sample
            Anything that the oracles understand.
        outer_sample
            A second, independent sample, which `outer` then gets in place of the first.
            Give one if the outer function is random too: s and J must be independent.
        """
        tau, beta, path = self._coefficients()
        peaks = self._copy_of_peaks()  # the default β limits outliers; a numeric β has no peaks

        # Step 1
        y = self._project(descend(self.x, self.z, beta), beta)  # Π(x − z/β)
        x = move(self.x, y, tau)  # x + τ(y − x)

        # Step 2: G and J at the new x, s at the old u
        G, J_transposed = call_inner(self.problem, x, sample, m=len(self.u) or None)
        u = self.u if len(self.u) else G
        if peaks:
            u, G = peaks.limit_inner(u, G, path, self.k)
        s = call_outer(self.problem, u, sample if outer_sample is None else outer_sample)
        z, gradient = self.z, J_transposed(s)
        if peaks:
            self._check_finite(gradient)
            peaks.read_value(s, u, self.k)
            z, gradient = peaks.limit_gradient(z, gradient, path, self._set)
        z = average(z, gradient, self.a * tau)  # (1 − aτ)z + aτ Jᵀs
        u = average(u, G, self.b * tau)  # (1 − bτ)u + bτ G

        # Step 3
        self._accept(x, z, u, tau, path, peaks)


class ASA(Solver):
    """Averaged Stochastic Approximation: min f(x) over a convex set, from sampled gradients.

    Parameters
    ----------
    gradient
        A function `(x, sample) -> s`: an unbiased estimate of ∇f(x).
    x0, constraint, a, beta, tau, z0, seed
        As for `NASA`, whose attributes it has too.

    Examples
    --------
    >>> import numpy as np
    >>> from nasa_stream import ASA, sets

    >>> solver = ASA(lambda x, point: x - point, x0=[0, 0], constraint=sets.NonNegative())
    >>> for point in np.random.default_rng(0).normal([3, -1], size=(5000, 2)):
    ...     solver.step(point)
    >>> solver.x.round(1)
    array([3., 0.])
    """

    def __init__(
        self,
        gradient: Callable[[Vector, Any], ArrayLike],
        x0: ArrayLike,
        constraint: Any = None,
        a: float = 1.0,
        beta: float | None = None,
        tau: Tau = None,
        z0: ArrayLike | None = None,
        seed: int | None = None,
    ) -> None:
        if not callable(gradient):
            raise TypeError(f"gradient must be a function of (x, sample), not {gradient!r}")
        super().__init__(x0, constraint, a, a, beta, tau, z0, None, seed)
        self.gradient = gradient

    def step(self, sample: Any) -> None:
        """Take steps 1 and 2′ of Algorithm 2. If this raises, the solver is as it was."""
        tau, beta, path = self._coefficients()
        peaks = self._copy_of_peaks()  # the default β limits outliers; a numeric β has no peaks

        # Step 1
        y = self._project(descend(self.x, self.z, beta), beta)
        x = move(self.x, y, tau)

        # Step 2′ takes s at the old x. The remark after it allows the new one, which the default β
        # uses: without the lag a far smaller β is stable, and ill-conditioned problems need that.
        at = x if self.beta is None else self.x
        s = as_vector(self.gradient(at.copy(), sample), "s from gradient()", len(x))
        z, s = peaks.limit_gradient(self.z, s, path, self._set) if peaks else (self.z, s)
        z = average(z, s, self.a * tau)

        self._accept(x, z, self.u, tau, path, peaks)
