"""Event-related potentials from single trials of multichannel EEG.

>>> prior = onetrial.fit_prior(calibration_epochs)  # doctest: +SKIP
>>> clean = onetrial.enhance(epochs, prior)  # doctest: +SKIP
"""

import importlib
from types import ModuleType

from . import baselines, evaluation, group, metrics, simulate, viz
from ._apply import enhance, remove_artifacts, separate
from ._blinks import fit_blinks
from ._core import VERSION as __version__
from ._cross import cross_enhance, cross_measure
from ._fit import fit_prior
from ._inspect import MixtureFit, inspect_mixture
from ._measure import measure
from ._messages import OnetrialWarning
from ._prior import Component, Prior, read_prior
from ._table import Measures
from .metrics import amplitude_deviation, latency_deviation, rmse

__all__ = [
    "Component",
    "Measures",
    "MixtureFit",
    "OnetrialWarning",
    "Prior",
    "__version__",
    "amplitude_deviation",
    "baselines",
    "cross_enhance",
    "cross_measure",
    "enhance",
    "evaluation",
    "fit_blinks",
    "fit_prior",
    "group",
    "inspect_mixture",
    "latency_deviation",
    "measure",
    "metrics",
    "read_prior",
    "remove_artifacts",
    "rmse",
    "separate",
    "simulate",
    "viz",
]


def __getattr__(name: str) -> ModuleType:
    # The one module that cannot be imported without its extra.
    if name == "decoding":
        return importlib.import_module(".decoding", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
