"""Plots and HTML show the right numbers, and users' names as they are."""

from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import mcmckit as mk
from mcmckit import diagnostics
from mcmckit.diagnostics._arviz import to_trace

ODD = r"<b>$\nosuch$&"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def normal(*shape):
    return np.random.default_rng(1).standard_normal(shape)


def line(axes, label):
    (found,) = [line for line in axes.lines if line.get_label() == label]
    return found.get_data()


def titles(figure):
    return [axes.get_title(loc="left") for axes in figure.axes[::2]]


def test_every_variable_is_shown_before_a_long_one_fills_the_plot():
    z = normal(4, 100, 22)
    draws = {"z": z[..., 2:].cumsum(axis=1), "mu": z[..., 0], "tau": z[..., 1]}
    assert titles(diagnostics.plot(draws))[-2:] == ["mu", "tau"]
    assert titles(diagnostics.plot(draws, var_names=["tau", "z[3]"])) == ["tau", "z[3]"]
    with pytest.raises(mk.MCMCKitError, match=r"'sigma'.*z, mu, tau"):
        diagnostics.plot(draws, var_names="sigma")


@pytest.mark.parametrize("plot", [diagnostics.plot, diagnostics.plot_corner])
def test_given_axes_are_used(plot):
    figure, axes = plt.subplots(2, 2)
    figure.suptitle("mine")
    assert plot(normal(2, 50, 2), axes=axes) is figure
    assert axes[1, 0].has_data() and figure.get_suptitle() == "mine" and plt.get_fignums() == [figure.number]
    with pytest.raises(mk.MCMCKitError, match=r"plt\.subplots"):
        plot(normal(2, 50, 2), axes=plt.subplots(1, 5)[1])


@pytest.mark.parametrize("count", [2, 3])
def test_the_corner_puts_draws_and_divergences_in_their_panel(count):
    values = normal(count, 2, 60)
    diverging = values[0] < -1
    draws = dict(zip([ODD, "b", "c"], values, strict=False))
    figure = diagnostics.plot_corner(to_trace({"posterior": draws, "sample_stats": {"diverging": diverging}}))
    figure.canvas.draw()
    assert sum(bool(axes.patches) for axes in figure.axes) == count  # The marginals.
    (panel,) = [axes for axes in figure.axes if axes.get_xlabel() == ODD]
    assert panel.get_ylabel() == list(draws)[-1]
    np.testing.assert_array_equal(panel.collections[0].get_offsets().T, values[[0, -1]].reshape(2, -1))
    np.testing.assert_array_equal(line(panel, "diverged"), values[[0, -1]][:, diverging])


@pytest.mark.parametrize(
    "law", [stats.beta(0.5, 0.5), stats.gamma(3), stats.cauchy(), stats.norm(1e6, 1e-3)], ids=lambda law: law.dist.name
)
def test_the_density_is_normalized_and_called_inside_its_bounds(law):
    low, high = law.support()

    def log_density(x):
        assert low < x < high
        return law.logpdf(x) + 5000

    figure = diagnostics.plot_density(law.rvs(2000, random_state=1), log_density, bounds=(low, high))
    x, heights = line(figure.axes[0], "density")
    np.testing.assert_allclose(heights, law.pdf(x), rtol=2e-3)


def test_a_mass_function_is_summed():
    law = stats.poisson(3)
    x, heights = line(diagnostics.plot_density(law.rvs(500, random_state=1), law.logpmf).axes[0], "density")
    np.testing.assert_allclose(heights, law.pmf(x))


def test_a_mode_that_the_draws_missed_is_in_view():
    axes = diagnostics.plot_density(normal(1000) + 4, mk.targets.TwoWells().log_density).axes[0]
    assert axes.get_xlim()[0] < -5


def test_contours_hold_the_mass_that_they_claim():
    figure = diagnostics.plot_density(normal(1, 4000, 2) * [1, 10], lambda x: -0.5 * (x[0] ** 2 + x[1] ** 2 / 100))
    radii = [np.hypot(*(path.vertices / [1, 10]).T).mean() for path in figure.axes[0].collections[0].get_paths()]
    np.testing.assert_allclose(radii, stats.chi(2).ppf([0.99, 0.9, 0.5]), rtol=0.02)


def test_densities_that_cannot_be_drawn_are_refused():
    with pytest.raises(mk.MCMCKitError, match=r"have 3.*plot_corner"):
        diagnostics.plot_density(normal(1, 50, 3), np.sum)
    with pytest.raises(mk.MCMCKitError, match="low below high"):
        diagnostics.plot_density(normal(50), np.sum, bounds=(1, 0))
    with pytest.raises(mk.MCMCKitError, match="no envelope"):
        mk.sample(mk.targets.Normal(), draws=30, seed=1, diagnose=False).plot_envelope()


@pytest.mark.parametrize("proposal", [None, stats.uniform()], ids=["built", "given"])
def test_the_envelope_just_covers_the_density(proposal):
    def log_density(x):
        return 1.5 * np.log(x) + 3 * np.log1p(-x)

    result = mk.sample(log_density, 0.5, bounds=(0, 1), sampler=mk.Rejection(proposal), draws=2000, seed=1)
    axes = result.plot_envelope().axes[0]
    (x, density), (_, envelope) = line(axes, "density"), line(axes, "envelope")
    np.testing.assert_allclose(density, stats.beta(2.5, 4).pdf(x), rtol=2e-3)
    assert 0.95 < (density / envelope).max() <= 1
    if proposal is not None:
        np.testing.assert_allclose(envelope, stats.beta(2.5, 4).pdf(1 / 3), rtol=2e-3)


def test_html_is_short_and_keeps_names_as_text():
    def log_density(**named):
        return -0.5 * (named[ODD] ** 2 + np.sum(named["z"] ** 2))

    sampler = mk.MetropolisHastings(lambda x, rng: ({name: x[name] + 0.01 * rng.normal() for name in x}, 0.0))
    result = mk.sample(log_density, {ODD: 0, "z": np.zeros(30)}, sampler=sampler, draws=30, seed=1, diagnose=False)
    page = ElementTree.fromstring(result._repr_html_())
    rows = ["".join(row[0].itertext()) for row in page.find(".//tbody")]
    assert len(rows) == 10 and ODD in rows and page.find(".//b") is None
    assert "Not converged." in "".join(page.itertext()) and "of 31 parameters" in "".join(page.itertext())
    report = ElementTree.fromstring(diagnostics.check({ODD: np.zeros((2, 50))})._repr_html_())
    assert ODD in "".join(report.itertext()) and report.find(".//b") is None


@pytest.fixture(scope="module")
def across_the_seam():
    return mk.sample(lambda x: 2 * np.cos(x - 0.1), 1.0, bounds=mk.Periodic(0, 2 * np.pi), draws=300, seed=1)


def test_a_periodic_density_is_normalized_over_one_turn(across_the_seam):
    points, heights = line(across_the_seam.plot_density().axes[0], "density")
    assert np.ptp(points) <= 2 * np.pi
    np.testing.assert_allclose(heights, stats.vonmises(2, 0.1).pdf(points), rtol=0.005)


def test_naming_a_periodic_parameter_does_not_move_its_seam(across_the_seam):
    assert across_the_seam.plot(var_names=["x"]).axes[0].get_xlim() == across_the_seam.plot().axes[0].get_xlim()


def test_one_chain_is_singular():
    result = mk.sample(lambda x: -x * x / 2, 0.0, chains=1, draws=50, diagnose=False, seed=1)
    assert "1 chain of 50 draws" in repr(result)
    assert "1 chain of 50 draws" in result._repr_html_()
