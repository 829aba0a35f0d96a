"""Each method's options: their defaults, their checks, and what the core makes of them."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from . import _checks
from ._header import BACKGROUND, METHODS
from ._messages import listing

DEFAULTS: dict[str, dict[str, Any]] = {
    "wiener": {"components": None, "unbiased": False},
    "template": {"components": None},
    "mixture": {
        "covariance": "shared",
        "frame": 0.25,
        "hop": None,
        "fmax": 12.0,
        "cutoff": None,
        "prior_weight": 30.0,
        "shrinkage": 0.2,
        "max_iter": 100,
        "tol": 1e-3,
        "extra_events": 0,
        "background": True,
        "concatenate": False,
    },
}
#: The grouped paper's cut-off, in Hz.
_CUTOFF = 48.0


def with_defaults(method: str, given: Mapping[str, Any]) -> dict[str, Any]:
    defaults = DEFAULTS[_checks.choice(method, "method", METHODS)]
    for name in given.keys() - defaults.keys():
        owners = [other for other in METHODS if name in DEFAULTS[other]]
        if not owners:
            raise TypeError(f"there is no option {name!r}. Those of method={method!r} are {listing(defaults, 20)}")
        raise ValueError(f"{name} belongs to method={owners[0]!r}, not {method!r}. Drop it, or change the method")
    options = {**defaults, **given}
    for name in options.keys() & {"unbiased", "background", "concatenate"}:
        options[name] = _checks.flag(options[name], name)
    return options


def component_windows(components: Any, sfreq: float, tmin: float, n_times: int) -> list[tuple[int, int]]:
    """The samples of each named window, in order."""
    if components is None:
        return []
    windows = list(components.values() if isinstance(components, Mapping) else components)
    samples = sorted(_checks.samples_in(window, sfreq, tmin, n_times, "each of components") for window in windows)
    if not 0 < len(samples) <= 8 or any(a[1] > b[0] + 1 for a, b in zip(samples, samples[1:], strict=False)):
        raise ValueError(f"components must be from 1 to 8 windows that do not overlap, not {components!r}")
    return samples


@dataclasses.dataclass(frozen=True)
class MixturePlan:
    #: The learned events, then any extra ones.
    events: tuple[str, ...]
    weights: list[float]
    #: The frame, hop, bins, bins with their own covariance, extra events and iterations.
    sizes: list[int]
    #: The options as plain values, with those left to the data filled in.
    options: dict[str, Any]


def plan_mixture(
    options: Mapping[str, Any], conditions: Sequence[str], artifacts: Sequence[str], sfreq: float, n_times: int
) -> MixturePlan:
    covariance = _checks.choice(options["covariance"], "covariance", ("shared", "per_bin", "grouped"))
    frame = round(_checks.number(options["frame"], "frame (in seconds)", 2 / sfreq) * sfreq)
    if frame > n_times:
        raise ValueError(
            f"the trials have {n_times} samples ({n_times / sfreq:g} s), shorter than one frame of {frame} "
            f"({options['frame']:g} s). Lower `frame`, which is in seconds, or use longer epochs"
        )
    hop = frame // 2 if options["hop"] is None else round(_checks.number(options["hop"], "hop", 0) * sfreq)
    if not math.ceil(frame / 16) <= hop <= frame:
        raise ValueError(
            f"hop must be from a sixteenth of frame to all of its {frame / sfreq:g} s, not {options['hop']}"
        )

    fmax = sfreq / 2 if options["fmax"] is None else min(_checks.number(options["fmax"], "fmax", 0), sfreq / 2)
    bins = min(int(fmax * frame / sfreq + 1e-9), frame // 2) + 1
    if options["cutoff"] is not None and covariance != "grouped":
        raise ValueError(f'cutoff belongs to covariance="grouped", not {covariance!r}')
    cutoff = options["cutoff"]
    if covariance == "grouped":
        cutoff = min(_CUTOFF, fmax / 2) if cutoff is None else _checks.number(cutoff, "cutoff (at most fmax)", 0, fmax)
    own = {"shared": 0, "per_bin": bins}.get(covariance, min(math.ceil((cutoff or 0) * frame / sfreq - 1e-9), bins))

    learned = [*conditions, *([BACKGROUND] if options["background"] else []), *artifacts]
    extra = _checks.count(options["extra_events"], "extra_events", 0, 16)
    events = (*learned, *(f"extra_{i + 1}" for i in range(extra)))
    if len(set(events)) < max(len(events), 2):
        raise ValueError(f"the mixture needs two or more events with distinct names, but it has {listing(events)}")
    weights = _weights(options["prior_weight"], learned)
    max_iter = _checks.count(options["max_iter"], "max_iter", 1, 100_000)
    resolved = {
        "frame": frame / sfreq,
        "hop": hop / sfreq,
        "fmax": fmax,
        "cutoff": cutoff,
        "prior_weight": weights[0] if len(set(weights)) == 1 else weights,
        "shrinkage": _checks.number(options["shrinkage"], "shrinkage", 0, 1),
        "max_iter": max_iter,
        "tol": _checks.number(options["tol"], "tol", 0),
        "extra_events": extra,
    }
    return MixturePlan(events, weights, [frame, hop, bins, own, extra, max_iter], {**options, **resolved})


def _weights(given: Any, events: Sequence[str]) -> list[float]:
    if isinstance(given, Mapping):
        given = [given[event] for event in events] if set(given) == set(events) else []
    weights = [given] * len(events) if np.ndim(given) == 0 else list(given)
    if len(weights) != len(events):
        raise ValueError(
            f"prior_weight must be one number, or one for each of the {len(events)} events {listing(events, 20)}"
        )
    return [_checks.number(weight, "prior_weight", 0, 1e9) for weight in weights]
