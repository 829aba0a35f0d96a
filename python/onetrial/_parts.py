"""Running a prior's filter: the step that every applying call shares."""

from collections.abc import Sequence

import numpy as np

from ._jobs import Progress
from ._messages import warn
from ._pairing import Pairing
from ._types import Array


def extract(pairing: Pairing, sums: Sequence[Sequence[str]], outputs: Sequence[Array], progress: Progress) -> int:
    """Write each sum of named parts to the modelled rows of its output.

    Returns how many times the EM stopped before it converged.
    """
    prior, trials, unconverged = pairing.prior, pairing.trials, 0
    routes = [next((i for i, names in enumerate(sums) if part in names), None) for part in prior._parts]
    # The mixture iterates, so even one trial may be worth interrupting.
    job = progress.job(np.inf if prior.method == "mixture" else trials.values.size, counted=True)
    for index, channels, rows in pairing.groups(together=prior._kind == "concatenated"):
        targets = [output[index] for output in outputs]
        run = prior._filter(prior._kind, tuple(channels)).run
        unconverged += run((np.ascontiguousarray(trials.values[index]), rows), routes, targets, trials.baseline, job)
        if not isinstance(index, slice):
            for output, target in zip(outputs, targets, strict=True):
                output[index] = target
    if pairing.flat is not None:
        flat_trials, positions = np.nonzero(pairing.flat)
        for output in outputs:
            output[flat_trials, np.array(pairing.rows)[positions]] = 0
    progress.advance(len(trials))
    return unconverged


def warn_unconverged(count: int) -> None:
    if count:
        warn(f"the EM did not converge to tol within max_iter iterations on {count} trials. Raise max_iter, or tol")
