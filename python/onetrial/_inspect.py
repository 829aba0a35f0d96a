"""A look inside the mixture's EM."""

import dataclasses

import numpy as np

from ._jobs import Progress
from ._mne import as_trials
from ._pairing import Pairing
from ._prior import Prior, check_prior
from ._types import Array, Data


@dataclasses.dataclass(frozen=True)
class MixtureFit:
    """What the EM did on one trial.

    Attributes
    ----------
    events : tuple of str
    posterior : ndarray, shape (events, freqs, times)
        The probability that each time-frequency slot belongs to each event.
    freqs, times : ndarray
        Each bin's frequency in Hz, and each frame's centre in seconds.
    proportions : ndarray, shape (events,)
        The mixture's weights.
    objective : ndarray, shape (n_iter + 1,)
        The log posterior, less its constant, at the start and after each iteration.
    n_iter : int
    converged : bool
    """

    events: tuple[str, ...]
    posterior: Array
    freqs: Array
    times: Array
    proportions: Array
    objective: Array
    n_iter: int
    converged: bool


def inspect_mixture(data: Data, prior: Prior, *, n_jobs: int | None = None) -> list[MixtureFit]:
    """The EM's masks, objective and iteration count for each trial, as `enhance` would fit them.

    With ``concatenate=True`` there is one result, for the joined trials.
    """
    if check_prior(prior).method != "mixture":
        raise ValueError(f'only method="mixture" runs an EM on each trial, and this prior\'s is {prior.method!r}')
    trials, progress, together = as_trials(data), Progress(n_jobs=n_jobs), prior._kind == "concatenated"
    frame, hop = prior._arrays["mixture/settings"][:2]
    fits: dict[int, MixtureFit] = {}
    for index, channels, rows in Pairing.of(trials, prior, progress, None).groups(together):
        results = prior._model.inspect(
            (np.ascontiguousarray(trials.values[index]), rows), channels, together, progress.job()
        )
        for trial, (posterior, objective, proportions, converged) in zip(
            np.arange(len(trials))[index], results, strict=False
        ):
            freqs = np.arange(posterior.shape[1]) * prior.sfreq / frame
            times = prior.times[0] + ((np.arange(posterior.shape[2]) + 1) * hop - (frame + 1) / 2) / prior.sfreq
            history = (np.array(objective), len(objective) - 1, converged)
            fits[int(trial)] = MixtureFit(prior._parts, posterior, freqs, times, np.array(proportions), *history)
    return list(fits.values())
