"""Which channels a prior models, and where they are in other data."""

import dataclasses
import numbers
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from . import _checks
from ._messages import listing
from ._signals import Channels

_GROUPS = {"meg": ("mag", "grad")}


def resolve_picks(picks: Any, channels: Channels) -> list[int]:
    """Rows from MNE-style picks: names, types, indices, a mask or a slice. Bad channels are left out."""
    if picks is None or (isinstance(picks, str) and picks == "data"):
        rows = list(channels.brain)
    elif isinstance(picks, slice) or (isinstance(picks, str) and picks == "all"):
        rows = list(range(channels.count))[picks if isinstance(picks, slice) else slice(None)]
    elif np.asarray(picks).dtype == bool and np.shape(picks) == (channels.count,):
        rows = np.flatnonzero(picks).tolist()
    else:
        items = [picks] if isinstance(picks, str | numbers.Number) else list(picks)
        rows = [row for item in items for row in _rows_of(item, channels)]
    rows = [row for row in dict.fromkeys(rows) if row not in channels.bad]
    if not rows:
        raise ValueError('no good EEG or MEG channel is picked. Check picks, the channel types and info["bads"]')
    if len(rows) > _checks.MAX_CHANNELS:
        raise ValueError(f"{len(rows)} channels are picked, and the limit is {_checks.MAX_CHANNELS}. Pick fewer")
    return rows


def _rows_of(item: Any, channels: Channels) -> list[int]:
    if isinstance(item, str) and channels.types and channels.names and item not in channels.names:
        rows = [row for row, kind in enumerate(channels.types) if kind in _GROUPS.get(item, (item,))]
        if rows:
            return rows
    return [row_of(item, channels)]


def row_of(channel: Any, channels: Channels) -> int:
    """The row of one channel, given by name or index."""
    if not isinstance(channel, str):
        return _checks.count(channel, "a channel's index", -channels.count, channels.count - 1) % channels.count
    if channels.names is None:
        raise ValueError(f"an array has no channel names, so give an index instead of {channel!r}")
    if channel not in channels.names:
        raise ValueError(f"there is no channel {channel!r}. The data have {listing(channels.names)}")
    return channels.names.index(channel)


@dataclasses.dataclass(frozen=True)
class Layout:
    """The modelled channels: their rows among the `stored` ones at fit, and any names and types."""

    stored: int
    rows: tuple[int, ...]
    names: tuple[str, ...] | None
    types: tuple[str, ...] | None
    #: The good brain channels that `picks` left out on purpose.
    unpicked: tuple[str, ...] = ()

    @classmethod
    def of(cls, channels: Channels, rows: Sequence[int]) -> Self:
        names, types = (known and tuple(known[row] for row in rows) for known in (channels.names, channels.types))
        return cls(channels.count, tuple(rows), names, types)

    def label(self, channel: int) -> str | int:
        return self.rows[channel] if self.names is None else self.names[channel]

    def locate(self, channels: Channels, what: str) -> list[int | None]:
        """For each modelled channel, its row in the data, or None if it is missing."""
        if self.names is not None and channels.names is not None:
            rows = {name: row for row, name in enumerate(channels.names)}
            return [rows.get(name) for name in self.names]
        for available in (range(channels.count), channels.brain):
            if len(available) == self.stored:
                return [available[row] for row in self.rows]
            if len(available) == len(self.rows):
                return list(available)
        raise ValueError(
            f"there are {channels.count} channels in {what}, but the calibration had {self.stored}. Arrays are "
            "matched by position: give the same channels, in the shape (trials, channels, times)"
        )

    def match(self, channels: Channels, what: str = "the data") -> tuple[list[int], list[int]]:
        """The modelled channels that are present and good, and their rows in the data."""
        found = [(i, row) for i, row in enumerate(self.locate(channels, what)) if row is not None]
        if self.types is not None and channels.types is not None:
            # A channel that has since been retyped as EOG or misc is passed through like any other.
            found = [(i, row) for i, row in found if row in channels.brain or channels.types[row] == self.types[i]]
        good = [(i, row) for i, row in found if row not in channels.bad]
        if not good:
            raise ValueError(
                f"none of the prior's channels ({listing(map(self.label, range(len(self.rows))))}) is a good "
                f"channel of {what} ({listing(channels.names or ())}). Rename the channels, or fit a new prior"
            )
        return [i for i, _ in good], [row for _, row in good]
