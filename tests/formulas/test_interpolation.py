"""A large sweep takes its integrals from a Chebyshev series, and loses no digit by it."""

import mpmath
import numpy as np
import pytest
from support import COLD

import rpgt
from rpgt.formulas.quadrature import double_exponential
from rpgt.formulas.quadrature.interpolation import at_many_points

SURVIVALS = {
    "weibull(shape=2, scale=d)": lambda t, d: mpmath.exp(-((t / d) ** 2)),
    "weibull(shape=d, scale=5)": lambda t, d: mpmath.exp(-((t / 5) ** d)),
    "lognormal(mu=d - 2, sigma=0.5)": lambda t, d: mpmath.ncdf(2 * (d - 2 - mpmath.log(t))),
    "hazard(0.1 + d*t)": lambda t, d: mpmath.exp(-t / 10 - d * t**2 / 2),
}


@pytest.mark.parametrize("repair", SURVIVALS)
def test_a_large_sweep_has_the_digits_of_a_many_digit_integral(repair, monkeypatch):
    done, true = [], double_exponential.integrated

    def counting(period, chain, *rest):
        done.append(len(chain.leaving))
        return true(period, chain, *rest)

    monkeypatch.setattr(double_exponential, "integrated", counting)
    found = rpgt.sweep(rpgt.load(COLD, {"repair": repair}), {"d": "1:3:3000"}, measures="mtsf")
    assert sum(done) < 300
    for k in np.random.default_rng(0).integers(3000, size=3):
        with mpmath.workdps(20):
            d, cuts = mpmath.mpf(found["d"][k]), [0, 1, 3, 10, 30, 100, 400]
            time = mpmath.quad(lambda t, d=d: mpmath.exp(-t / 100) * SURVIVALS[repair](t, d), cuts)
        # (2 − g*)/(λ(1 − g*)), where 1 − g* is λ times this integral
        assert found["mtsf"][k] == pytest.approx(float(100 + 10_000 / time), rel=2e-14)


FUNCTIONS = {
    "smooth": lambda x, y: 1 / (1 + x * y),
    "a kink": lambda x, y: 1 + abs(x - 1.234) * y,
    "a slight jump": lambda x, y: y + 1e-11 * (x > 0.7),
    "underflow": lambda x, y: np.exp(-400 * x * y),
    "zero in part": lambda x, y: np.maximum(x - 1, 0) + 0 * y,
}


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("second", ["fixed", "in proportion", "few", "free"])
def test_a_series_is_used_only_where_it_holds(name, second):
    random = np.random.default_rng(1)
    x, free = random.uniform(0.1, 3, (2, 8000))
    y = {"fixed": 0 * x + 2, "in proportion": 3 * x, "few": np.ceil(free), "free": free}[second]
    found = at_many_points(lambda p: FUNCTIONS[name](*p.T)[:, None], np.column_stack([x, y]))
    np.testing.assert_allclose(found[:, 0], FUNCTIONS[name](x, y), rtol=1e-13)


def test_a_narrow_peak_in_a_hazards_parameter_is_not_smoothed_over():
    model = rpgt.load(COLD, {"repair": "hazard(1 + t*exp(-1e8*(d - 1.5)^2))"})
    assert not double_exponential._is_smooth(model.scope.clocks["repair"])
