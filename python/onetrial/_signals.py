"""Whatever users pass, as arrays with their description. `_mne` adds MNE's objects."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np

from . import _checks, _core
from ._jobs import Progress
from ._types import Array, Data


@dataclasses.dataclass(frozen=True)
class Channels:
    """The stored channels of some data. An array's have nothing but their number."""

    count: int
    #: The rows that hold brain signals, and those marked bad.
    brain: tuple[int, ...]
    bad: frozenset[int] = frozenset()
    names: tuple[str, ...] | None = None
    types: tuple[str, ...] | None = None
    positions: Array | None = None

    @classmethod
    def unnamed(cls, count: int) -> Self:
        return cls(count, tuple(range(count)))

    def label(self, row: int) -> str | int:
        return int(row) if self.names is None else self.names[row]


@dataclasses.dataclass(frozen=True)
class Trials:
    """Time-locked data as a C-ordered float64 `(trials, channels, times)` array."""

    values: Array
    channels: Channels
    #: The object that the values came from, if it was MNE's, or else the array's shape.
    source: Any
    sfreq: float | None = None
    tmin: float | None = None
    baseline: tuple[int, int] | None = None
    #: How many trials were averaged into each.
    averaged: float = 1.0

    @classmethod
    def unnamed(cls, array: Any) -> Self:
        """From an array of one trial or of several."""
        values = packed(array).reshape(-1, *array.shape[-2:])
        return cls(values, Channels.unnamed(values.shape[1]), array.shape)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def n_times(self) -> int:
        return int(self.values.shape[2])

    def output(self, rows: Sequence[int]) -> tuple[Data, Array]:
        """A new object like the source, and its values. The caller overwrites `rows`; others are kept."""
        values = np.empty_like(self.values) if len(rows) == self.channels.count else self.values.copy()
        return values.reshape(self.source), values

    def pick(self, trials: Any) -> "Trials":
        """Some of the trials, as bare values with the same description."""
        values = np.ascontiguousarray(self.values[trials])
        return Trials(values, self.channels, values.shape, self.sfreq, self.tmin, self.baseline, self.averaged)

    def conditions(self) -> dict[str, Any]:
        """The trials of each condition, as an index."""
        return {"erp": slice(None)}

    def index(self) -> Any:
        """The label of each trial in a table."""
        return np.arange(len(self))

    def variances(self, rows: Sequence[int], what: str = "the data") -> Array:
        """The variance in each trial and row. Refuses values that cannot be computed with."""
        job = Progress().job(self.values.size / 100)
        variances = _core.variances((self.values, rows), job).reshape(len(self), len(rows))
        top = variances.max()
        if not top < 1e140 or (top < 1e-140 and np.ptp(self.values, axis=2)[:, rows].any()):
            raise self.fault(rows, what)
        return variances

    def fault(self, rows: Sequence[int], what: str = "the data") -> ValueError:
        """The error for values that are not finite, or are extreme."""
        for trial, values in enumerate(self.values):
            for position in np.flatnonzero(~(np.abs(values[list(rows)]).max(axis=1) < 1e69)).tolist():
                return unusable(values[rows[position]], f"trial {trial}", self.channels.label(rows[position]), what)
        return ValueError(f"the values in {what} are below 1e-70, too small to compute with. Rescale them")


def unusable(series: Array, where: str, channel: object, what: str) -> ValueError:
    """The error for a series that is not finite, or nearly not."""
    kind = "NaN" if np.isnan(series).any() else "infinity" if np.isinf(series).any() else "a value beyond 1e69"
    return ValueError(
        f"found {kind} in {what}: {where}, channel {channel!r}. Every value in use must be finite: "
        "drop or repair that stretch, or mark the channel as bad"
    )


class Continuous:
    """A continuous recording, read a stretch at a time. This one is a `(channels, times)` array."""

    sfreq: float | None = None

    def __init__(self, source: Data) -> None:
        self.source = source
        self.channels, self.n_times = Channels.unnamed(source.shape[0]), int(source.shape[1])

    def spans(self) -> list[tuple[int, int]]:
        """The stretches that are neither bad nor interrupted."""
        return [(0, self.n_times)]

    def copy(self) -> Data:
        """A new object like the source, which takes `[rows, start:stop] = values`."""
        return np.array(self.source, dtype=np.float64, order="C")

    def _read(self, rows: Sequence[int], start: int, stop: int) -> Any:
        return self.source[list(rows), start:stop]

    def read(self, rows: Sequence[int], start: int, stop: int, what: str) -> Array:
        values = np.ascontiguousarray(self._read(rows, start, stop), dtype=np.float64)
        if not max(values.max(), -values.min()) < 1e69:
            position, sample = np.argwhere(~(np.abs(values) < 1e69))[0]
            raise unusable(values[position], f"sample {start + sample}", self.channels.label(rows[position]), what)
        return values

    def windows(self, rows: Sequence[int], length: int, most: int, what: str) -> Array:
        """Up to `most` stretches of one length, spread over the good spans."""
        starts = [start for first, stop in self.spans() for start in range(first, stop - length + 1, length)]
        if not starts:
            raise ValueError(
                f"{what} has no good stretch of {length} samples; it has {self.n_times} in all. Give a longer "
                "recording, as (channels, times), and check its BAD_ annotations"
            )
        return np.stack([self.read(rows, starts[i], starts[i] + length, what) for i in spread(len(starts), most)])


def spread(count: int, most: int) -> Iterator[int]:
    """Up to `most` evenly spaced indices below `count`."""
    kept = min(count, most)
    return (i * count // kept for i in range(kept))


def as_array(data: Data, what: str) -> Any:
    """A real array of two or three dimensions, not yet converted or copied."""
    expected = "Epochs or an array of shape (trials, channels, times) or (channels, times)"
    if hasattr(data, "mask") and np.ma.is_masked(data):
        raise ValueError(f"{what} has masked values, which would be read as data. Drop or fill them")
    try:
        array = np.asarray(data)
    except ValueError:
        raise ValueError(f"{what} is ragged: every trial needs the same channels and samples") from None
    if array.dtype.kind not in "fiu":
        found = f"{array.dtype} values" if array.ndim else type(data).__name__
        raise (ValueError if array.dtype.kind == "c" else TypeError)(
            f"{what} must be {expected} of real numbers, not {found}"
        )
    if array.ndim not in (2, 3):
        raise ValueError(f"{what} must be {expected}, but its shape is {array.shape}")
    if array.size == 0:
        raise ValueError(f"{what} is empty: its shape is {array.shape}. Give at least one trial, channel and sample")
    if array.shape[-2] > _checks.MAX_CHANNELS:
        raise ValueError(
            f"{what} has {array.shape[-2]} channels, and the limit is {_checks.MAX_CHANNELS}. If its shape "
            f"{array.shape} ends in (times, channels), transpose it with swapaxes(-1, -2)"
        )
    return array


def check_size(shape: Sequence[int], what: str) -> None:
    """Refuse trials that are too long, or too many to hold beside their result."""
    if shape[-1] > _checks.MAX_SAMPLES:
        raise ValueError(
            f"a trial of {what} has {shape[-1]} samples, and the limit is {_checks.MAX_SAMPLES}. "
            "Cut a continuous recording into epochs, or downsample"
        )
    _checks.check_memory(2 * math.prod(shape))


def packed(array: Any) -> Array:
    """Aligned float64 in C order, copied only if it is not that already."""
    values = np.asarray(array, dtype=np.float64, order="C")
    return values if values.flags.aligned else values.copy()


def array_trials(data: Data, what: str) -> Trials:
    array = as_array(data, what)
    check_size(array.shape, what)
    return Trials.unnamed(array)


def check_orientation(trials: Trials, sfreq: float, what: str) -> None:
    """Refuse an array whose last two axes look swapped, when there is no prior to compare it with."""
    _, channels, times = trials.values.shape
    if trials.channels.names is not None or channels <= times:
        return
    sample = np.nan_to_num(trials.values[:8], posinf=0, neginf=0)
    sample = sample - sample.mean(axis=1, keepdims=True)

    def roughness(axis: int) -> float:
        """3 for independent values, and below 1 for a smooth series."""
        return float(np.square(np.diff(sample, 2, axis)).sum() / max(np.square(np.diff(sample, 1, axis)).sum(), 1e-300))

    if (times < 0.3 * sfreq and channels > 2 * times) or roughness(1) < 0.5 * roughness(2) > 0.9:
        raise ValueError(
            f"{what} has {channels} channels of {times} samples, which looks like (times, channels). "
            "Transpose it with swapaxes(-1, -2), or pass MNE Epochs if the shape is meant"
        )
