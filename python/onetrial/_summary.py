"""A prior in words, for a terminal and for Jupyter."""

import html
import math
from typing import TYPE_CHECKING

import numpy as np

from ._mne import BRAIN
from ._types import Array

if TYPE_CHECKING:
    from ._prior import Prior

_UNITS = {"eeg": (1e6, "µV"), "seeg": (1e6, "µV"), "ecog": (1e6, "µV"), "mag": (1e15, "fT"), "grad": (1e13, "fT/cm")}


def display_unit(kind: str | None) -> tuple[float, str]:
    """The factor and the name of the unit in which a channel type is shown."""
    return _UNITS.get(kind or "", (1.0, "input units"))


def main_channels(types: tuple[str, ...] | None, count: int) -> tuple[list[int], str | None]:
    """The channels of the preferred type, whose sizes can be compared, and that type."""
    if types is None:
        return list(range(count)), None
    kind = next((kind for kind in BRAIN if kind in types), types[0])
    return [i for i in range(count) if types[i] == kind], kind


def largest(prior: "Prior", waveform: Array) -> tuple[int, int]:
    """The modelled channel and the sample at which a waveform peaks."""
    channels, _ = main_channels(prior._header.layout.types, len(waveform))
    channel, sample = np.unravel_index(np.abs(waveform[channels]).argmax(), (len(channels), waveform.shape[1]))
    return channels[channel], int(sample)


def _rows(prior: "Prior") -> list[tuple[str, str]]:
    layout, times, gains = prior._header.layout, prior.times, prior.gain
    factor, unit = display_unit(main_channels(layout.types, len(layout.rows))[1])
    span = f", {times[0]:.3g} to {times[-1]:.3g} s" if prior.conditions else ""
    rows = [("data", f"{len(layout.rows)} channels at {prior.sfreq:g} Hz{span}")]
    if prior.options:
        rows.append(("options", ", ".join(f"{key}={value!r}" for key, value in prior.options.items())))
    for index, (name, components) in enumerate(prior.components.items()):
        facts, d_prime = [f"{prior._arrays['erp/counts'][index]:.0f} trials"], prior.d_prime[name]
        if d_prime is not None:
            facts.append(
                f"cross-validated d′ {d_prime:.2f} (AUC {0.5 + 0.5 * math.erf(d_prime / 2):.2f} against background)"
            )
        if gains is not None:
            facts.append(f"expected gain {gains[name]:.2f}")
        rows.append((name, ", ".join(facts)))
        for component in components:
            channel, sample = largest(prior, component.waveform)
            peak = f"{factor * component.waveform[channel, sample]:+.3g} {unit} at {1e3 * times[sample]:.0f} ms"
            variation = f"jitter {1e3 * component.jitter:.0f} ms, spread {component.spread:.0%}"
            rows.append(("", f"{peak} on channel {layout.label(channel)}, {variation}"))
        if not components:
            rows.append(("", "no response found"))
    for index, name in enumerate(prior.artifacts):
        channel, _ = largest(prior, prior._arrays[f"artifact/{index}/response"][:, :1])
        rows.append((name, f"artifact, largest on channel {layout.label(channel)}"))
    return rows


def as_text(prior: "Prior") -> str:
    rows = [(name if name.isprintable() else repr(name), text) for name, text in _rows(prior)]
    width = max(len(name) for name, _ in rows)
    return "\n".join([f"<Prior | {prior.method}", *(f"  {name:{width}}  {text}" for name, text in rows)]) + ">"


def as_html(prior: "Prior") -> str:
    cell = '<{0} style="text-align: left">{1}</{0}>'.format
    rows = [("Prior", prior.method), *_rows(prior)]
    body = "".join(f"<tr>{cell('th', html.escape(name))}{cell('td', html.escape(text))}</tr>" for name, text in rows)
    return f'<table class="table table-sm">{body}</table>'
