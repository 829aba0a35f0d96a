"""Input that must be refused or warned of."""

import numpy as np
import pytest
from helpers import AXIS, CALLS, WINDOW, session

import onetrial

TIMED = ["enhance", "separate", "measure"]


def doubts(message):
    return pytest.warns(onetrial.OnetrialWarning, match=message)


@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (-np.inf, "infinity"), (1e200, "beyond")])
def test_unusable_values_are_located(prior, call, epochs, value, word):
    epochs.get_data(copy=False)[7, 2, 40] = value
    with pytest.raises(ValueError, match=f"{word}.*trial 7, channel 'Fz'"):
        call(epochs, prior)


def test_unusable_values_are_located_when_learning():
    epochs, rest = session(20, 20).to_epochs(), session().rest
    rest[1, 250] = np.nan
    with pytest.raises(ValueError, match="NaN in the noise recording: sample 250, channel 1"):
        onetrial.fit_prior(epochs, noise=rest)
    epochs.get_data(copy=False)[33, 2, 40] = np.nan
    for learn in (onetrial.fit_prior, onetrial.cross_enhance, onetrial.fit_blinks, onetrial.baselines.pca):
        with pytest.raises(ValueError, match="NaN.*trial 33, channel 'Fz'"):
            learn(epochs)


def test_another_rate_or_channel_count(prior, call, epochs):
    with pytest.raises(ValueError, match="200 Hz.*100 Hz"):
        call(epochs.copy().resample(200), prior)
    with pytest.raises(ValueError, match="5 channels.*had 8"):
        call(epochs.get_data()[:, :5], prior)
    with pytest.raises(ValueError, match="100 channels.*had 8"):
        call(epochs.get_data().swapaxes(1, 2), prior)
    with pytest.raises(ValueError, match="none of the prior's channels"):
        call(epochs.rename_channels(lambda name: f"EEG {name}"), prior)


@pytest.mark.parametrize("name", TIMED)
def test_another_time_axis(prior, name, epochs):
    with pytest.raises(ValueError, match="71 samples.*100 samples"):
        CALLS[name](epochs.copy().crop(None, 0.5), prior)
    with pytest.raises(ValueError, match="from -0.1 s.*from -0.2 s"):
        CALLS[name](epochs.shift_time(0.1), prior)


@pytest.mark.parametrize(
    ("data", "error", "message"),
    [
        (np.zeros((0, 8, 100)), ValueError, "empty"),
        (np.zeros(100), ValueError, "its shape is"),
        (np.zeros((2, 8, 100), complex), ValueError, "real numbers"),
        ([[1.0, 2.0], [3.0]], ValueError, "ragged"),
        (np.ma.masked_equal(np.zeros((2, 8, 100)), 0), ValueError, "masked"),
        ("subject-epo.fif", TypeError, "not str"),
        (None, TypeError, "not NoneType"),
        (np.broadcast_to(0.0, (10**6, 8)), ValueError, r"\(times, channels\)"),
        (np.broadcast_to(0.0, (2, 8, 10**8)), ValueError, "limit is 65536"),
        (np.broadcast_to(0.0, (10**10, 8, 100)), ValueError, "GB of memory"),
    ],
)
def test_impossible_data(prior, call, data, error, message):
    with pytest.raises(error, match=message):
        call(data, prior)
    with pytest.raises(error, match=message):
        onetrial.fit_prior(data, method=prior.method, **AXIS)


def test_no_epochs_left(prior, call, epochs):
    with pytest.raises(ValueError, match="no trials"):
        call(epochs.drop(range(12)), prior)


@pytest.mark.parametrize("channels", [8, 64])
def test_swapped_axes_at_the_fit(method, channels):
    with pytest.raises(ValueError, match=r"looks like \(times, channels\)"):
        onetrial.fit_prior(session(n_channels=channels).data.swapaxes(1, 2), method=method, **AXIS)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"sfreq": None}, ValueError, "Pass sfreq"),
        ({"sfreq": np.nan}, ValueError, "sfreq must be"),
        ({"method": "xdawn"}, ValueError, "method must be one of"),
        ({"frame": 0.5}, ValueError, "belongs to method='mixture'"),
        ({"unbaised": True}, TypeError, "no option 'unbaised'"),
        ({"unbiased": "no"}, TypeError, "True or False"),
        ({"n_jobs": 0}, ValueError, "n_jobs"),
        ({"picks": "Pz"}, ValueError, "no channel names"),
        ({"noise": np.zeros((8, 50))}, ValueError, "no good stretch"),
        ({"noise": np.zeros((8, 500))}, ValueError, "flat throughout"),
        ({"artifacts": {"background": "auto"}}, ValueError, "is taken"),
        ({"artifacts": ["blink"]}, TypeError, "must be a dict"),
    ],
)
def test_bad_arguments(options, error, message):
    with pytest.raises(error, match=message):
        onetrial.fit_prior(session().data, **{**AXIS, **options})


@pytest.mark.parametrize(("factor", "word"), [(1e6, "larger"), (1e-6, "smaller")])
def test_another_unit(prior, call, epochs, factor, word):
    with doubts(f"1e6 times {word}"):
        call(epochs.get_data() * factor, prior)


def test_recordings_in_different_units():
    with doubts("larger than the calibration") as caught:
        onetrial.fit_prior(session().data, noise=1e6 * session().rest, **AXIS)
    assert caught[0].filename == __file__


def test_another_reference(prior, call, epochs):
    with doubts("another reference"):
        call(epochs.set_eeg_reference(), prior)


def test_no_longer_average_referenced(method, epochs):
    prior = onetrial.fit_prior(session().to_epochs().set_eeg_reference(), method=method)
    with doubts("another reference"):
        onetrial.enhance(epochs, prior)


@pytest.mark.parametrize("name", TIMED)
def test_the_calibrations_own_trials(prior, name):
    mixed = np.concatenate([session(seed=1).data[:4], session().data[[30, 2, 11]].astype(np.float32)])
    with doubts(f"3 of these 7 trials.*cross_{'measure' if name == 'measure' else 'enhance'}"):
        CALLS[name](mixed, prior)


def test_a_channel_that_the_prior_never_had(epochs):
    known = session().to_epochs()
    known.info["bads"] = ["Oz"]
    prior = onetrial.fit_prior(known)
    with doubts("does not model the channels 'Oz'"):
        onetrial.measure(epochs, prior, window=WINDOW)


def test_no_response_in_the_calibration(method):
    for learn in (onetrial.fit_prior, onetrial.cross_enhance):
        with doubts("no ERP is detectable") as caught:
            learn(session(peaks=()).data, method=method, **AXIS)
        assert len(caught) == 1
