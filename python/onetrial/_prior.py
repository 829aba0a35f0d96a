"""The Prior: what was learned, and how it is stored."""

import copy
import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn, Self

import numpy as np

from . import _core, _storage, _summary
from ._files import PathLike
from ._header import ARTIFACTS_ONLY, Header
from ._types import Array


@dataclasses.dataclass(frozen=True)
class Component:
    """A stretch of the ERP that moves and scales as one.

    Attributes
    ----------
    waveform : ndarray, shape (channels, times)
        Its mean size, at its mean latency.
    jitter : float
        The standard deviation of its latency over trials, in seconds.
    spread : float
        The standard deviation of its amplitude, as a share of the mean.
    """

    waveform: Array
    jitter: float
    spread: float


class Prior:
    """What `fit_prior` learned about the response, the background and any artifacts.

    It is immutable, pickles, and prints a summary. `read_prior` reads one that was saved.
    """

    _header: Header
    _arrays: Mapping[str, Array]
    _model: _core.Model
    _screen: "functools._lru_cache_wrapper[_core.Screen]"
    _filter: "functools._lru_cache_wrapper[_core.Filter]"

    def __init__(self) -> None:
        raise TypeError("a Prior comes from fit_prior, fit_blinks or read_prior")

    @classmethod
    def _of(cls, header: Header, arrays: Mapping[str, Array]) -> Self:
        _check_agreement(header, arrays)
        model, prior = _core.Model(arrays), object.__new__(cls)
        types = header.layout.types

        def screen(channels: Sequence[int]) -> _core.Screen:
            return model.screen(channels, [types is None or types[c] == "eeg" for c in channels], header.sfreq)

        # Both depend on the channels at hand, which seldom change from call to call.
        cached = functools.lru_cache(maxsize=4)
        vars(prior).update(
            _header=header, _arrays=arrays, _model=model, _screen=cached(screen), _filter=cached(model.filter)
        )
        return prior

    def __setattr__(self, name: str, value: object = None) -> NoReturn:
        raise AttributeError("a Prior is immutable. Call fit_prior for another")

    def __delattr__(self, name: str) -> NoReturn:
        self.__setattr__(name)

    def __reduce__(self) -> tuple[Any, ...]:
        return _decode, (_storage.encode(self._header, self._arrays),)

    def __repr__(self) -> str:
        return _summary.as_text(self)

    def _repr_html_(self) -> str:
        return _summary.as_html(self)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the prior to one file, atomically. By convention its name ends in ``.prior``."""
        _storage.write(path, _storage.encode(self._header, self._arrays), overwrite)

    def plot(self, *, show: bool = True) -> Any:
        """Draw the components, their scalp maps and the noise spectrum. See `onetrial.viz.plot_prior`."""
        from .viz import plot_prior

        return plot_prior(self, show=show)

    @property
    def method(self) -> str:
        """The method that was fitted, or ``"artifacts"`` for a prior from `fit_blinks`."""
        return self._header.method

    @property
    def options(self) -> dict[str, Any]:
        """The method's options, with the defaults filled in."""
        return copy.deepcopy(self._header.options)

    @property
    def sfreq(self) -> float:
        """The sampling rate, in Hz."""
        return self._header.sfreq

    @property
    def times(self) -> Array:
        """The time of each sample of a trial, in seconds."""
        return self._header.tmin + np.arange(self._header.n_times, dtype=np.float64) / self.sfreq

    @property
    def ch_names(self) -> list[str] | None:
        """The modelled channels, or None if the calibration was an array."""
        return None if self._header.layout.names is None else list(self._header.layout.names)

    @property
    def conditions(self) -> tuple[str, ...]:
        """The names of the conditions."""
        return self._header.conditions

    @property
    def artifacts(self) -> tuple[str, ...]:
        """The names of the artifacts."""
        return self._header.artifacts

    @property
    def d_prime(self) -> dict[str, float | None]:
        """For each condition, how far a held-out trial stands from background, in standard deviations.

        It is cross-validated on the calibration, and None with fewer than three trials.
        """
        return dict(zip(self.conditions, self._header.d_prime, strict=True))

    @property
    def gain(self) -> dict[str, float] | None:
        """For each condition, the share of the true ERP that ``"wiener"`` is expected to keep.

        None for the other methods, whose shrinkage depends on the trial.
        """
        if self.method != "wiener":
            return None
        gains = self._filter(self._kind, tuple(range(len(self._header.layout.rows)))).gains
        return dict(zip(self.conditions, gains, strict=True))

    @property
    def components(self) -> dict[str, list[Component]]:
        """Each condition's components."""
        duration, found = self._header.n_times / self.sfreq, self._model.components() if self.conditions else []
        return {
            name: [Component(waveform, jitter * duration, spread) for waveform, jitter, spread in components]
            for name, components in zip(self.conditions, found, strict=True)
        }

    @property
    def _parts(self) -> tuple[str, ...]:
        """The parts that the core's filter yields, in its order."""
        return self._header.events or (*self.conditions, *self.artifacts)

    @property
    def _kind(self) -> str:
        """The core's name for the estimator."""
        variants = {"wiener": ("unbiased", "unbiased"), "mixture": ("concatenate", "concatenated")}
        option, variant = variants.get(self.method, ("", ""))
        return variant if self._header.options.get(option) is True else self.method


def _check_agreement(header: Header, arrays: Mapping[str, Array]) -> None:
    """The core checks each model's arrays against each other. This checks them against the header."""
    channels, mixture = len(header.layout.rows), header.method == "mixture"
    lengths = {f"artifact/{i}/patterns": channels for i in range(len(header.artifacts))}
    lengths["check/sizes"] = channels
    if header.method != ARTIFACTS_ONLY:
        lengths |= {"erp/mixing": channels, "erp/counts": len(header.conditions)}
    if mixture:
        lengths |= {"mixture/mixing": channels}
    agree = (
        all(len(arrays[name]) == length for name, length in lengths.items())
        and arrays["check/positions"].shape == (channels, 3)
        and np.isfinite(arrays["check/positions"]).all()
        and all(arrays[f"artifact/{i}/settings"][0] == header.sfreq for i in range(len(header.artifacts)))
        and f"artifact/{len(header.artifacts)}/settings" not in arrays
        and mixture == ("mixture/settings" in arrays)
        and (not mixture or len(arrays["mixture/weight"]) + arrays["mixture/settings"][4] == len(header.events))
        and (header.method == ARTIFACTS_ONLY or arrays["erp/settings"][0] == header.n_times)
    )
    if not agree:
        raise ValueError("its arrays do not match its header")


def _decode(content: bytes, name: object = "the pickled prior") -> Prior:
    """Pickles name this function, so it keeps its name and place."""
    header, arrays = _storage.decode(content, name)
    try:
        return Prior._of(header, arrays)
    except (LookupError, TypeError, ValueError) as error:
        raise _storage.damaged(name, str(error).removeprefix("the prior is damaged: ").partition(". ")[0]) from error


def read_prior(path: PathLike) -> Prior:
    """Read a prior that `Prior.save` wrote. Reading runs no code from the file.

    Raises
    ------
    ValueError
        If the file is truncated, is not a prior, or comes from a newer onetrial.
    """
    return _decode(_storage.read(path), path)


def check_prior(prior: object) -> Prior:
    if not isinstance(prior, Prior):
        raise TypeError(f"prior must come from fit_prior or read_prior, but it is a {type(prior).__name__}")
    return prior
