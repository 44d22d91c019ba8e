"""Library calls that insist on actual arrays, lists indexed by a parameter, and loops: right, or refused."""

import numpy as np
import pytest
from numpy.polynomial import Chebyshev, Polynomial, legendre
from scipy import integrate, interpolate, linalg, ndimage, signal, special, stats
from scipy.interpolate import CubicSpline, interp1d
from scipy.spatial.distance import cdist

from mcmckit.errors import CompileError

jax = pytest.importorskip("jax")

from mcmckit.evaluation.tracing.symbols import Template  # noqa: E402
from tests.test_tracing import POINTS, Y, _float64, check, compiled, recorded  # noqa: E402, F401

GRID = np.array([-1.0, -0.45, 0.1, 0.35, 0.8, 1.25])
WAVE, AT = np.sin(3 * GRID), np.linspace(-0.93, 1.213, 7)  # No point falls on a kink.
SHUFFLE = [3, 0, 5, 1, 4, 2]
STORED = [
    interp1d(GRID[SHUFFLE], WAVE, bounds_error=False, fill_value=(2.0, 3.0)),
    interp1d(GRID, WAVE, "quadratic", bounds_error=False, fill_value=0.5),
    interp1d(GRID, WAVE, "cubic", fill_value="extrapolate"),
    CubicSpline(GRID, WAVE),
    interpolate.PchipInterpolator(GRID, WAVE),
    interpolate.Akima1DInterpolator(GRID, WAVE, extrapolate=True),
    interpolate.InterpolatedUnivariateSpline(GRID, WAVE),
    np.poly1d(WAVE),
    Chebyshev.fit(GRID, WAVE, 4),
]
STRICT, PRIOR, FLAT = interp1d(GRID, WAVE), stats.Normal(mu=1, sigma=2), stats.Uniform(a=-2, b=3)
RAMP = np.vectorize(lambda value, slope: slope * value if value > 0 else 0.0)


def weighed(*parts):
    """One number that depends on every entry and on its place."""
    return sum(np.sum(np.ravel(part) * np.cos(np.arange(np.size(part)))) for part in parts)


def bump(x):
    return np.exp(GRID * x[0]) * x[1] + x[2]


def outside_is_caught(x):
    try:
        return STRICT(x[0]) * x[1]
    except ValueError:
        return x[2]


def from_lists(x):
    k = int(2 * x[0])
    return [x[1], 2.0, x[2] ** 2][k] * (np.sin, np.cos, np.tanh)[k](x[0])


def exponentials(x):
    return weighed([linalg.expm(np.array([[-1, x[0]], [x[1], x[2]]]) * t / 20)[0, 1] for t in range(1, 20)])


def kalman(x):
    move, see, mean, cov, total = np.array([[1.0, 1], [0, 1]]), np.array([[1.0, 0]]), np.zeros((2, 1)), np.eye(2), 0
    for y in Y:
        mean, cov = move @ mean, move @ cov @ move.T + np.diag(np.exp(x[:2]))
        miss, spread = y - see @ mean, see @ cov @ see.T + np.exp(x[2])
        gain = np.linalg.solve(spread, see @ cov).T
        mean, cov = mean + gain @ miss, cov - gain @ see @ cov
        total -= (np.log(spread) + miss**2 / spread).item()
    return total


def guard_in_each_turn(x):
    level, total = 1.0, 0.0
    for y in np.tile(Y, 4)[:200]:
        if level <= 0:
            return -np.inf
        total += -0.5 * (np.log(level) + y * y / level)
        level = x[0] + x[1] ** 2 * y * y + 0.3 * x[2] * level
    return total


FORMS = {
    **{f.__name__: f for f in (outside_is_caught, from_lists, exponentials, kalman, guard_in_each_turn)},
    "integrals": lambda x: weighed(
        integrate.cumulative_trapezoid(bump(x), GRID * x[0], initial=0),
        integrate.cumulative_trapezoid(np.outer(bump(x), x), dx=0.3, axis=0),
        integrate.simpson(bump(x), x=GRID),
        integrate.trapezoid(bump(x), GRID),
    ),
    "smoothing": lambda x: weighed(
        ndimage.gaussian_filter1d(bump(x), 1.5, mode="nearest"),
        ndimage.gaussian_filter(bump(x), sigma=0.8),
        ndimage.uniform_filter1d(bump(x), 3),
        signal.savgol_filter(bump(x), 5, 2),
    ),
    "lfilter": lambda x: weighed(
        signal.lfilter([1, x[0]], [2 + x[2], 0.3 * x[1], 0.1], Y),
        signal.lfilter(x, 2, np.outer(WAVE, x), axis=0),
    ),
    "convolutions": lambda x: weighed(
        *(signal.convolve(x[:2], bump(x), mode) for mode in ("full", "same", "valid")),
        *(signal.fftconvolve(np.outer(bump(x), x), Y[:8].reshape(4, 2), mode) for mode in ("same", "valid")),
    ),
    "cdist": lambda x: weighed(
        *(
            cdist(Y[:9].reshape(3, 3) / x, Y[:12].reshape(4, 3) / x, m)
            for m in ("euclidean", "sqeuclidean", "cityblock")
        )
    ),
    "piecewise": lambda x: weighed(
        np.piecewise(AT, [x[0] > AT, x[1] > AT], [lambda t: np.sqrt(x[0] - t), x[2], lambda t: t * x[1]]),
        np.piecewise(AT, AT > 0, [lambda t: t * x[0]]),
    ),
    "vectorize": lambda x: weighed(RAMP(AT, slope=x[0]), np.vectorize(lambda t: max(t, x[1]) * x[2])(AT)),
    "polynomials": lambda x: weighed(
        legendre.legval(AT * x[0], bump(x)), np.poly1d(x)(AT), Polynomial(x, domain=[0, 3])(AT), Chebyshev(x)(x[0])
    ),
    "stored curves": lambda x: weighed(*(curve(AT + x[0]) for curve in STORED), *(curve(x[1]) for curve in STORED)),
    "curves through parameters": lambda x: weighed(
        interp1d(GRID, bump(x))(AT),
        interp1d(GRID * x[0], WAVE, bounds_error=False, fill_value=x[1])(AT),
        interp1d(GRID[SHUFFLE], bump(x), kind="cubic")(AT),
        CubicSpline(GRID, bump(x), bc_type="natural")(AT * x[0]),
        CubicSpline(GRID, WAVE)(x),
    ),
    "counting": lambda x: weighed(special.factorial(3 * x), special.comb(4 * x[0], 2 * x)),
    "bessel": lambda x: weighed(special.j0(np.arange(-60, 60) * x[0]), special.j1(np.arange(-60, 60) * x[1])),
    "voigt": lambda x: weighed(special.voigt_profile(9 * AT - x[0], x[1] ** 2, x[2] ** 2), special.wofz(x + 0.5j).imag),
    "new-style distributions": lambda x: weighed(
        stats.Normal(mu=x[0], sigma=x[1] ** 2).logpdf(AT),
        stats.Normal(mu=x[0]).logccdf(AT),
        stats.Normal().cdf(x),
        stats.Uniform(a=x[0] - 4, b=3).logpdf(AT),
        PRIOR.logpdf(x) + PRIOR.mean() + FLAT.ccdf(x),
    ),
}


@pytest.mark.parametrize("name", [pytest.param(n, marks=() if n == "from_lists" else pytest.mark.slow) for n in FORMS])
def test_values_and_gradients_match(name):
    check(FORMS[name])


def test_past_the_end_of_a_list_or_a_grid_gives_nan():
    function = compiled(lambda k: [1.0, 2.0, 3.0][k], example=np.int64(0))
    np.testing.assert_array_equal(jax.vmap(function)(np.arange(-5, 5)), [np.nan] * 2 + [1, 2, 3] * 2 + [np.nan] * 2)
    np.testing.assert_array_equal(np.isnan(jax.vmap(compiled(lambda x: STRICT(x[0])))(POINTS)), [False, False, True])


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (lambda x: sum([1, 2, 3][: int(x[0])]), "slice"),
        (lambda x: sum(range(int(x[0]))), "count"),
        (lambda x: list(Y)[int(x[0])], "more than 32 entries"),
        (lambda x: ndimage.gaussian_filter1d(Y, x[0]).sum(), "fixed settings"),
        (lambda x: ndimage.gaussian_filter1d(x, 1, mode="constant", cval=1).sum(), "cval"),
        (lambda x: signal.lfilter([1j], [1], x).real.sum(), "complex"),
        (lambda x: interp1d(GRID, WAVE, "nearest")(x[0]), "linear"),
        (lambda x: STORED[3](x[0], 1), "without options"),
        (lambda x: PRIOR.sample() + x[0], "random"),
    ],
)
def test_refusals_give_the_line_and_the_reason(function, reason):
    with pytest.raises(CompileError, match=rf"test_tracing_library.py, line \d+: .*{reason}"):
        recorded(function)


def test_a_longer_loop_gives_jax_no_more_to_trace(monkeypatch):
    def function(x, data):
        shocks, level = data - x[0], 1.0
        for t, y in enumerate(data):
            level = np.where(level > y, y, level) * x[1] + shocks[t] ** 2 + np.array([y, level]) @ x[1:] / 9
        return level

    made, original, counts = [], Template.__init__, []
    monkeypatch.setattr(Template, "__init__", lambda *args: made.append(1) or original(*args))
    for data in (Y[:20], Y):
        made.clear()
        recorded(function, data)
        counts.append(len(made))
    assert counts[0] == counts[1] > 0
    check(function, Y[:20])
