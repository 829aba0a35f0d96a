"""The recordings that the experiments run on."""

import dataclasses
import json
from pathlib import Path
from typing import Any

import numpy as np

from .. import _blinks, simulate
from .._jobs import Progress
from .._messages import require
from .._mne import as_recording
from .._types import Array

TMIN, DURATION = -0.2, 1.2
KINDS = ("target", "standard")


@dataclasses.dataclass(frozen=True)
class Subject:
    """Baselined `(trials, channels, times)` arrays, and where the P300 is."""

    name: str
    ch_names: list[str]
    trials: dict[str, Array]
    rest: Array
    blinks: Array | None
    sfreq: float
    channel: int
    window: tuple[float, float]
    polarity: str = "positive"

    @property
    def axis(self) -> dict[str, Any]:
        return {"sfreq": self.sfreq, "tmin": TMIN}

    @property
    def peak(self) -> dict[str, Any]:
        return {**self.axis, "channel": self.channel, "window": self.window, "polarity": self.polarity}


def baselined(values: Array, sfreq: float) -> Array:
    return values - values[..., : round(-TMIN * sfreq) + 1].mean(axis=-1, keepdims=True)


def simulated() -> list[Subject]:
    """Three subjects at the 2016 paper's size."""
    subjects = []
    for index in range(3):
        session = simulate.oddball(50, 200, rest=120, subject=index)
        blinks = simulate.oddball(40, peaks=(), blinks=1, rest=0, subject=index, seed=1)
        trials = {kind: baselined(session.data[session.labels == kind], 250) for kind in KINDS}
        rest = baselined(np.stack(np.split(session.rest, 100, axis=1)), 250)
        subjects.append(Subject(f"simulated {index}", session.ch_names, trials, rest, blinks.data, 250, 0, (0.25, 0.6)))
    return subjects


def recorded(folder: Path) -> list[Subject]:
    """Each ``NAME_raw.fif`` with 8 or more EEG channels, and ``target`` and ``standard`` annotations."""
    mne, subjects = require("mne"), []
    suite = _read_suite(folder / "suite.json")
    with mne.use_log_level("error"):
        for path in sorted(folder.glob("*_raw.fif")):
            raw, name = mne.io.read_raw_fif(path), path.name.removesuffix("_raw.fif")
            if set(KINDS) <= set(raw.annotations.description) and len(mne.pick_types(raw.info, eeg=True)) >= 8:
                raw = raw.pick("eeg", exclude="bads").load_data().filter(0.5, 30.0)
                subjects.append(_from_raw(name, raw, suite.get(name, {})))
    if not subjects:
        raise ValueError(f'{folder} has no NAME_raw.fif with 8 EEG channels and "target" and "standard" annotations')
    return subjects


def _read_suite(path: Path) -> dict[str, dict[str, Any]]:
    try:
        suite = json.loads(path.read_bytes()) if path.exists() else {}
    except ValueError as error:
        raise ValueError(f"{path} is not JSON ({error}). Correct it, or remove it") from error
    if not isinstance(suite, dict) or not all(isinstance(spec, dict) for spec in suite.values()):
        raise ValueError(f'{path} must hold an entry for each recording, such as {{"NAME": {{"channel": "Cz"}}}}')
    return suite


def _from_raw(name: str, raw: Any, spec: dict[str, Any]) -> Subject:
    mne, sfreq, channel = require("mne"), raw.info["sfreq"], spec.get("channel", "Pz")
    if channel not in raw.ch_names:
        raise ValueError(
            f'{name} has no channel {channel!r}. Name one in suite.json, as {{"{name}": {{"channel": "Cz"}}}}'
        )
    length, background, trials = round(DURATION * sfreq), raw.get_data(), {}
    for kind in KINDS:
        events = mne.events_from_annotations(raw, {kind: 1})[0]
        epochs = mne.Epochs(raw, events, None, TMIN, TMIN + (length - 1) / sfreq, preload=True)
        trials[kind] = epochs.get_data()[:, :, :length]
        # There is no resting session, so the background is the recording less its average responses.
        mean = trials[kind].mean(axis=0) * require("scipy.signal").get_window(("tukey", 0.2), length)
        for start in epochs.events[:, 0] - raw.first_samp + round(TMIN * sfreq):
            background[:, start : start + length] -= mean
    rows = list(range(len(background)))
    rest = as_recording(background, name).windows(rows, length, 130, name)  # type: ignore[union-attr]
    sizes = np.ptp(rest, axis=2).max(axis=1)
    try:
        blinks = _blinks.find({name: as_recording(raw, name)}, {name: rows}, None, sfreq, Progress()).values
    except ValueError:
        blinks = None
    peak = (
        raw.ch_names.index(channel),
        tuple(spec.get("window", (0.25, 0.6))),
        "positive" if spec.get("sign", 1) > 0 else "negative",
    )
    return Subject(
        name, raw.ch_names, trials, baselined(rest[sizes <= np.quantile(sizes, 0.8)], sfreq), blinks, sfreq, *peak
    )
