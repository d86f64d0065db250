"""The algebra of the enclosures' bound."""

from types import SimpleNamespace

import numpy as np
import sympy as sp

from precise_ortho.integrators.proved import bounds, majorants

from .claims import ALL, all_same, claim, same, symmetric_matrix, vector

_SIZES = (1, 2, 3, 4)
_EXACT = SimpleNamespace(sqrt=lambda value: sp.sqrt(sp.factor(value)), log=np.frompyfunc(sp.log, 1, 1))


def _positive(name: str, size: int) -> np.ndarray:
    return np.array(sp.symbols(f"{name}:{size}", positive=True), dtype=object)


def _triangle(size: int) -> np.ndarray:
    return np.tril(symmetric_matrix("f", size), -1) + np.diag(_positive("d", size))


@claim("n <= min(4, {bound})", "every regular covariance of (X_1 - X_n, ..., X_n) has a Cholesky factor")
def enclosure_split(bound: int) -> bool:
    """The split that enclosures use has tau^2 1 1' + L L' = Sigma."""
    for size in _SIZES[:bound]:
        factor = _triangle(size)
        factor[:-1] += factor[-1]
        covariance = factor @ factor.T
        tau, loadings = bounds.common_split(covariance, _EXACT)
        if not all_same(loadings @ loadings.T + tau**2, covariance):
            return False
    return True


@claim(ALL)
def growth_off_the_real_line(bound: int) -> bool:
    """Moving y by i a and the common normal's mean by i v multiplies the size of their densities by
    exp(|a|^2 / 2 + v^2 / (2 tau^2)); the coordinates of y count apart."""
    y, a, (u, v), (tau,) = vector("y", 2), vector("a", 2), vector("u", 2), _positive("tau", 1)

    def exponent(y: np.ndarray, u: sp.Expr) -> sp.Expr:
        return sp.re(sp.expand(-(y @ y) / 2 - u**2 / (2 * tau**2)))

    return same(exponent(y + sp.I * a, u + sp.I * v) - exponent(y, u), bounds.log_growth(a, v, tau))


@claim("n <= 4", "the weighted inequality of the arithmetic and the geometric mean")
def negative_moments(bound: int) -> bool:
    """The bound on ln E[S^rate] for a negative rate is that moment of the product of (T_i / w_i)^w_i."""
    rate = sp.Symbol("rate", negative=True)
    for size in _SIZES:
        medians, factor, shares = vector("m", size), _triangle(size), _positive("w", size)
        found = bounds.log_moment_bound(bounds.Split(medians, factor @ factor.T, 1, factor), rate, shares, _EXACT)
        weights = shares / shares.sum()
        constant = sum(rate * weight * (median - sp.log(weight)) for weight, median in zip(weights, medians))
        if sp.cancel(found - constant - sum(loading**2 / 2 for loading in rate * weights @ factor)) != 0:
            return False
    return True


@claim("n <= 4")
def far_shells(bound: int) -> bool:
    """The terms 2 (2m + 1)^(d - 1) q^m start at m = 2 as the bound says, and their ratios never pass its ratio."""
    m, q = sp.Symbol("m", nonnegative=True), sp.Symbol("q", positive=True)
    for dimensions in _SIZES[:-1]:
        first, ratio = bounds.far_series(q, dimensions)
        this, following = (2 * (2 * index + 1) ** (dimensions - 1) * q**index for index in (m + 2, m + 3))
        room = sp.Poly(sp.expand(sp.powsimp(sp.expand((ratio * this - following) / q**m))), m, q)
        if not same(this.subs(m, 0), first) or min(room.coeffs()) < 0:
            return False
    return True


@claim("n <= 4")
def squares_of_nodes(bound: int) -> bool:
    """The pivots and links by which nodes are listed give |B j|^2."""
    for size in _SIZES[:-1]:
        basis, index = _triangle(size).T, vector("j", size)
        pivots, links = (np.frompyfunc(sp.cancel, 1, 1)(part) for part in bounds.triangular_form(basis))
        if not same(pivots @ (links @ index) ** 2, ((basis @ index) ** 2).sum()):
            return False
    return True


@claim(ALL)
def beyond_the_radius(bound: int) -> bool:
    """pull r - r^2 / 2 is the cut-off's exponent less s r^2 / 2, and that exponent falls from r = pull / (1 - s) on."""
    pull, r, s = _positive("p", 3)
    exponent = bounds.log_outside(1 - s, pull, r)
    falls = same(exponent.diff(r), -(1 - s) * (r - pull / (1 - s)))
    return falls and same(exponent - s * r**2 / 2, pull * r - r**2 / 2)


@claim(ALL, "Cauchy's estimate, and k! <= e k^(k + 1/2) exp(-k)")
def hermite_majorant(bound: int) -> bool:
    """On |z| = r, Re(z u - z^2 / 2) is r^2 / 2 plus the part at Re z, which lies (Re z - u / 2)^2 below its peak."""
    real, imaginary, u = vector("z", 3)
    z, part = real + sp.I * imaginary, majorants.log_hermite_part
    on_the_circle = same(sp.re(sp.expand(z * u - z**2 / 2)), (real**2 + imaginary**2) / 2 + part(real, u))
    return on_the_circle and same(part(u / 2, u) - part(real, u), (real - u / 2) ** 2)


@claim(ALL, "Cauchy's estimate")
def laguerre_majorant(bound: int) -> bool:
    """z / (1 - z) maps |z| = r to a circle, and the slope is that circle's radius less its centre times the cosine."""
    z, r, cosine = _positive("z", 3)
    centre, radius = r**2 / (1 - r**2), r / (1 - r**2)
    # On the circle, the conjugate of z is r^2 / z.
    is_circle = same((z / (1 - z) - centre) * (r**2 / (z - r**2) - centre), radius**2)
    return is_circle and same(majorants.laguerre_slope(r, cosine), radius - centre * cosine)
