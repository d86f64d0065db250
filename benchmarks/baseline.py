"""The lattice and trapezoid sums as plain mpmath loops: the other side of the first rows of `speed`.

The grids were picked, by trial against the reference values, about as coarse as 50 digits allow. Nothing is checked by
refinement, and test 3 uses its symmetry. All of that is in the baseline's favour.
"""

import math

from mpmath import exp, factorial, fdot, fsum, log, mpf, rf, sqrt, workdps

DIGITS = 55


def gamma_coefficients_of_test1(order: int) -> list[mpf]:
    with workdps(DIGITS):
        first, second, covariance = mpf("0.5"), mpf(1), mpf("-0.2") * sqrt(mpf("0.5"))
        spread = first + second - 2 * covariance
        share, common = (second - covariance) / spread, (first * second - covariance**2) / spread
        differences = [k * mpf("0.15") for k in range(-140, 141)]
        weights = [exp(-(d**2) / (2 * spread)) for d in differences]
        centres = [log(exp((1 - share) * d) + exp(-share * d)) for d in differences]
        step, factor = mpf(6) / (order + 130), -1 / (2 * common)
        logs = [k * step for k in range(int(-7.5 / step), int(math.log(3 * order + 600) / step))]
        nodes = [exp(z) for z in logs]
        masses = [fdot(weights, (exp(factor * (z - c) ** 2) for c in centres)) * exp(-x) for z, x in zip(logs, nodes)]
    with workdps(DIGITS + int(0.6 * order)):
        shape, scale, moments = mpf("2.43"), mpf("0.51"), []
        for _ in range(order + 1):
            moments.append(fsum(masses))
            masses = [mass * x for mass, x in zip(masses, nodes)]
        coefficients = []
        for k in range(order + 1):
            row = [(-1) ** k * sqrt(rf(shape, k) / factorial(k))]
            for j in range(k):
                row.append(row[j] * (j - k) / ((j + 1) * (shape + j) * scale))
            coefficients.append(fdot(row, moments) / moments[0])
        return coefficients


def normal_coefficients_of_test3(order: int) -> list[mpf]:
    with workdps(DIGITS):
        step, own, common, mu, sigma = mpf("0.15"), mpf("0.75"), mpf("0.5"), mpf("1.32"), mpf("0.87")
        rho, sums = 1 - common / sigma**2, [mpf(0)] * (order + 1)
        # The logs are (0, i, j) steps with 0 <= i <= j; each node stands for all its permutations.
        for j in range(220):
            for i in range(j + 1):
                half_square = (i * i - i * j + j * j) * step**2 / (3 * own)
                if half_square > 300:
                    continue
                copies = 1 if j == 0 else 3 if i in (0, j) else 6
                u = (log(1 + exp(i * step) + exp(j * step)) - (i + j) * step / 3 - mu) / sigma
                before, current = mpf(0), copies * exp(-half_square)
                for k in range(order + 1):
                    sums[k] += current
                    before, current = current, u * current - k * rho * before
        return [value / sums[0] / sqrt(factorial(k)) for k, value in enumerate(sums)]
