"""The ten real posteriors, from their naive starts, against their reference summaries."""

import numpy as np
import pytest

import mcmckit as mk
from benchmarks import panel
from tests.exact import needs_panel

pytestmark = needs_panel

MOST_EVALUATIONS = dict.fromkeys(["kilpisjarvi", "garch", "kidiq", "mixture", "ar5", "mesquite"], 15_000)
MOST_EVALUATIONS |= {"eight_schools": 30_000, "diamonds": 60_000}


def checked_run(name, **options):
    posterior = panel.load(name)
    result = mk.sample(posterior.log_density, posterior.start, bounds=posterior.bounds, **options)
    mean_error, deviation_error = posterior.errors(result.draws["x"])
    assert result.report.converged
    assert mean_error < 0.15
    assert deviation_error < 0.15
    return result


@pytest.mark.parametrize("name", MOST_EVALUATIONS)
def test_evaluations_as_a_black_box(name):
    evaluations = [checked_run(name, seed=seed, compile=False).evaluations for seed in range(5)]
    assert np.median(evaluations) <= MOST_EVALUATIONS[name]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("name", panel.BUILDERS)
def test_default_arguments(name, seed):
    pytest.importorskip("jax")
    result = checked_run(name, seed=seed)
    if name == "radon":
        assert result.compiled and "HMC" in result.method


@pytest.mark.slow
@pytest.mark.parametrize("name", MOST_EVALUATIONS)
def test_compiled(name):
    pytest.importorskip("jax")
    assert checked_run(name, seed=0, compile=True).compiled
