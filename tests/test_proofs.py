"""A proof that cannot fail is no proof: alter a sign or an exponent, mostly in the package itself, and see it fail."""

import inspect
import textwrap

import pytest

from precise_ortho.bases import gamma, lognormal, normal, recurrence
from precise_ortho.estimators import laplace_method
from precise_ortho.law import hermite_means, tails
from precise_ortho.parameters import factor
from proofs import __main__ as runner
from proofs import incompleteness, misprints, orthogonality
from proofs.claims import CLAIMS

runner.load()
BY_NAME = {claim.check.__name__: claim for claim in CLAIMS}

MOMENT = (lognormal.lognormal_moment, "k * k", "k * k * k")
COEFFICIENT = (lognormal.theorem_coefficient, "-power * mu", "power * mu")
EXPONENT = (lognormal.theorem_coefficient, "power**2", "power**3")
ALPHA = (lognormal.Lognormal._recurrence_form, "(2 * k - 1)", "(2 * k + 1)")
BETA = (lognormal.Lognormal._recurrence_form, "(3 * k - 2)", "(3 * k + 2)")
DENSITY = (lognormal.Lognormal._density_form, "(sigma * x)", "(sigma * x**2)")
NORMAL_MOMENT = (normal.normal_moments, "+ k * sigma**2", "- k * sigma**2")
HERMITE_STEP = (normal.next_hermite_mean, "- before", "+ before")
ALTERATIONS = {
    "reduction": MOMENT,
    "vandermonde": MOMENT,
    "determinant": (lognormal.lognormal_moment, "k * mu", "2 * k * mu"),
    "minors": MOMENT,
    "theorem_1": (lognormal.theorem_coefficient, "(degree + power)", "power"),
    "moments": MOMENT,
    "q_binomial_theorem": (orthogonality.symmetric, "(degree - 1)", "(degree + 1)"),
    "orthogonality": COEFFICIENT,
    "norm": (lognormal.theorem_factor, "-(degree**2)", "degree**2"),
    "recurrence": ALPHA,
    "recurrence_in_full": BETA,
    "stieltjes_wigert": EXPONENT,
    "same_moments": (incompleteness.ripple, "sigma**2", "sigma**3"),
    "is_a_density": DENSITY,
    "distance": (incompleteness.ripple, "sigma**2", "sigma**3"),
    "engine_sees_nothing": BETA,
    "figure_2": ALPHA,
    "hermite": (normal.Normal._recurrence_form, "sigma**2", "sigma**3"),
    "laguerre": (gamma.Gamma._recurrence_form, "shape - 1", "shape + 1"),
    "explicit": (gamma.Gamma._monomial_form, "(degree - j) *", "degree *"),
    "remark_1": (recurrence.next_mixed_moments, "- before", "+ before"),
    "method_iii": (gamma.laguerre_means, "(-1) ** k", "1**k"),
    "gradient": (laplace_method.Exponent._pulls, "theta - self", "theta + self"),
    "hessian": (laplace_method.Exponent.hessian, "+ np.diag", "- np.diag"),
    "proposition_a1": (laplace_method.Exponent.log_correction, "- z @", "+ z @"),
    "common_normal": (factor.common_variance, "sum(inverse_row_sums)", "sum(inverse_row_sums) ** 2"),
    "split": (factor.reflected_split, "loadings - np", "loadings + np"),
    "hermite_means": HERMITE_STEP,
    "hermite_norm": NORMAL_MOMENT,
    "hankel_product": MOMENT,
    "left_tail_constant": (tails.tail_constant, "2 * variance", "2 * variance**2"),
    "tail_bound": (tails.tail_constant, "1 /", "-1 /"),
    "sum_from_zero": (normal.Normal._monomial_form, "-mu / sigma", "mu / sigma"),
    "coefficients_of_the_log": (normal.Normal._monomial_form, "-mu / sigma", "mu / sigma"),
    "gauss_hermite_scale": (laplace_method.hermite_points, "fn.sqrt(2)", "fn.sqrt(2) ** 2"),
    "test_4_reference": (hermite_means._hermite_sums, "(k, scores", "(k, -scores"),
    "copula_name": (misprints.copula_name, "x**-10", "x**-5"),
}


def test_every_claim_has_an_alteration():
    assert set(ALTERATIONS) == set(BY_NAME) and len(BY_NAME) == len(CLAIMS)


def alter(monkeypatch, function, old, new):
    source = textwrap.dedent(inspect.getsource(function))
    assert old in source
    namespace = dict(function.__globals__)
    exec(source[source.index("def ") :].replace(old, new), namespace)
    monkeypatch.setattr(function, "__code__", namespace[function.__name__].__code__)


@pytest.mark.parametrize("name", ALTERATIONS)
def test_an_altered_formula_fails_its_proof(monkeypatch, name):
    assert BY_NAME[name].holds(2)
    alter(monkeypatch, *ALTERATIONS[name])
    assert not BY_NAME[name].holds(2)


def test_all_proofs_hold_at_the_default_bound(capsys):
    assert runner.main([]) == 0
    report = capsys.readouterr().out
    assert all(
        word in report for word in ("[all n]", "[n <= 6]", "From the literature", f"{len(CLAIMS)} claims hold, 0 fail")
    )


def test_a_failed_proof_sets_the_exit_code(monkeypatch, capsys):
    alter(monkeypatch, *ALTERATIONS["hessian"])
    assert runner.main(["--bound", "2"]) == 1 and "FAILS" in capsys.readouterr().out
