import copy
import pickle
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from mcmckit import MCMCKitError
from mcmckit.diagnostics import Problem, check, summary
from mcmckit.diagnostics._steering import rough_ess, rough_rhat


def normal(*shape):
    return np.random.default_rng(1).standard_normal(shape or (4, 1000))


def correlated(rho, *shape):
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], normal(*shape), axis=1)


def kinds(report):
    return [problem.kind for problem in report.problems]


def test_independent_draws_converge():
    report = check({"a": normal(), "b": normal(4, 1000, 2)})
    assert report.converged
    assert str(report) == repr(report)
    assert str(report).startswith("Converged.")
    assert list(report.rhat) == ["a", "b[0]", "b[1]"]
    assert report.min_ess == min(*report.ess_bulk.values(), *report.ess_tail.values())
    assert kinds(check(normal(), ess=10_000)) == ["ess"]


@pytest.mark.parametrize("fault", [lambda x: x + 1, lambda x: 3 * x])
def test_a_chain_with_another_centre_or_spread_is_caught(fault):
    tau = normal()
    tau[0] = fault(tau[0])
    report = check({"mu": normal(), "tau": tau})
    assert (report.problems[0].kind, report.problems[0].parameter) == ("rhat", "tau")
    assert str(report).startswith("Not converged.")


def test_a_stuck_chain_is_named():
    draws = normal(4, 1000, 2)
    draws[2, :, 1] = 0.1
    assert check(draws).problems[0].startswith("Chain 2 never moved in x[1].")
    draws[2] = 0.1
    assert check(draws).problems[0].startswith("Chain 2 never moved.")


@pytest.mark.parametrize("scale", [1e-200, 1e-20, 1e20, 1e200])
def test_scale_changes_nothing(scale):
    draws = correlated(0.9)
    plain, scaled = summary(draws).iloc[0], summary(scale * draws).iloc[0]
    np.testing.assert_allclose(scaled[:6] / scale, plain[:6], rtol=1e-9)
    np.testing.assert_allclose(scaled[6:], plain[6:], rtol=1e-4)


def test_binary_variables():
    assert check(normal() > 0).converged
    assert check(normal() > np.median(normal())).converged
    assert not check(correlated(0.999) > 0).converged
    rare = np.zeros((4, 1000))
    rare[0, 5] = rare[1, 700] = 1
    assert check({"x": normal(), "rare": rare}).converged


def test_which_constants_are_harmless():
    matrix = np.ones((4, 1000, 2, 2))
    matrix[..., 0, 1] = matrix[..., 1, 0] = np.tanh(normal())
    report = check({"R": matrix, "k": np.ones((4, 1000), int)})
    assert report.converged
    assert report.min_ess > 400
    assert "R[0, 0]" in report.notes[0]
    for frozen in (np.zeros((4, 1000)), np.ones((4, 1000, 2, 2))):
        assert kinds(check({"x": normal(), "y": frozen})) == ["stuck"]
    assert kinds(check(np.ones((4, 1000), int))) == ["stuck"]


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_draws_that_are_not_finite_are_counted(bad):
    draws = normal()
    draws[1, 7:10] = bad
    report = check(draws)
    assert kinds(report) == ["nan"]
    assert "3 of 4,000" in report.problems[0]
    assert "chain 1, draw 7" in report.problems[0]
    assert np.isnan(report.min_ess)
    assert kinds(check(np.ma.masked_invalid(draws))) == ["nan"]


def test_an_undefined_rhat_never_passes():
    draws = np.zeros((2, 1001), int)
    draws[:, 500] = 1  # Splitting the chains drops the only draws that differ.
    assert "rhat" in kinds(check(draws))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("shape", [(4, 0), (0, 50), (4, 1), (1, 5), (8, 4), (2000, 4)])
def test_too_few_draws(shape, capfd):
    report = check(normal(*shape))
    assert kinds(report) == ["short"]
    assert str(report).startswith("Not converged.")
    assert "mean" in str(summary(normal(*shape)))
    assert capfd.readouterr().err == ""


def test_one_chain_is_compared_with_itself():
    assert check(normal(4000)).converged
    assert "rhat" in kinds(check(normal(4000) + np.linspace(0, 2, 4000)))


def test_divergences_are_placed_only_when_they_cluster():
    draws = {"z": normal(4, 1000, 5), "tau": np.exp(normal())}
    (problem,) = check(draws, sample_stats={"diverging": draws["tau"] < 0.1}).problems
    assert (problem.kind, problem.parameter) == ("divergences", "tau")
    assert "tau is below 0.0" in problem
    (problem,) = check(draws, sample_stats={"diverging": draws["tau"] > 10}).problems
    assert "tau is above 1" in problem
    for every in (100, 4000):
        (problem,) = check(draws, sample_stats={"diverging": np.arange(4000).reshape(4, -1) % every == 0}).problems
        assert (problem.kind, problem.parameter) == ("divergences", None)


def test_many_bad_parameters_are_summarised():
    draws = normal(4, 50, 40) + np.arange(4)[:, None, None]
    draws[0, :, 17] -= 50
    report = check(draws)
    assert "37 more" in report.problems[0]
    assert len(str(report)) < 600


def test_findings_come_first_and_stay_with_a_result():
    finding = Problem("The density may be improper.", "improper", "x")
    report = check(normal(), ess=1e5, findings=[finding], notes=["Ran uncompiled."])
    assert kinds(report) == ["improper", "ess"]
    again = check(SimpleNamespace(report=report))
    assert (kinds(again), again.notes) == (["improper"], ["Ran uncompiled."])
    assert check(normal(), notes=["A remark."]).converged
    for twin in (copy.copy(finding), copy.deepcopy(report).problems[0], pickle.loads(pickle.dumps(report)).problems[0]):
        assert (twin, twin.kind, twin.parameter) == (finding, "improper", "x")


def test_tables_and_other_samplers_give_the_same_report():
    draws = correlated(0.5)
    chain, draw = np.indices(draws.shape).reshape(2, -1)
    frame = pd.DataFrame({"chain": chain, "draw": draw, "x": draws.ravel()}).sample(frac=1, random_state=0)
    for source in (frame, frame.set_index(["chain", "draw"]), draws.tolist(), SimpleNamespace(trace={"x": draws})):
        assert check(source).ess_bulk == check(draws).ess_bulk
    assert kinds(check(frame.assign(divergent__=frame.draw == 3, stepsize__=0.1))) == ["divergences"]
    assert check(pd.DataFrame({"x": draws[0]})).rhat == check(draws[0]).rhat
    assert check(SimpleNamespace(get_chain=lambda: draws.T[..., None])).min_ess == check(draws).min_ess


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (None, {}, "NoneType"),
        ({}, {}, "no variables"),
        ({"a": 1.0}, {}, "a is a single number"),
        ({"a": [[1, 2], [3]]}, {}, "one length"),
        ({"a": normal() * 1j}, {}, "complex"),
        ({"a": normal(), "b": normal(4, 9)}, {}, r"b has .* \(4, 9\)"),
        (pd.DataFrame({"chain": [0, 0, 0, 1], "x": 1.0}), {}, "one length"),
        (normal(), {"ess": np.nan}, "ess is nan"),
        (normal(), {"sample_stats": {"diverging": [True]}}, "one flag a draw"),
    ],
)
def test_bad_input_is_named(source, options, message):
    with pytest.raises(MCMCKitError, match=message):
        check(source, **options)


def test_the_summary_prints_significant_digits():
    z = normal()
    draws = {"tiny": 1e-20 * z, "huge": 1e20 * z, "<b>": 1000000.001 + 1e-4 * z}
    table = summary(draws)
    assert list(table) == ["mean", "sd", "5%", "50%", "95%", "mcse_mean", "ess_bulk", "ess_tail", "r_hat"]
    assert table.loc["tiny", "sd"] == pytest.approx(draws["tiny"].std(ddof=1), rel=1e-12, abs=0)
    for text in (str(table), table.to_string(), str(table[["mean", "sd"]]), str(table[["mean"]])):
        for line, values in zip(text.splitlines()[1:], draws.values(), strict=True):
            assert abs(float(line.split()[1]) - values.mean()) < 0.01 * values.std()
    assert "&lt;b&gt;" in table._repr_html_()
    assert "e-2" in table._repr_html_()
    assert pd.get_option("display.float_format") is None


def sticky(draws, rate):
    moves = np.random.default_rng(2).random(draws.shape) < rate
    return np.take_along_axis(draws, np.maximum.accumulate(moves * np.arange(draws.shape[1])[:, None], axis=1), 1)


@pytest.mark.parametrize(
    "draws",
    [
        normal(4, 1000, 6),
        correlated(0.9, 4, 1001, 6) * 1e-20,
        correlated(-0.5, 4, 1000, 6),
        correlated(0.7, 1, 3000, 6),
        np.sinh(8 * correlated(0.8, 4, 1000, 6)),
        sticky(normal(4, 2000, 6), 0.05),
        correlated(0.8, 4, 1000, 6) > 0.5,
        normal(16, 200, 6) * np.linspace(1, 3, 16)[:, None, None],
    ],
    ids=["independent", "tiny", "antithetic", "one chain", "heavy", "sticky", "binary", "unequal"],
)
def test_the_rough_statistics_track_arviz(draws):
    table = summary(draws)
    np.testing.assert_allclose(rough_ess(draws), table[["ess_bulk", "ess_tail"]].min(axis=1), rtol=0.05)
    np.testing.assert_allclose(rough_rhat(draws) - 1, table.r_hat - 1, rtol=0.05, atol=2e-4)


def test_the_rough_statistics_are_never_nan():
    draws = normal(4, 100, 3)
    draws[..., 0], draws[0, 0, 1], draws[..., 2] = 1, np.nan, np.arange(4)[:, None]
    assert rough_ess(draws)[:2].tolist() == [400, 0]
    assert rough_ess(draws)[2] < 10
    assert rough_rhat(draws)[:2].tolist() == [1, np.inf]
    assert rough_rhat(draws)[2] > 100
    assert rough_ess(draws[:, :2]).tolist() == [0, 0, 0]
