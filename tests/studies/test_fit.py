"""Distributions fitted to times, against published values, textbook intervals and scipy."""

import math

import numpy as np
import pytest
from lifetimes import MEANS, TRUTHS, drawn
from scipy import optimize, stats
from support import EXAMPLES

import rpgt
from rpgt.model.distributions.distribution import known_kinds
from rpgt.studies.fit import estimate
from rpgt.studies.fit.estimate import kaplan_meier
from rpgt.studies.fit.likelihood.likelihoods import LIKELIHOODS, Sample

TRANSCEIVER = EXAMPLES / "transceiver.csv"
"""46 repair times in hours, from Chhikara and Folks (1977), Technometrics 19."""
LOG = """name,time,ended
lambda,120,yes
lambda,340,yes
lambda,90,yes
lambda,450,no
mu,3,yes
mu,5,yes
"""
PEERS = {
    "weibull": (stats.weibull_min, lambda c, _, scale: [c, scale]),
    "gamma": (stats.gamma, lambda a, _, scale: [a, 1 / scale]),
    "lognormal": (stats.lognorm, lambda s, _, scale: [math.log(scale), s]),
    "inverse_gaussian": (stats.invgauss, lambda mu, _, scale: [mu * scale, scale]),
    "rayleigh": (stats.rayleigh, lambda _, scale: [scale]),
}


def fitted(records, law, unit=1):
    return rpgt.fit(records.times * unit, ended=records.ended, law=law).fits[0]


def test_the_published_inverse_gaussian(cli):
    found = cli("fit", TRANSCEIVER, "--law", "inverse_gaussian", "--json").json["fits"][0]
    assert found["arguments"] == pytest.approx({"mean": 3.606522, "shape": 1.658853}, 1e-6)


def test_a_rate_is_events_over_exposure(cli, file):
    failures, repairs = cli("fit", file(LOG, "log.csv"), "--law", "exponential", "--json").json[
        "fits"
    ]
    assert (failures["name"], failures["arguments"]) == ("lambda", {"rate": pytest.approx(0.003)})
    assert (repairs["name"], repairs["arguments"]) == ("mu", {"rate": pytest.approx(0.25)})
    assert failures["intervals"]["rate"] == pytest.approx(
        stats.chi2.ppf([0.025, 0.975], [6, 8]) / 2000
    )
    assert repairs["intervals"]["rate"] == pytest.approx(stats.chi2.ppf([0.025, 0.975], 4) / 16)
    assert repairs["aic"] == pytest.approx(2 - 2 * (2 * math.log(0.25) - 2))


@pytest.mark.parametrize("law", PEERS)
def test_scipy_finds_the_same_from_its_own_start(law):
    records, (peer, ours) = drawn(law, 30, 5, censored=True), PEERS[law]
    theirs = peer.fit(stats.CensoredData.right_censored(records.times, ~records.ended), floc=0)
    found = fitted(records, law)
    assert list(found.arguments.values()) == pytest.approx(ours(*theirs), 1e-3)
    assert found.mean == pytest.approx(peer.mean(*theirs), 1e-3)


def test_lindley_has_its_closed_form():
    records = drawn("lindley", 30, 1)
    m, found = records.times.mean(), fitted(records, "lindley")
    assert found.arguments["theta"] == pytest.approx(
        (1 - m + ((m - 1) ** 2 + 8 * m) ** 0.5) / (2 * m)
    )
    assert found.mean == pytest.approx(m)


@pytest.mark.parametrize("size", [2, 3, 25])
def test_the_intervals_are_the_exact_ones_where_those_are_known(size):
    records = drawn("lognormal", size, 3)
    t, logs = records.times, np.log(records.times)
    chi, found = stats.chi2.ppf([0.025, 0.975], size - 1), fitted(records, "lognormal").intervals
    assert found["mu"] == pytest.approx(
        stats.t.interval(0.95, size - 1, logs.mean(), stats.sem(logs))
    )
    assert found["sigma"] == pytest.approx(np.sqrt(size * logs.var() / chi[::-1]))
    scatter = (1 / t - 1 / t.mean()).sum()
    found = fitted(records, "inverse_gaussian").intervals
    assert found["shape"] == pytest.approx(chi / scatter)
    half = stats.t.ppf(0.975, size - 1) * math.sqrt(t.mean() * scatter / (size * (size - 1)))
    means = t.mean() / (1 + half), t.mean() / (1 - half) if half < 1 else math.inf
    assert found["mean"] == pytest.approx(means)
    squares = (t**2).sum() / stats.chi2.ppf([0.975, 0.025], 2 * size)
    assert fitted(records, "rayleigh").intervals["sigma"] == pytest.approx(np.sqrt(squares))


@pytest.mark.parametrize("law", TRUTHS)
def test_any_scale_of_time(law):
    records = drawn(law, 12, 4, censored=True)
    small, large = fitted(records, law, 1e-6), fitted(records, law, 1e9)
    assert list(small.arguments) == list(TRUTHS[law])
    assert large.mean == pytest.approx(MEANS[law](**large.arguments))
    if law != "lindley":  # it alone depends on the unit
        assert large.mean == pytest.approx(1e15 * small.mean, 1e-6)
        assert large.aic == pytest.approx(small.aic + 2 * records.ended.sum() * math.log(1e15))


def test_erlang_has_the_best_whole_shape():
    t = drawn("erlang", 40, 2).times
    best = max(range(1, 20), key=lambda k: stats.gamma.logpdf(t, k, scale=t.mean() / k).sum())
    found = rpgt.fit(t, law="erlang").fits[0]
    assert found.arguments == pytest.approx({"shape": best, "rate": best / t.mean()})
    assert all(end % 1 == 0 for end in found.intervals["shape"])


def test_a_long_log_gives_the_peak_of_the_whole():
    records = drawn("weibull", 30_000, 1, censored=True)
    t, ended = records.times, records.ended
    slope = lambda k: 1 / k + np.log(t[ended]).mean() - np.average(np.log(t), weights=t**k)  # noqa: E731
    found = rpgt.fit(t, ended=ended)
    assert found.fits[0].arguments["shape"] == pytest.approx(optimize.brentq(slope, 1, 3), 1e-6)
    assert len(found.fits) == 7 and not found.notes


def test_counts_stand_for_repeated_rows(file):
    counted = rpgt.fit(file("time,ended,count\n1,yes,3\n2,yes,2\n5,no,4\n7,yes,1\n", "log.csv"))
    listed = rpgt.fit([1, 1, 1, 2, 2, 5, 5, 5, 5, 7], ended=[1] * 5 + [0] * 4 + [1])
    assert counted.fits == listed.fits


def test_with_no_failure_there_is_only_a_bound():
    found = rpgt.fit([400, 600], ended=[False, False], law="weibull")
    (only,) = found.fits
    assert only.intervals == {"rate": (0, pytest.approx(math.log(20) / 1000))}
    assert "below 0.002996 with 95% confidence" in found.notes[0]


@pytest.mark.parametrize(
    ("times", "ended", "left", "reason"),
    [
        ([5], None, 3, "one ended time cannot give two arguments"),
        ([5, 5, 5, 2], [1, 1, 1, 0], 3, "all alike"),
        ([0, 1, 2, 4], None, 2, "a time of 0"),
        ([1, 2, 900, 900, 900], [1, 1, 0, 0, 0], 6, "inverse_gaussian: the likelihood has no peak"),
    ],
)
def test_a_distribution_without_a_peak_is_left_out_with_the_reason(times, ended, left, reason):
    found = rpgt.fit(times, ended=ended)
    assert len(found.fits) == left and reason in found.notes[-1]
    assert "too few to choose" in found.notes[0]


def test_it_says_when_distributions_are_close_and_when_the_best_is_bad():
    assert "among inverse_gaussian and lognormal" in rpgt.fit(TRANSCEIVER).notes[0]
    times = drawn("gamma", 120, 1).times * np.repeat([1, 200], 60)
    assert any("fits badly" in note for note in rpgt.fit(times).notes)


def test_kaplan_meier_is_scipys():
    records = drawn("gamma", 60, 1, censored=True)
    records = records._replace(times=np.ceil(records.times))
    steps = kaplan_meier(Sample.of(records))
    theirs = stats.ecdf(stats.CensoredData.right_censored(records.times, ~records.ended)).sf
    assert steps.survival == pytest.approx(theirs.evaluate(np.exp(steps.logs).round()))


@pytest.mark.parametrize(
    ("given", "fault"),
    [
        ({"log": []}, "list of times"),
        ({"log": ["a"]}, "list of times"),
        ({"log": np.array([1, 2], "m8[h]")}, "list of times"),
        ({"log": [1, -2]}, "time 2 of the list is -2"),
        ({"log": [1, None]}, "time 2 of the list is nan"),
        ({"log": [0, 0]}, "every time is 0"),
        ({"log": [1, 2], "ended": ["yes", "no"]}, "True or False for each of the 2"),
        ({"log": [1, 2], "ended": [True]}, "True or False for each of the 2"),
        ({"log": [1, 2], "unit": "hours"}, "for a file"),
        ({"log": [1, 2], "law": "weibul"}, "Did you mean weibull"),
        ({"log": [1, 2], "confidence": 95}, "such as 0.95"),
        ({"log": [2, 2], "law": "gamma"}, "all alike.*Try the exponential"),
    ],
)
def test_bad_input(given, fault):
    with pytest.raises(rpgt.ModelError, match=fault):
        rpgt.fit(**given)


@pytest.mark.parametrize("law", sorted(set(known_kinds()) - set(LIKELIHOODS)))
def test_every_other_distribution_is_refused_with_its_reason(law):
    with pytest.raises(rpgt.ModelError, match=f"the {law} distribution is not fitted to a log: "):
        rpgt.fit([1, 2, 3], law=law)


def test_a_wrong_likelihood_or_a_false_peak_is_caught(monkeypatch):
    records = drawn("weibull", 20, 1, censored=True)
    with monkeypatch.context() as patch:
        wrong = LIKELIHOODS["weibull"]._replace(log_survival=LIKELIHOODS["lognormal"].log_survival)
        patch.setitem(LIKELIHOODS, "weibull", wrong)
        with pytest.raises(rpgt.CrossCheckError):
            fitted(records, "weibull")
    true = estimate.maximum.peak_of

    def beside(law, sample):
        return estimate.LogLikelihood(LIKELIHOODS[law], sample).best_u(true(law, sample).v + 0.01)

    monkeypatch.setattr(estimate.maximum, "peak_of", beside)
    with pytest.raises(rpgt.CrossCheckError):
        fitted(records, "weibull")


def test_the_page_the_plot_and_the_notebook(cli, file, tmp_path):
    log = file(LOG, "log.csv")
    page = cli("fit", log, "--law", "exponential,weibull", "--plot", tmp_path / "fit.svg").out
    assert "4 times: 3 ended and 1 censored" in page and "exponential(rate=0.003)" in page
    assert (tmp_path / "fit.svg").stat().st_size
    found = rpgt.fit(log, law="exponential")
    first, _ = rpgt.plot(found).axes
    observed, marks, curve = first.lines
    assert list(observed.get_ydata()) == pytest.approx([1, 0.75, 0.5, 0.25, 0.25])
    assert marks.get_xydata()[0] == pytest.approx([450, 0.25])
    assert curve.get_ydata() == pytest.approx(np.exp(-0.003 * curve.get_xdata()))
    assert "0.003" in found._repr_markdown_()


MODEL = """states = { u = "up", f = "failed" }
transitions = { u = { f = "lambda" }, f = { u = "g" } }
[parameters]
lambda = 0.1  # a guess
[clocks]
g = "LAW"
"""


@pytest.mark.parametrize(
    ("own", "asked", "written", "said"),
    [
        ("general", (), "inverse_gaussian(", ""),
        ("weibull(shape=1, scale=1)", (), "weibull(", "inverse_gaussian fits better"),
        ("erlang(shape=2, rate=1)", (), "erlang(shape=1,", "inverse_gaussian fits better"),
        ("deterministic(2)", ("--law", "gamma", "--law", "lognormal"), "lognormal(", ""),
        ("deterministic(2)", (), "", "Name another with --law, such as inverse_gaussian"),
    ],
)
def test_which_distribution_a_model_gets(cli, file, tmp_path, own, asked, written, said):
    repairs = "".join(f"g,{time}\n" for time in TRANSCEIVER.read_text().split()[1:])
    log, copy = file(f"name,time\nlambda,50\n{repairs}", "log.csv"), tmp_path / "fitted.toml"
    outcome = cli("fit", log, *asked, "--model", file(MODEL.replace("LAW", own)), "-o", copy)
    assert said in " ".join((outcome.out + outcome.err).split())
    assert copy.exists() == bool(written)
    if written:
        assert f'g = "{written}' in copy.read_text() and "# a guess" in copy.read_text()
        assert float(rpgt.load(copy).parameters["lambda"]) == pytest.approx(0.02)


def test_a_rate_with_no_failure_is_not_written(file, tmp_path):
    found = rpgt.fit(file("name,time,ended\nlambda,50,no\ng,2,yes\n", "log.csv"))
    said = found.write(file(MODEL.replace("LAW", "general")), tmp_path / "fitted.toml")
    assert "lambda is left as it was" in said[-1]
    assert float(rpgt.load(tmp_path / "fitted.toml").parameters["lambda"]) == 0.1
