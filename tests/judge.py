"""Hold an ordinary result for a random model and point against its enclosure."""

import warnings
from typing import NamedTuple

import mpmath
import numpy as np

import precise_ortho as po

_NAMES = ("pdf", "cdf", "sf", "stop_loss", "ppf", "isf", "laplace")
_METHODS = (None, None, None, "lattice", "tree", "line", "mellin", "convolution", "path")


class Verdict(NamedTuple):
    case: str
    float_miss: float | None
    digits_miss: float | None
    """The distance from the enclosure over the stated or promised error. None if either side refused."""


def random_case(seed, sizes):
    rng = np.random.default_rng(seed)
    size = int(rng.choice(sizes))
    sigma = np.exp(rng.uniform(np.log(0.01), np.log(2.5))) * rng.uniform(0.4, 1, size)
    rows = rng.normal(size=(size, size + 2)) + rng.choice([0, 1.5])
    rows /= np.linalg.norm(rows, axis=1)[:, None]
    corr = [0, round(rng.uniform(0, 0.9), 2), (0.97 * rows @ rows.T + 0.03 * np.eye(size)).round(3)][
        rng.choice([0, 1, 2, 2])
    ]
    model = {"mu": rng.normal(0, 1.5, size).round(2), "sigma": sigma.round(4), "corr": corr, "workers": 1}
    name, depth = str(rng.choice(_NAMES)), rng.choice([0.3, 1, 3, 8, 20, 40][: 8 - size])
    tail, s = float(f"{10 ** -(depth * rng.uniform(0.7, 1.3)):.2g}"), po.LognormalSum(**model, budget=3)
    if name == "laplace":
        point = 10 ** rng.uniform(-2, 1.5) / s.mean()
    else:
        point = tail if name in ("ppf", "isf") else s.estimate(str(rng.choice(["ppf", "isf"])), tail).value
    return model, name, float(f"{point:.8g}"), rng.choice(_METHODS), int(rng.integers(6, {4: 13, 3: 21}.get(size, 41)))


def judge(seed, sizes=(1, 2, 2, 2, 2, 2, 2, 2, 2, 2, 3, 3, 3, 3, 3, 3, 3, 3, 3, 4), budget=5):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", po.AccuracyWarning)
        model, name, point, method, digits = random_case(seed, sizes)
        case = f"seed {seed}: {name}({point}), {digits} digits, method {method}, {len(model['mu'])} terms"
        try:
            box = po.LognormalSum(**model, budget=2 * budget).enclose(name, point, max(digits + 2, 17))
        except po.PrecisionError:
            return Verdict(case, None, None)

        def miss(count, method):
            s = po.LognormalSum(**model, method=method, budget=budget)
            try:
                found = getattr(s, name)(point, count) if count else s.estimate(name, point)
            except po.InputError:
                return miss(count, "lattice")
            except po.PrecisionError:
                return None
            with mpmath.workdps(80):
                value, allowed = (found, found / mpmath.mpf(10) ** count) if count else (found.value, found.error)
                return float(max(box.low - value, value - box.high, 0) / allowed) / (
                    1 if count or not found.sampled else 4
                )

        # Left to itself, a call with digits might be answered by the proof.
        return Verdict(case, miss(None, method), miss(digits, method or "lattice"))
