"""Learning a prior."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from . import _blinks, _checks, _core, _material, _options
from ._header import Header
from ._jobs import Progress
from ._material import Recording, Stretches
from ._messages import listing, warn
from ._mne import as_recording
from ._prior import Prior
from ._signals import Trials, check_orientation
from ._types import Data, Verbose

#: The least held-out z score at which a calibration counts as showing an ERP.
_DETECTABLE = 3.5
_FEW_TRIALS = 10
_NOISE = "the noise recording"


def fit_prior(
    calibration: Data,
    *,
    noise: Data = None,
    artifacts: Mapping[str, Data] | None = None,
    method: str = "wiener",
    sfreq: float | None = None,
    tmin: float = 0.0,
    picks: Any = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
    **options: Any,
) -> Prior:
    """Learn what the response, the background and any artifacts look like.

    Parameters
    ----------
    calibration : Epochs, Evoked, array (trials, channels, times), or a dict of name to those
        Time-locked trials, other than the ones to be enhanced. Each event type of an Epochs is a
        condition. An Evoked needs `noise`.
    noise : Raw, Epochs or array, optional
        Background alone. It adds to what the trials' residuals show.
    artifacts : dict, optional
        For each artifact's name, a recording that is rich in it. ``{"blink": "auto"}`` finds the
        blinks in `calibration` and `noise`.
    method : "wiener", "template" or "mixture"
        ``"wiener"`` is linear, so it cannot invent a response. ``"template"`` has the lowest error,
        but **leans on the calibration average**: a trial with no response comes back with part of
        one. ``"mixture"`` is the method of Maki et al.
    sfreq, tmin : float
        The sampling rate in Hz and the time of the first sample in seconds, for arrays.
    picks : names, types or indices, optional
        The channels to model; by default, the good EEG and MEG. Others are passed through.
    n_jobs : int, optional
        Threads: None is one, and -1 all cores. It never changes a result.
    verbose : bool, optional
        False hides the progress bar of long work.

    Other Parameters
    ----------------
    unbiased : bool
        With ``"wiener"``: give up some noise reduction to keep the mean amplitude.
    components : list of (start, end), optional
        With ``"wiener"`` and ``"template"``: the components' windows in seconds, instead of
        learning them. Any response outside them is left out.
    covariance : "shared", "per_bin" or "grouped"
        With ``"mixture"``, as are all that follow: which frequency bins share a spatial covariance.
    frame, hop : float
        The STFT's window and step, in seconds. The step defaults to half the window.
    fmax : float or None
        The highest frequency that is modelled; the rest is background. None is the whole band.
    cutoff : float
        For ``"grouped"``: bins from this frequency up share one covariance. By default 48 Hz or
        half of `fmax`, whichever is lower.
    prior_weight : float, list or dict
        The power of the Wishart prior; 0 is maximum likelihood. A list follows the order
        conditions, background, artifacts.
    shrinkage : float
        From 0 to 1: how far each learned covariance moves toward that of all the data.
    max_iter, tol : int, float
        The EM stops when its objective gains less than `tol` for each slot. 0 runs every iteration.
    extra_events : int
        Further events with no prior, to take up what nothing else explains.
    background : bool
        False leaves out the background event, as the ocular paper does.
    concatenate : bool
        Join the trials of each later call into one signal, so that they share one EM. A trial's
        result then depends on the others.

    Returns
    -------
    Prior
    """
    conditions = _material.split_conditions(calibration)
    settings = {"noise": noise, "artifacts": artifacts, "method": method, "sfreq": sfreq, "tmin": tmin, "picks": picks}
    return learn(conditions, True, n_jobs=n_jobs, verbose=verbose, **settings, **options)


def learn(
    conditions: Mapping[str, Trials],
    validate: bool,
    /,
    *,
    noise: Data = None,
    artifacts: Mapping[str, Data] | None = None,
    method: str = "wiener",
    sfreq: float | None = None,
    tmin: float = 0.0,
    picks: Any = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
    **given: Any,
) -> Prior:
    """`fit_prior`, on conditions that are already arrays. `validate` measures d′, and warns if it is low."""
    options, artifacts = _options.with_defaults(method, given), {} if artifacts is None else artifacts
    _material.check_names(artifacts, list(conditions), "artifacts")
    locked = {"the calibration" if len(conditions) == 1 else f"condition {n!r}": t for n, t in conditions.items()}
    quiet: dict[str, Recording] = {**locked, **({} if noise is None else {_NOISE: as_recording(noise, _NOISE)})}
    labelled = {f"the recording of {name!r}": data for name, data in artifacts.items()}
    loud = {what: as_recording(data, what) for what, data in labelled.items() if not _is_auto(data)}

    sfreq = _material.common_rate(quiet | loud, sfreq)
    tmin, n_times = _common_axis(locked, sfreq, _checks.number(tmin, "tmin", -1e9, 1e9))
    layout, rows, positions = _material.common_layout(quiet | loud, picks)
    names = tuple(map(str, artifacts))
    plan = _options.plan_mixture(options, list(conditions), names, sfreq, n_times) if method == "mixture" else None
    windows = _options.component_windows(options.get("components"), sfreq, tmin, n_times)
    if windows:
        options["components"] = [[round(tmin + a / sfreq, 9), round(tmin + (b - 1) / sfreq, 9)] for a, b in windows]

    trials = {what: Stretches.of(recording, rows[what], what) for what, recording in locked.items()}
    rest = {} if noise is None else {_NOISE: Stretches.cut(quiet[_NOISE], rows[_NOISE], n_times, _NOISE)}
    # An average is far quieter than the background, so it says nothing of what stands out from it.
    single = [what for what in quiet if what == _NOISE or len(locked[what]) > 1]
    if not single:
        raise ValueError(
            "an average or one trial shows nothing of the background. Give several trials, "
            "as (trials, channels, times), or a recording of background as `noise`"
        )

    marked = [trials[what] for what in single if what in trials]
    arrays = _material.describe(marked, list(rest.values()), positions, sfreq)
    with Progress("Fitting", 1 + bool(names) + bool(plan), "step", n_jobs, verbose) as progress:
        bursts = {
            what: Stretches.sampled(loud[what], rows[what], max(round(2 * sfreq), n_times), what)
            if what in loud
            else _blinks.find({source: quiet[source] for source in single}, rows, None, sfreq, progress)
            for what in labelled
        }
        _material.check_units(trials | rest | bursts)
        if names:
            background = [(trials | rest)[what].few(200 // len(single) + 1) for what in single]
            arrays |= _core.learn_artifacts(
                names, [s.input for s in bursts.values()], background, sfreq, progress.job()
            )
            progress.advance()

        response, separations = _core.learn_erp(
            [(trials[what].input, locked[what].averaged) for what in locked],
            rest[_NOISE].input if rest else None,
            _core.Model(arrays),
            (n_times / sfreq, [(a / n_times, b / n_times) for a, b in windows], validate),
            progress.job(),
        )
        arrays |= response
        progress.advance()

        if plan is not None:
            events = [([s.input], True) for s in trials.values()]
            events += [([s.input for s in rest.values()], False)] * options["background"]
            events += [([s.input], False) for s in bursts.values()]
            weighted = [(*event, weight) for event, weight in zip(events, plan.weights, strict=True)]
            options = plan.options
            arrays |= _core.learn_mixture(weighted, plan.sizes, options["tol"], options["shrinkage"], progress.job())
            progress.advance()

    d_prime = tuple(d if count else None for d, count in separations)
    parts = plan.events if plan else ()
    prior = Prior._of(
        Header(method, sfreq, tmin, n_times, layout, tuple(conditions), d_prime, names, options, parts), arrays
    )
    if prior._kind == "mixture":
        # An empty trial shows now, rather than at the first use, whether the EM has enough slots.
        channels = range(len(layout.rows))
        prior._model.inspect((np.zeros((1, len(channels), n_times)), channels), channels, False, progress.job())
    if validate:
        _warn_if_weak(prior)
    return prior


def _is_auto(data: Data) -> bool:
    return isinstance(data, str) and bool(_checks.choice(data, "an artifact that is not a recording", ("auto",)))


def _common_axis(locked: Mapping[str, Trials], sfreq: float, tmin: float) -> tuple[float, int]:
    name, first = next(((what, t) for what, t in locked.items() if t.tmin is not None), next(iter(locked.items())))
    if first.tmin is not None:
        if tmin != 0 and abs(tmin - first.tmin) > 0.51 / sfreq:
            raise ValueError(
                f"tmin is {tmin:g} s, but {name} starts at {first.tmin:g} s. Leave tmin out for MNE's objects"
            )
        tmin = first.tmin
    for what, trials in locked.items():
        check_orientation(trials, sfreq, what)
        _material.check_axis(trials, tmin, first.n_times, sfreq, what, name)
    return tmin, first.n_times


def _warn_if_weak(prior: Prior) -> None:
    counts = dict(zip(prior.conditions, prior._arrays["erp/counts"], strict=True))
    scores = [d * math.sqrt(counts[name]) for name, d in prior.d_prime.items() if d is not None]
    found = any(prior._model.components())
    if not found or (len(scores) == len(counts) and max(scores) < _DETECTABLE):
        warn(
            "no ERP is detectable in the calibration, so the prior is too weak to trust. "
            "Check the events and tmin, or calibrate on more trials"
        )
    elif few := [name for name, count in counts.items() if count < _FEW_TRIALS]:
        warn(
            f"there are fewer than {_FEW_TRIALS} calibration trials for {listing(few)}, so the prior is too weak "
            "to trust. Calibrate on more trials, or pool conditions"
        )
