"""The Wiener and template estimators, and what they learn."""

import numpy as np
import pytest
from helpers import AXIS, arrays_of, assert_close, decibels, gain, prior_of, session
from reference.erp import Model

import onetrial
from onetrial.simulate import Peak

TWO_PEAKS = [Peak("Oz", -8e-6, 0.15, 0.02, 0.005, 0.15), Peak("Cz", 10e-6, 0.45, 0.05, 0.04, 0.35)]


# The core drops the directions of S below 1e-5 of its largest, and the reference keeps them.
@pytest.mark.parametrize(("method", "tolerance"), [("wiener", 2e-3), ("template", 1e-8)])
@pytest.mark.parametrize("dropped", [[], ["Cz", "Fp2"]])
def test_estimators_match_the_reference(method, tolerance, dropped):
    prior = onetrial.fit_prior(session(30, 30).to_epochs(), method=method)
    epochs = session(4, 4, seed=1).to_epochs().drop_channels(dropped)
    model = Model(arrays_of(prior), [prior.ch_names.index(name) for name in epochs.ch_names])
    expected = getattr(model, method)(epochs.get_data())
    expected -= expected[:, :, epochs.times <= 0].mean(2, keepdims=True)
    assert_close(onetrial.enhance(epochs, prior), expected, tolerance)


def test_the_noise_model_whitens_new_background():
    model = Model(arrays_of(onetrial.fit_prior(session(300).data, **AXIS)))
    vectors = model.analyse(session(300, peaks=(), seed=1).data)
    white = np.linalg.solve(np.linalg.cholesky(model.noise), vectors.T)
    assert white.var() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("unbiased", [False, True])
def test_wiener_is_linear(unbiased):
    prior = onetrial.fit_prior(session().data, unbiased=unbiased, **AXIS)
    a, b = session(20, seed=1).data, session(20, seed=2).data
    assert_close(onetrial.enhance(a - 2 * b, prior), onetrial.enhance(a, prior) - 2 * onetrial.enhance(b, prior))
    assert_close(onetrial.enhance(a.mean(0), prior), onetrial.enhance(a, prior).mean(0))


def test_components_and_their_variability_are_learned():
    known = session(200, peaks=TWO_PEAKS, n_channels=16, noise=2e-6)
    prior = onetrial.fit_prior(known.data, **AXIS)
    for peak in TWO_PEAKS:
        row, sample = known.ch_names.index(peak.site), round((peak.latency + 0.2) * 100)
        found = max(prior.components["erp"], key=lambda component: abs(component.waveform[row, sample]))
        assert found.waveform[row, sample] == pytest.approx(peak.amplitude, rel=0.15)
        assert found.jitter == pytest.approx(peak.jitter, rel=0.25)
        assert found.spread == pytest.approx(peak.spread, abs=0.07)


def test_named_windows_are_the_components():
    windows = {"N1": (0.08, 0.25), "P3": (0.25, 0.7)}
    prior = onetrial.fit_prior(session(80, peaks=TWO_PEAKS).data, components=windows, **AXIS)
    times = [prior.times[np.abs(c.waveform).max(0).argmax()] for c in prior.components["erp"]]
    assert times == pytest.approx([0.15, 0.45], abs=0.02)
    with pytest.raises(ValueError, match="do not overlap"):
        onetrial.fit_prior(session().data, components=[(0.1, 0.4), (0.3, 0.6)], **AXIS)


def test_gains_are_as_promised():
    measured, promised, unbiased = [], [], []
    for subject in range(5):
        known, new = (session(n, subject=subject, seed=n, noise=5e-6, n_channels=16) for n in (100, 200))
        prior = onetrial.fit_prior(known.data, **AXIS)
        promised.append(prior.gain["erp"])
        measured.append(gain(new.truth, onetrial.enhance(new.data, prior)))
        prior = onetrial.fit_prior(known.data, unbiased=True, **AXIS)
        unbiased.append(gain(new.truth, onetrial.enhance(new.data, prior)))
    assert np.mean(measured) == pytest.approx(np.mean(promised), abs=0.07)
    assert np.mean(measured) < np.mean(unbiased)
    assert 0.9 < np.mean(unbiased) < 1.1


def test_each_method_beats_the_raw_trial_and_the_default_beats_the_mixture():
    new = session(60, seed=1)
    truth = new.truth - new.truth[:, :, :21].mean(2, keepdims=True)
    scores = [
        decibels(truth, onetrial.enhance(new.to_epochs(), prior_of(method)).get_data())
        for method in ("mixture", "wiener", "template")
    ]
    assert decibels(truth, new.to_epochs().get_data()) + 5 < scores[0] < scores[1] - 5 < scores[2] - 4.5
    assert scores[1] > 5


def test_conditions_are_told_apart_without_their_labels():
    prior, new = onetrial.fit_prior(session(60, 60).to_epochs()), session(40, 40, seed=1)
    epochs, is_target = new.to_epochs(), new.labels == "target"
    parts, clean = onetrial.separate(epochs, prior), onetrial.enhance(epochs, prior)
    assert_close(parts["target"].get_data() + parts["standard"].get_data(), clean)
    p300 = clean.get_data("Pz", tmin=0.35, tmax=0.5).mean((1, 2))
    assert (p300[is_target, None] > p300[~is_target]).mean() > 0.9
    epochs.events[:, 2] = 3 - epochs.events[:, 2]
    np.testing.assert_array_equal(onetrial.enhance(epochs, prior).get_data(), clean.get_data())


def test_an_evoked_serves_with_noise():
    known, new = session(80, rest=60), session(40, seed=1)
    evoked = known.to_epochs().average()
    assert decibels(new.truth, onetrial.enhance(new.data, onetrial.fit_prior(evoked, noise=known.rest))) > 5
    with pytest.raises(ValueError, match="`noise`"):
        onetrial.fit_prior(evoked)
