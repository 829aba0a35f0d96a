"""Signs that data do not belong with a prior: another unit, another reference, or its own calibration."""

import functools
from collections.abc import Mapping, Sequence

import numpy as np

from ._header import Header
from ._layout import Layout
from ._messages import listing, warn
from ._signals import spread
from ._types import Array

#: How many channels' variances identify a trial.
_MARKS = 6


def _wiggles(values: Array, rows: Sequence[int], most: int, sfreq: float) -> Array:
    """Changes over 20 ms, in a few trials. They hold neither offsets, drift nor much of the mains."""
    lag = min(max(round(0.02 * sfreq), 1), values.shape[2] - 1)
    step = max(lag, values.shape[2] // 64, 1)
    return np.diff(values[:, :, ::step][np.ix_(list(spread(len(values), most)), rows)])


def describe(sets: Sequence[tuple[Array, Sequence[int], Array]], marked: int, sfreq: float) -> dict[str, Array]:
    """The arrays that `Guards` needs, from each set's values, rows and variances.

    The first `marked` sets are trials that must not be enhanced with this prior.
    """
    variances = np.concatenate([variances for _, _, variances in sets])
    typical = np.array([np.median(column[column > 0]) if column.any() else 0.0 for column in variances.T])
    sizes = np.sqrt(typical) * (typical > 1e-26 * typical.max())
    covariance = np.zeros((len(sizes), len(sizes)))
    for values, rows, _ in sets:
        for trial in _wiggles(values, rows, 48, sfreq) / np.where(sizes > 0, sizes, np.inf)[:, None]:
            covariance += trial @ trial.T / max(np.square(trial).sum(), 1e-300)
    marks = [np.empty((0, len(sizes))), *(variances for _, _, variances in sets[:marked])]
    marked_channels = list(spread(len(sizes), _MARKS))
    return {
        "check/sizes": sizes,
        "check/covariance": covariance,
        "check/marks": np.concatenate(marks)[:, marked_channels],
    }


class Guards:
    def __init__(self, header: Header, arrays: Mapping[str, Array]) -> None:
        self._layout: Layout = header.layout
        self._sfreq = header.sfreq
        self.sizes, self._covariance, self._marks = (
            arrays[f"check/{name}"] for name in ("sizes", "covariance", "marks")
        )
        count = len(header.layout.rows)
        self._marked = list(spread(count, _MARKS))
        shapes = (self.sizes.shape, self._covariance.shape, self._marks.shape[1:])
        finite = all(np.isfinite(array).all() for array in (self.sizes, self._covariance, self._marks))
        if shapes != ((count,), (count, count), (len(self._marked),)) or not finite or self.sizes.min() < 0:
            raise ValueError("its description of the calibration has an impossible shape or value")
        self._reference_test = functools.lru_cache(maxsize=4)(self._prepare_reference_test)

    def check_unit(self, channels: Sequence[int], variances: Array) -> None:
        sizes, middle = self.sizes[list(channels)], np.sqrt(np.sort(variances, axis=0)[len(variances) // 2])
        live = (sizes > 0) & (middle > 0)
        ratios = np.sort(middle[live] / sizes[live])
        if len(ratios) and not 1 / 300 < (ratio := ratios[len(ratios) // 2]) < 300:
            warn(
                f"the data are about {max(ratio, 1 / ratio):.0e} times {'larger' if ratio > 1 else 'smaller'} than the "
                "prior's calibration. Is one in volts and the other in microvolts? Scale them to the same unit"
            )

    def check_woken(self, channels: Sequence[int], variances: Array) -> None:
        woken = (self.sizes[list(channels)] == 0) & (variances.max(axis=0) > 1e-26 * variances.max())
        if woken.any():
            warn(
                f"the channels {listing(self._layout.label(channels[i]) for i in np.flatnonzero(woken).tolist())} were flat in "
                "the calibration, so the prior finds nothing on them. Check the reference, or mark them as bad"
            )

    def check_reference(self, channels: Sequence[int], values: Array, rows: Sequence[int]) -> None:
        """A new reference adds one signal to every EEG channel, so it changes the power in that direction."""
        test = self._reference_test(tuple(channels))
        if test is None or values.shape[2] < 8:
            return
        positions, whitener, common, expected = test
        white = whitener @ _wiggles(values, [rows[i] for i in positions], 12, self._sfreq)
        along, total = np.square(common @ white).sum(axis=1), np.square(white).sum(axis=(1, 2))
        ratios = np.sort((along * (len(common) - 1) / np.maximum(total - along, 1e-300))[total > 0])
        margin = 5.0 if len(ratios) >= 4 else 15.0
        # The floor allows for an average reference, which leaves nothing in this direction.
        if len(ratios) and not 0.5 / margin < (ratios[len(ratios) // 2] + 0.02) / (expected + 0.02) < margin:
            warn(
                "the data seem to have another reference than the prior's calibration. "
                "Give both the same reference, or fit a new prior"
            )

    def _prepare_reference_test(self, channels: tuple[int, ...]) -> tuple[list[int], Array, Array, float] | None:
        types = self._layout.types
        positions = [i for i, c in enumerate(channels) if self.sizes[c] > 0 and (types is None or types[c] == "eeg")]
        if len(positions) < 4:
            return None
        eeg = [channels[i] for i in positions]
        powers, axes = np.linalg.eigh(self._covariance[np.ix_(eeg, eeg)])
        if not powers[-1] > 0:
            return None
        floored = np.abs(powers) + 1e-2 * np.abs(powers).mean()
        whitener, left = (axes / np.sqrt(floored)).T / self.sizes[eeg], np.abs(powers) / floored
        common = whitener.sum(axis=1) / np.linalg.norm(whitener.sum(axis=1))
        along = float(left @ common**2)
        return positions, whitener, common, along * (len(eeg) - 1) / max(left.sum() - along, 1e-9)

    def check_unseen(self, channels: Sequence[int], variances: Array, remedy: str) -> None:
        shared = [(mark, channels.index(channel)) for mark, channel in enumerate(self._marked) if channel in channels]
        shared = [(mark, position) for mark, position in shared if self.sizes[channels[position]] > 0]
        if not shared or not len(self._marks):
            return
        known, given = self._marks[:, [mark for mark, _ in shared]], variances[:, [position for _, position in shared]]
        known = known[np.argsort(known[:, 0])]
        # Several channels identify a trial even after a float32 file. One or two need more digits.
        tolerance = 1e-5 if len(shared) > 2 else 1e-11
        first = np.searchsorted(known[:, 0], given[:, 0] * (1 - tolerance))
        nearby = known[np.minimum(first[:, None] + np.arange(3), len(known) - 1)]
        seen = (np.abs(nearby - given[:, None]) < tolerance * nearby).all(axis=2).any(axis=1).sum()
        if seen:
            warn(
                f"{seen} of these {len(given)} trials were in the prior's calibration, so their own noise will come "
                f"back looking like a response. Use {remedy}, or fit the prior on other trials"
            )
