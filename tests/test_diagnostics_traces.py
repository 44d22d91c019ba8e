import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

from mcmckit import MCMCKitError
from mcmckit.diagnostics import check, plot, summary
from mcmckit.diagnostics._arviz import to_trace

pytestmark = pytest.mark.filterwarnings(r"ignore:\s*ArviZ is undergoing:FutureWarning")


@pytest.fixture
def az():
    import arviz

    return arviz


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def schools(chains=4, draws=300):
    noise = np.random.default_rng(1).standard_normal((chains, draws + 1, 3))
    values = noise[:, 1:] + noise[:, :-1]
    groups = {
        "posterior": {"mu": values[..., 0], "theta": values[..., 1:]},
        "sample_stats": {"diverging": np.arange(chains * draws).reshape(chains, draws) == 3},
        "observed_data": {"y": np.array([28.0, 8.0])},
        "prior": {},
    }
    dims = {"theta": ["school"], "y": ["school"]}
    return to_trace(groups, dims=dims, coords={"school": ["Choate", "Deerfield"]}, attrs={"sampler": "test"})


@pytest.mark.parametrize("shape", [(4, 300), (8, 4)])
def test_arviz_reads_the_trace(az, shape, recwarn):
    trace = schools(*shape)
    assert not [warning for warning in recwarn if "chains" in str(warning.message)]
    assert type(trace).__name__ == ("InferenceData" if az.__version__.startswith("0.") else "DataTree")
    assert trace.posterior["theta"].shape == (*shape, 2)
    assert trace.observed_data["y"].dims == ("school",)
    assert trace.attrs["sampler"] == "test"
    assert list(az.summary(trace).index) == list(summary(trace).index) == ["mu", "theta[Choate]", "theta[Deerfield]"]
    assert az.ess(trace)["theta"].shape == (2,)
    az.plot_trace(trace)


def test_the_statistics_are_those_of_arviz(az):
    trace = schools()
    table = summary(trace)
    theirs = {
        "r_hat": az.rhat(trace),
        "ess_bulk": az.ess(trace),
        "ess_tail": az.ess(trace, method="tail", prob=(0.05, 0.95)),
        "mcse_mean": az.mcse(trace),
    }
    for column, values in theirs.items():
        np.testing.assert_allclose(table[column], np.append(values["mu"].values, values["theta"].values), rtol=1e-9)


def test_every_kind_of_trace_gives_one_report():
    trace = schools()
    posterior, stats = (xr.Dataset(dict(group.data_vars)) for group in (trace.posterior, trace.sample_stats))
    tree = xr.DataTree.from_dict({"posterior": posterior.transpose(), "sample_stats": stats.transpose()})
    expected = str(check(trace))
    assert "1 step diverged" in expected
    assert str(check(tree)) == expected
    for source in (posterior, trace.posterior, tree["posterior"]):
        assert str(check(source, sample_stats=stats)) == expected
    assert list(check(posterior["theta"]).rhat) == ["theta[Choate]", "theta[Deerfield]"]
    with pytest.raises(MCMCKitError, match="no posterior"):
        check(to_trace({"prior": {"x": np.zeros((1, 5))}}))


def test_a_variable_named_like_an_axis_is_refused():
    with pytest.raises(MCMCKitError, match="'draw' names both"):
        to_trace({"posterior": {"draw": np.zeros((2, 5))}})


def test_the_plot_of_many_parameters_shows_the_worst():
    draws = np.random.default_rng(1).standard_normal((4, 100, 30))
    draws[0, :, 21] += 5
    figure = plot(draws)
    assert figure.get_suptitle().startswith("Not converged.")
    assert "8 worst-mixing of 30" in figure.get_suptitle()
    assert figure.axes[0].get_title(loc="left") == "x[21]"


@pytest.mark.parametrize("length", [0, 50])
def test_the_plot_takes_odd_names_and_values(length):
    z = np.random.default_rng(1).standard_normal((2, length))
    draws = {r"$\nosuch$": 1e-20 * z, "nan": z * np.nan, "flag": z > 0, "fixed": 0 * z + 1e20}
    figure = plot(draws, check(draws))
    figure.canvas.draw()
    assert len(figure.axes) == 8
