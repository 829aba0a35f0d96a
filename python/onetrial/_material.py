"""What a prior is learned from, brought to the same channels, rate and length."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from . import _checks, _core
from ._header import BACKGROUND
from ._jobs import Progress
from ._layout import Layout, resolve_picks
from ._messages import listing, warn
from ._mne import as_trials
from ._signals import Continuous, Trials, spread
from ._types import Array, Data

Recording = Trials | Continuous
#: More stretches of background or of an artifact than this would only slow the fit.
MOST_WINDOWS = 400


@dataclasses.dataclass(frozen=True)
class Stretches:
    """Checked trials or windows, with the modelled channels at `rows`."""

    values: Array
    rows: Sequence[int]
    variances: Array

    @classmethod
    def of(cls, trials: Trials, rows: Sequence[int], what: str) -> Self:
        variances = trials.variances(rows, what)
        if not variances.any():
            raise ValueError(f"{what} is flat throughout. Check that the data were loaded, and the picks")
        return cls(trials.values, rows, variances)

    @classmethod
    def packed(cls, values: Array, what: str) -> Self:
        trials = Trials.unnamed(values)
        return cls.of(trials, trials.channels.brain, what)

    @classmethod
    def cut(cls, recording: Recording, rows: Sequence[int], length: int, what: str, most: int = MOST_WINDOWS) -> Self:
        """Up to `most` windows of one length."""
        if isinstance(recording, Continuous):
            return cls.packed(recording.windows(rows, length, most, what), what)
        whole, each = cls.of(recording, rows, what), recording.n_times // length
        if each == 0:
            raise ValueError(
                f"the trials of {what} have {recording.n_times} samples, but those of the calibration {length}. "
                "Give stretches at least as long, or a continuous recording"
            )
        if recording.n_times == length and len(recording) <= most:
            return whole
        places = (divmod(index, each) for index in spread(each * len(recording), most))
        return cls.packed(np.stack([whole.values[i, rows, j * length : (j + 1) * length] for i, j in places]), what)

    @classmethod
    def sampled(
        cls, recording: Recording, rows: Sequence[int], length: int, what: str, most: int = MOST_WINDOWS
    ) -> Self:
        """As `cut`, when any length serves: trials keep theirs unless it is far longer."""
        if isinstance(recording, Trials):
            length = recording.n_times if recording.n_times < 4 * length else length
        else:
            length = min(length, max((stop - start for start, stop in recording.spans()), default=length))
        return cls.cut(recording, rows, length, what, most)

    @property
    def input(self) -> tuple[Array, Sequence[int]]:
        return self.values, self.rows

    def few(self, most: int) -> tuple[Array, Sequence[int]]:
        count = len(self.values)
        return self.input if count <= most else (self.values[list(spread(count, most))], self.rows)


def split_conditions(calibration: Data) -> dict[str, Trials]:
    if isinstance(calibration, Mapping):
        check_names(calibration, (), "calibration")
        return {str(name): as_trials(data, f"condition {name!r}") for name, data in calibration.items()}
    trials = as_trials(calibration, "the calibration")
    conditions = trials.conditions()
    check_names(conditions, (), "calibration")
    if len(conditions) > 1:
        return {name: _Condition.of(trials, index) for name, index in conditions.items()}
    return dict.fromkeys(conditions, trials)


@dataclasses.dataclass(frozen=True)
class _Condition(Trials):
    """Some of the trials of `source`, whose errors name a trial by its place there."""

    @classmethod
    def of(cls, whole: Trials, index: Any) -> Self:
        return cls(**{**vars(whole.pick(index)), "source": whole})

    def fault(self, rows: Sequence[int], what: str = "the data") -> ValueError:
        return self.source.fault(rows, "the calibration")


def check_names(named: Any, taken: Sequence[str], what: str) -> None:
    most = _checks.MAX_CONDITIONS if what == "calibration" else _checks.MAX_ARTIFACTS
    if not isinstance(named, Mapping):
        raise TypeError(f'{what} must be a dict of name to recording, such as {{"blink": blink_epochs}}')
    if len(named) > most or (what == "calibration" and not named):
        raise ValueError(
            f"{what} has {len(named)} conditions or kinds, and must have from 1 to {most}. "
            'Pool them in a dict, such as {"all": epochs}'
        )
    names = [*map(str, named), *taken, BACKGROUND]
    if repeated := {name for name in names if names.count(name) > 1}:
        raise ValueError(f"the name {listing(repeated)} is taken by another part of the signal. Rename it in {what}")


def common_rate(recordings: Mapping[str, Recording], sfreq: float | None) -> float:
    rates = {what: recording.sfreq for what, recording in recordings.items() if recording.sfreq is not None}
    if sfreq is not None:
        rates["the argument sfreq"] = sfreq
    if not rates:
        raise ValueError("an array does not say how fast it was sampled. Pass sfreq, in Hz")
    (first, rate), *others = ((what, _checks.sampling_rate(rate)) for what, rate in rates.items())
    for what, other in others:
        check_rate(other, rate, what, first)
    return rate


def check_rate(sfreq: float | None, expected: float, what: str, other: str) -> None:
    if sfreq is not None and abs(sfreq - expected) > 1e-6 * expected:
        raise ValueError(
            f"the sampling rate of {what} is {sfreq:.8g} Hz, but that of {other} is {expected:.8g} Hz. "
            "Resample one to match the other"
        )


def check_axis(trials: Trials, tmin: float, n_times: int, sfreq: float, what: str, other: str) -> None:
    start = tmin if trials.tmin is None else trials.tmin
    if trials.n_times != n_times or abs(start - tmin) > 0.51 / sfreq:
        have = f"{trials.n_times} samples" + ("" if trials.tmin is None else f" from {start:g} s")
        raise ValueError(
            f"the time axis of {what} is {have}, but that of {other} is {n_times} samples from {tmin:g} s. "
            "Cut both with the same tmin and tmax; arrays are (trials, channels, times)"
        )


def common_layout(recordings: Mapping[str, Recording], picks: Any) -> tuple[Layout, dict[str, list[int]], Array]:
    """The picked channels of the first recording that are bad in none, their rows in each, and their positions."""
    first = next(iter(recordings.values())).channels
    wide = Layout.of(first, resolve_picks(picks, first))
    located = {what: wide.locate(recording.channels, what) for what, recording in recordings.items()}
    for what, rows in located.items():
        if missing := [wide.label(i) for i, row in enumerate(rows) if row is None]:
            raise ValueError(f"{what} lacks the channels {listing(missing)}. Leave them out with picks")
    bad = {i for what, rows in located.items() for i, row in enumerate(rows) if row in recordings[what].channels.bad}
    kept = [i for i in range(len(wide.rows)) if i not in bad]
    if not kept:
        raise ValueError('every picked channel is bad in one of the recordings. Check info["bads"]')
    unpicked = (
        tuple(first.names[row] for row in first.brain if row not in {*wide.rows, *first.bad}) if first.names else ()
    )
    layout = dataclasses.replace(Layout.of(first, [wide.rows[i] for i in kept]), unpicked=unpicked)
    positions = (
        np.zeros((len(kept), 3)) if first.positions is None else np.nan_to_num(first.positions[list(layout.rows)])
    )
    return layout, {what: [rows[i] or 0 for i in kept] for what, rows in located.items()}, positions


def describe(
    marked: Sequence[Stretches], others: Sequence[Stretches], positions: Array, sfreq: float
) -> dict[str, Array]:
    """The arrays with which a prior recognises data. `marked` are trials that it must not enhance."""
    sets = [stretches.input for stretches in (*marked, *others)]
    return {"check/positions": positions, **_core.learn_signature(sets, len(marked), sfreq, Progress().job())}


def check_units(named: Mapping[str, Stretches]) -> None:
    """Warn of recordings that cannot be in one unit."""
    sizes = {what: float(np.sqrt(np.median(s.variances[s.variances > 0]))) for what, s in named.items()}
    small, large = min(sizes, key=sizes.__getitem__), max(sizes, key=sizes.__getitem__)
    if sizes[large] > 2e4 * sizes[small]:
        warn(
            f"{large} is about {sizes[large] / sizes[small]:.0e} times larger than {small}, so the prior is unsound. "
            "Is one in volts and the other in microvolts? Scale them to the same unit"
        )
