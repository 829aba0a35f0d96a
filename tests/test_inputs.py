"""The data that users really have, through every call and method."""

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import AXIS, CALLS, SFREQ, TMIN, WINDOW, assert_close, blink_trials, decibels, prior_of, session, unwarned

import onetrial


def run(change, method, calls=CALLS, **options):
    """Each call's result, when every recording has been through `change`."""
    known, blinks, new = (change(s.to_epochs()) for s in (session(), blink_trials(), session(12, seed=1, blinks=0.3)))
    prior = onetrial.fit_prior(known, artifacts={"blink": blinks}, method=method, **options)
    return {name: CALLS[name](new, prior) for name in calls}, new


def scaled(factor):
    return lambda epochs: epochs.apply_function(lambda x: x * factor, picks="all", channel_wise=False)


def truth_of(count=12, **options):
    truth = session(count, **{"seed": 1, "blinks": 0.3, **options}).truth
    return truth - truth[:, :, :21].mean(2, keepdims=True)


@pytest.mark.parametrize("factor", [1e-9, 1e6, 2.0**30])
def test_the_unit_does_not_matter(method, factor, epochs):
    for name, result in run(scaled(factor), method)[0].items():
        assert_close(result / factor, CALLS[name](epochs, prior_of(method)), 1e-6)


def test_channel_order_at_the_fit_does_not_matter(method, epochs):
    for name, result in run(lambda e: e.reorder_channels(e.ch_names[::-1]), method)[0].items():
        assert_close(result if name == "measure" else result[:, ::-1], CALLS[name](epochs, prior_of(method)), 1e-6)


def test_channels_are_matched_by_name(prior, call, epochs):
    result = call(epochs.copy().reorder_channels(epochs.ch_names[::-1]), prior)
    assert_close(result[:, ::-1] if result.ndim == 3 else result, call(epochs, prior))


def test_each_sensor_type_has_its_own_scale(method, epochs):
    factors = np.array([1, 1, 1, 1e-8, 1e-8, 3e-7, 3e-7, 1])[:, None]

    def mixed(e):
        types = {"Oz": "mag", "Fp1": "mag", "Fp2": "grad", "P7": "grad"}
        return scaled(factors)(e.set_channel_types(types, on_unit_change="ignore"))

    for name, result in run(mixed, method)[0].items():
        assert_close(result if name == "measure" else result / factors, CALLS[name](epochs, prior_of(method)), 1e-6)


def _rounded(epochs):
    return epochs.apply_function(lambda x: x.astype(np.float32).astype(float))


def _interpolated(epochs):
    epochs.info["bads"] = ["Cz"]
    return epochs.interpolate_bads(origin=(0, 0, 0))


def _copied(source, target):
    return lambda epochs: epochs.apply_function(
        lambda x: x[:, [source if i == target else i for i in range(8)]], channel_wise=False
    )


@pytest.mark.parametrize(
    "change",
    [
        lambda e: e.set_eeg_reference(),
        lambda e: _rounded(e.set_eeg_reference()),
        lambda e: e.set_eeg_reference(projection=True).apply_proj(),
        lambda e: e.set_eeg_reference(["P7"]),
        _interpolated,
        _copied(2, 3),
    ],
    ids=["average", "float32", "projector", "flat", "interpolated", "duplicated"],
)
def test_output_stays_in_the_subspace(method, change):
    results, new = run(change, method, ["enhance", "separate", "remove_artifacts"])
    lost = np.linalg.svd(np.hstack(new.get_data()), full_matrices=False)[0][:, -1]
    for result in results.values():
        assert np.abs(lost @ result).max() < 1e-6 * np.abs(result).max()
    truth = change(mne.EpochsArray(truth_of(), session(1).to_epochs().info, tmin=TMIN)).get_data()
    assert decibels(truth, results["enhance"]) > (-8 if method == "mixture" else 3)


def test_flat_stays_flat_and_counts_as_missing(prior, call, epochs):
    expected, without = call(epochs, prior), call(epochs.copy().drop_channels("Oz"), prior)
    data = epochs.get_data(copy=False)
    data[2], data[5, 3] = 0, 0
    result = call(epochs, prior)
    assert np.isfinite(result).all()
    if result.ndim == 3:
        assert not result[2].any()
        assert not result[5, 3].any()
        assert_close(np.delete(result[5], 3, 0), without[5])
        assert_close(result[6:], expected[6:])
    else:
        assert result[0, 2] == 0
        assert_close(result[:, 5], without[:, 5])


def test_other_channels_are_passed_through(prior, epochs):
    extra = np.random.default_rng(0).normal(size=(12, 3, 100))
    extra[0, 2, 0] = np.nan
    others = mne.EpochsArray(
        extra, mne.create_info(["STI", "EOG", "x"], SFREQ, ["stim", "eog", "misc"]), epochs.events, TMIN
    )
    others.baseline = epochs.baseline
    epochs.add_channels([others], force_update_info=True).info["bads"] = ["Oz"]
    rows, good = [3, 8, 9, 10], epochs.copy().pick("eeg", exclude="bads")
    for name in ("enhance", "separate", "remove_artifacts"):
        result = CALLS[name](epochs, prior)
        np.testing.assert_array_equal(result[:, rows], epochs.get_data()[:, rows])
        assert_close(np.delete(result, rows, 1), CALLS[name](good, prior))
    assert_close(sum(part.get_data()[1:] for part in onetrial.separate(epochs, prior).values()), epochs.get_data()[1:])


def test_a_restricted_prior_is_nearly_one_fitted_without_the_channel(method, epochs):
    refitted, new = run(lambda e: e.drop_channels("Oz"), method, ["enhance"])
    result = CALLS["enhance"](new, prior_of(method))
    truth = np.delete(truth_of(), 3, 1)
    assert decibels(truth, result) > decibels(truth, refitted["enhance"]) - 1.5


def test_picks_limit_what_is_modelled(method, epochs):
    prior = onetrial.fit_prior(session().to_epochs(), picks=["Pz", "Cz", "Fz"], method=method)
    result = onetrial.enhance(epochs, prior).get_data()
    np.testing.assert_array_equal(result[:, 3:], epochs.get_data()[:, 3:])
    by_index = onetrial.fit_prior(session().data, picks=[0, 1, 2], method=method, **AXIS)
    assert_close(onetrial.enhance(epochs, by_index), result, 1e-6)


def test_lazy_epochs_that_drop_trials(prior, call):
    raw = session(20, seed=1, blinks=0.3).to_raw()
    arguments = (raw, *mne.events_from_annotations(raw), TMIN, 0.79)
    lazy, loaded = (mne.Epochs(*arguments, reject={"eeg": 1.5e-4}, preload=preload) for preload in (False, True))
    assert 0 < len(loaded) < 20
    assert_close(call(lazy, prior), call(loaded, prior))
    assert (lazy.preload, len(lazy.events)) == (False, 20)


@pytest.mark.parametrize("function", ["enhance", "remove_artifacts", "separate", "cross_enhance"])
def test_everything_but_the_data_is_kept(prior, function):
    raw = session(20, 20, seed=1).to_raw()
    raw.annotations.append(3.1, 0.1, "BAD_")
    events, event_id = mne.events_from_annotations(raw)
    metadata = pd.DataFrame({"word": list("abcd" * 10)})
    epochs = mne.Epochs(raw, events, event_id, TMIN, 0.79, (-0.1, 0), metadata=metadata, preload=True)
    before = epochs.get_data()
    if function == "cross_enhance":
        result = onetrial.cross_enhance(epochs, cv=4, method=prior.method)
    else:
        result = getattr(onetrial, function)(epochs, prior)
    for out in result.values() if function == "separate" else [result]:
        assert type(out) is type(epochs)
        assert (out.drop_log, out.event_id, out.baseline) == (epochs.drop_log, epochs.event_id, epochs.baseline)
        assert (out.annotations, out.get_montage()) == (epochs.annotations, epochs.get_montage())
        assert out.metadata.equals(epochs.metadata)
        np.testing.assert_array_equal(out.events, epochs.events)
        assert np.abs(out.get_data()[:, :, 10:21].mean(2)).max() < 1e-12 * np.abs(before).max()
    np.testing.assert_array_equal(epochs.get_data(), before)


def test_an_evoked_comes_back_as_one(epochs):
    prior = onetrial.fit_prior(session().to_epochs())
    result = onetrial.enhance(epochs.average(), prior)
    assert result.nave == 12
    assert_close(result.data, onetrial.enhance(epochs, prior).average().data)


def _read_only(x):
    x = x.astype(float)
    x.flags.writeable = False
    return x


FORMS = {
    "float32": lambda x: x.astype(np.float32),
    "int16": lambda x: x.astype(np.int16),
    "big-endian": lambda x: x.astype(">f8"),
    "fortran": np.asfortranarray,
    "strided": lambda x: np.repeat(x, 2, axis=2)[:, :, ::2],
    "unaligned": lambda x: np.frombuffer(b"x" + x.tobytes(), offset=1).reshape(x.shape),
    "read-only": _read_only,
    "lists": lambda x: x.tolist(),
}


def test_every_form_of_array_gives_the_same(method):
    known, blinks, new = (np.round(1e7 * s.data) for s in (session(), blink_trials(), session(4, seed=1, blinks=0.5)))
    prior = onetrial.fit_prior(known, artifacts={"blink": blinks}, method=method, **AXIS)
    for form in FORMS.values():
        other = onetrial.fit_prior(form(known), artifacts={"blink": form(blinks)}, method=method, **AXIS)
        for call in CALLS.values():
            np.testing.assert_array_equal(call(form(new), other), call(new, prior))


@pytest.mark.parametrize(
    "form", [np.asfortranarray, lambda x: x[:, ::-1].swapaxes(0, 1).copy().swapaxes(0, 1)[:, ::-1]]
)
def test_epochs_over_any_memory_layout(prior, call, epochs, form):
    other = mne.EpochsArray(form(epochs.get_data()), epochs.info, tmin=TMIN, baseline=(None, 0))
    assert_close(call(other, prior), call(epochs, prior))


def test_a_trial_depends_on_no_other(prior, epochs):
    data = epochs.get_data()
    assert_close(onetrial.enhance(data[7], prior), onetrial.enhance(data, prior)[7])


@pytest.mark.parametrize(("channels", "sfreq", "count"), [(1, 100.0, 100), (2, 5000.0, 60), (306, 100.0, 20)])
def test_few_or_many_channels_at_any_rate(method, channels, sfreq, count):
    known, new = (session(n, n_channels=channels, sfreq=sfreq, seed=n, rest=0) for n in (count, 6))
    result = onetrial.enhance(new.data, onetrial.fit_prior(known.data, method=method, sfreq=sfreq))
    assert decibels(new.truth, result) > (decibels(new.truth, new.data) if method == "mixture" else 3)


def test_offsets_and_mains_do_no_harm(method):
    rng, options = np.random.default_rng(0), {"sfreq": 250.0}
    known, new = session(60, **options), session(30, seed=1, **options)

    def unfiltered(x):
        hum = np.sin(2 * np.pi * 50 * known.times + rng.uniform(0, 7, (len(x), 1, 1)))
        return x + 0.05 * np.arange(-4, 4)[:, None] + 3e-5 * np.linspace(1, 2, 8)[:, None] * hum

    clean, dirty = (
        decibels(new.truth, onetrial.enhance(f(new.data), onetrial.fit_prior(f(known.data), method=method, **options)))
        for f in (np.asarray, unfiltered)
    )
    assert dirty > clean - 1.5


def test_five_trials_work_with_a_warning(method):
    known, new = session(5, n_channels=32, noise=1e-6), session(10, n_channels=32, noise=1e-6, seed=1)
    with pytest.warns(onetrial.OnetrialWarning, match="too weak to trust"):
        prior = onetrial.fit_prior(known.data, method=method, **AXIS)
    with unwarned():
        assert decibels(new.truth, onetrial.enhance(new.data, prior)) > decibels(new.truth, new.data)


@pytest.mark.parametrize("size", [0, 1e-2, 10])
def test_one_huge_or_empty_calibration_trial_hardly_matters(method, size):
    known, new = session(60).data, session(30, seed=1)
    spoiled = known.copy()
    spoiled[7] = size * np.random.default_rng(0).normal(size=(8, 100)).cumsum(1)
    clean, dirty = (onetrial.enhance(new.data, onetrial.fit_prior(x, method=method, **AXIS)) for x in (known, spoiled))
    assert decibels(new.truth, dirty) > decibels(new.truth, clean) - 0.5


def test_bad_spans_are_left_out_of_the_noise(method, epochs):
    def result(filling):
        rest = session(30, peaks=(), seed=5).to_raw()
        rest[:, 1000:1500] = filling
        rest.annotations.append(10, 5, "BAD_movement")
        return onetrial.enhance(epochs, onetrial.fit_prior(session().to_epochs(), noise=rest, method=method))

    np.testing.assert_array_equal(result(np.nan).get_data(), result(1.0).get_data())


def test_an_array_may_meet_a_prior_from_epochs(prior, epochs):
    table = onetrial.measure(epochs.get_data(), prior, window=WINDOW, channel="Pz")
    assert_close(table["amplitude"], onetrial.measure(epochs, prior, window=WINDOW, channel=0)["amplitude"])
