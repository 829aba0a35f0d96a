"""One session with no separate calibration: every trial meets a prior that never saw it."""

import numbers
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _checks, _fit, _material
from ._jobs import Progress
from ._measure import measure_pairing
from ._messages import once
from ._mne import as_trials
from ._pairing import Pairing
from ._parts import extract, warn_unconverged
from ._pooling import pool_if_alike
from ._signals import Trials
from ._table import COLUMNS, Measures
from ._types import Data

Index = NDArray[np.intp]


def cross_enhance(epochs: Data, *, cv: Any = 5, **fit_options: Any) -> Data:
    """Enhance every trial with a prior that was fitted on the others.

    Parameters
    ----------
    epochs : Epochs, array (trials, channels, times), or a dict of condition name to either
        Labels serve to fit the priors. A trial's own label never affects its result. Conditions
        that a fold's training trials cannot tell apart are pooled, so that tests between them keep their level.
    cv : int, scikit-learn splitter, or list of (train, test) indices
        The number of folds, which are runs of consecutive trials, or folds of your own that test
        every trial once. Each condition of a dict is split alike.
    **fit_options
        As in `fit_prior`.

    Returns
    -------
    A new object of the type, shape and unit of `epochs`.
    """
    session, unconverged = _Session(epochs, cv, fit_options), 0
    outputs = {name: trials.output(()) for name, trials in session.sets.items()}
    for name, test, pairing, progress in session.folds():
        values = outputs[name][1][test]
        unconverged += extract(pairing, [pairing.prior.conditions], [values], progress)
        outputs[name][1][test] = values
    warn_unconverged(unconverged)
    return session.like_input({name: result for name, (result, _) in outputs.items()})


def cross_measure(
    epochs: Data,
    *,
    window: tuple[float, float],
    channel: str | int | None = None,
    polarity: str = "absolute",
    cv: Any = 5,
    **fit_options: Any,
) -> Any:
    """`measure` every trial with a prior that was fitted on the others.

    Arguments are as in `measure` and `cross_enhance`. The first fold settles a `channel` or a
    `polarity` that is left open, so that all rows describe one peak.

    Returns
    -------
    Measures, or a dict of them if `epochs` is a dict.
    """
    session = _Session(epochs, cv, fit_options)
    values = {name: np.empty((len(trials), len(COLUMNS))) for name, trials in session.sets.items()}
    rows: dict[Any, int] = {}
    sign: Any = polarity
    for name, test, pairing, progress in session.folds():
        values[name][test], rows[name], sign = measure_pairing(pairing, window, channel, sign, progress)
        channel = pairing.trials.channels.label(rows[name])
    return session.like_input({name: Measures(values[name], t, rows[name]) for name, t in session.sets.items()})


class _Session:
    def __init__(self, epochs: Data, cv: Any, fit_options: dict[str, Any]) -> None:
        self.is_dict, self.fit_options = isinstance(epochs, Mapping), fit_options
        if self.is_dict:
            self.sets = dict(zip(epochs, _material.split_conditions(epochs).values(), strict=True))
            self.members = {str(name): (name, np.arange(len(trials))) for name, trials in self.sets.items()}
        else:
            trials = as_trials(epochs)
            self.sets = {None: trials}
            self.members = {label: (None, np.arange(len(trials))[i]) for label, i in trials.conditions().items()}
            _material.check_names(self.members, (), "calibration")
        recordings = {"the data" if name is None else f"condition {name!r}": t for name, t in self.sets.items()}
        # Checked whole, so that an error gives a trial's place in the user's own data.
        for what, rows in _material.common_layout(recordings, fit_options.get("picks"))[1].items():
            recordings[what].variances(rows, what)
        cv = list(cv) if isinstance(cv, Iterator) else cv
        self.splits = {name: _split(cv, len(trials), self._labels(name)) for name, trials in self.sets.items()}

    def _labels(self, name: Any) -> Index:
        labels = np.zeros(len(self.sets[name]), dtype=np.intp)
        for code, (owner, index) in enumerate(self.members.values()):
            if owner == name:
                labels[index] = code
        return labels

    def like_input(self, results: dict[Any, Any]) -> Any:
        return results if self.is_dict else results[None]

    def folds(self) -> Iterator[tuple[Any, Index, Pairing, Progress]]:
        """For each fold and set: the held-out trials, paired with the fold's prior."""
        n_jobs, count = self.fit_options.get("n_jobs"), len(next(iter(self.splits.values())))
        said: set[str] = set()
        with Progress("Cross-fitting", count, "fold", n_jobs, self.fit_options.get("verbose")) as bar:
            for fold in range(count):
                chosen = {
                    label: (n, np.intersect1d(i, self.splits[n][fold][0])) for label, (n, i) in self.members.items()
                }
                training: Mapping[str, Trials] = {
                    label: self.sets[name].pick(index) for label, (name, index) in chosen.items() if len(index)
                }
                progress = Progress(n_jobs=n_jobs)
                training = pool_if_alike(training, self.fit_options, progress)
                with once(said):
                    # The folds share most of their trials, so one shows whether the ERP is detectable.
                    prior = _fit.learn(training, fold == 0, **{**self.fit_options, "verbose": False})
                    tests = {name: splits[fold][1] for name, splits in self.splits.items()}
                    pairings = {
                        n: Pairing.of(self.sets[n].pick(test), prior, progress, None) for n, test in tests.items()
                    }
                for name, pairing in pairings.items():
                    yield name, tests[name], pairing, progress
                bar.advance()


def _split(cv: Any, count: int, labels: Index) -> list[tuple[Index, Index]]:
    everything = np.arange(count)
    if isinstance(cv, numbers.Number | str) or cv is None:
        if (folds := _checks.count(cv, "cv", 2)) > count:
            raise ValueError(
                f"cv={cv} needs at least as many trials, but there are {count}. Lower cv, or give more trials"
            )
        return [(np.setdiff1d(everything, test), test) for test in np.array_split(everything, folds)]
    pairs = cv.split(everything[:, None], labels) if hasattr(cv, "split") else cv
    splits = [(everything[train], everything[test]) for train, test in pairs]
    tested = np.sort(np.concatenate([everything[:0], *(test for _, test in splits)]))
    sound = all(len(train) and len(test) and not np.intersect1d(train, test).size for train, test in splits)
    if not sound or not np.array_equal(tested, everything):
        raise ValueError(
            "cv must test every trial once, and never train on a trial that it tests. Use a number, or KFold"
        )
    return splits
