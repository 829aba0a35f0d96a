"""Single-trial amplitudes and latencies."""

from typing import Any

import numpy as np

from . import _checks
from ._jobs import Progress
from ._layout import row_of
from ._mne import as_trials
from ._pairing import Pairing, require_response
from ._prior import Prior, check_prior
from ._summary import main_channels
from ._table import COLUMNS, Measures
from ._types import Array, Data, Verbose


def measure(
    data: Data,
    prior: Prior,
    *,
    window: tuple[float, float],
    channel: str | int | None = None,
    polarity: str = "absolute",
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Measures:
    """The amplitude and latency of one peak in each trial, with standard errors.

    The peak is the calibration's largest within `window`. Its shape is fitted to each trial on all
    channels, so pass the trials as they were recorded, not enhanced ones.

    Parameters
    ----------
    data : Epochs or array
        Trials that the prior was not fitted on. For one session alone, use `cross_measure`.
    prior : Prior
        Of any method: all give the same measures.
    window : (start, end)
        Where the peak lies, in seconds.
    channel : str or int, optional
        The channel whose amplitude is reported. By default, that of the largest peak.
    polarity : "absolute", "positive" or "negative"
        Which peaks count, if the window holds more than one.
    n_jobs, verbose
        As in `fit_prior`.

    Returns
    -------
    Measures
    """
    require_response(check_prior(prior))
    trials = as_trials(data)
    with Progress("Measuring", len(trials), "trial", n_jobs, verbose) as progress:
        pairing = Pairing.of(trials, prior, progress, "cross_measure")
        values, row, _ = measure_pairing(pairing, window, channel, polarity, progress)
    return Measures(values, trials, row)


def measure_pairing(
    pairing: Pairing, window: Any, channel: Any, polarity: Any, progress: Progress
) -> tuple[Array, int, float]:
    """The table's values, and the row and the sign of the peak that they are about."""
    prior, trials, header = pairing.prior, pairing.trials, pairing.prior._header
    first, stop = _checks.samples_in(window, header.sfreq, header.tmin, header.n_times)
    shares, sign = ((first + 0.5) / header.n_times, (stop - 0.5) / header.n_times), _checks.sign_of(polarity)
    candidates = _candidates(pairing, channel)
    values, peak = np.empty((len(trials), len(COLUMNS))), 0.0
    if len(candidates) > 1 and pairing.flat is not None:
        # The channel must not depend on which trials happen to have flat ones.
        _, best, _ = prior._model.measure(
            (trials.values[:1], pairing.rows),
            pairing.channels,
            (shares, _at(candidates, pairing.channels), sign),
            progress.job(),
        )
        candidates = [pairing.channels[best]]
    for index, channels, rows in pairing.groups(keep=candidates):
        data = (np.ascontiguousarray(trials.values[index]), rows)
        target = (shares, _at(candidates, channels), sign)
        values[index], best, peak = prior._model.measure(data, channels, target, progress.job(counted=True))
    progress.advance(len(trials))
    values[:, 2:4] *= header.n_times / header.sfreq
    values[:, 2] += header.tmin - 0.5 / header.sfreq
    return values, rows[best], float(np.sign(peak))


def _at(candidates: list[int], channels: list[int]) -> list[int]:
    return [channels.index(channel) for channel in candidates]


def _candidates(pairing: Pairing, channel: Any) -> list[int]:
    """The prior's channels among which the peak is sought."""
    layout, stored = pairing.prior._header.layout, pairing.trials.channels
    if channel is None:
        types = layout.types and tuple(layout.types[c] for c in pairing.channels)
        return [pairing.channels[i] for i in main_channels(types, len(pairing.channels))[0]]
    if isinstance(channel, str) and stored.names is None and channel in (layout.names or ()):
        return [(layout.names or ()).index(channel)]
    row = row_of(channel, stored)
    if row not in pairing.rows:
        raise ValueError(f"channel {channel!r} is bad, or the prior does not model it. Choose another")
    return [pairing.channels[pairing.rows.index(row)]]
