"""onetrial beside its peers, in one run. Prints the first table of docs/performance.md."""

import sys
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import mne
import numpy as np
from picard import picard
from ssspy.bss.cacgmm import CACGMM
from threadpoolctl import threadpool_limits

import onetrial
from onetrial import _core, simulate

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from reference import mixture as reference  # noqa: E402

AXIS: dict[str, Any] = {"sfreq": 250.0, "tmin": -0.2}
PAPER: dict[str, Any] = {"method": "mixture", "frame": 0.512, "fmax": None, "prior_weight": 1, "max_iter": 20, "tol": 0}
CHANNELS, SLOTS, EVENTS, ITERATIONS = 22, 390, 2, 20
Row = tuple[str, str, float, float]


def race(*calls: Callable[[], object], rounds: int = 7) -> list[float]:
    """Each call's best time. They take turns, so that a busy machine slows them alike."""
    best = [np.inf] * len(calls)
    for _ in range(rounds):
        for index, call in enumerate(calls):
            start = time.perf_counter()
            call()
            best[index] = min(best[index], time.perf_counter() - start)
    return best


def mixture(covariance: str, own: int) -> Row:
    """Strong shrinkage keeps most slots shared between the events, which is the slow case."""
    known, trials = simulate.oddball(50), simulate.oddball(200, seed=1).data
    rest = np.stack(np.split(known.rest, 50, axis=1))
    prior = onetrial.fit_prior(known.data, noise=rest, covariance=covariance, shrinkage=0.9, **AXIS, **PAPER)
    peer = reference.Mixture(
        [known.data], [rest], frame=128, hop=64, bins=65, own=own, weights=[1, 1], shrinkage=0.9, iterations=20
    )
    centred = reference.centred(trials[:4])
    expected = peer.separate(centred[0])[0][0]
    np.testing.assert_allclose(onetrial.enhance(trials[0], prior), expected, atol=1e-6 * np.abs(expected).max())
    ours, theirs = race(lambda: onetrial.enhance(trials, prior), lambda: [peer.separate(x) for x in centred])
    return f"mixture, `{covariance}`, one trial", "batched NumPy", ours / len(trials), theirs / len(centred)


def em_alone() -> Row:
    spectrum = np.ascontiguousarray(reference.stft(simulate.oddball(1).data[0], 128, 64))
    spectrum /= np.linalg.norm(spectrum, axis=0)
    shapes = np.array([np.diag(np.linspace(1, 2, CHANNELS)[::step]) for step in (1, -1)], dtype=complex)

    def peer() -> None:
        CACGMM(EVENTS, permutation_alignment=False, record_loss=False)(
            spectrum.reshape(CHANNELS, 1, -1), n_iter=ITERATIONS
        )

    ours, theirs = race(lambda: [_core.mixture_em(spectrum, shapes, SLOTS, 1.0, ITERATIONS) for _ in range(20)], peer)
    return "EM alone, 390 slots", "ssspy's CACGMM", ours / 20, theirs


def inverse() -> Row:
    x = np.random.default_rng(0).normal(size=(520, CHANNELS, 80)).view(complex)
    matrices = x @ reference.hermitian(x)
    ours, theirs = race(lambda: _core.invert_hermitian(matrices), lambda: np.linalg.inv(matrices), rounds=30)
    return "22 × 22 Hermitian inverse", "`numpy.linalg.inv`", ours / len(x), theirs / len(x)


def enhance_epochs() -> Row:
    known, epochs = simulate.oddball(100).to_epochs(), simulate.oddball(1000, seed=1).to_epochs()
    prior, xdawn = onetrial.fit_prior(known), mne.preprocessing.Xdawn(2, correct_overlap=False).fit(known)
    ours, theirs = race(lambda: onetrial.enhance(epochs, prior), lambda: xdawn.apply(epochs))
    return "default `enhance`, 1,000 Epochs", "MNE's `Xdawn.apply`", ours, theirs


def fit() -> Row:
    data = simulate.oddball(200, n_channels=64).data
    joined = np.hstack(list(data)) * 1e6
    (ours,) = race(lambda: onetrial.fit_prior(data, **AXIS), rounds=5)
    (theirs,) = race(lambda: picard(joined, random_state=0), rounds=1)
    return "default `fit_prior`, 64 channels, 200 trials", "Picard ICA", ours, theirs


def others() -> Iterator[str]:
    known, trials = (simulate.oddball(count, n_channels=64, seed=count).data for count in (100, 500))
    prior = onetrial.fit_prior(known, **AXIS)
    times = [race(lambda x=x: onetrial.enhance(x, prior), rounds=1)[0] for x in trials]
    yield f"One trial of 64 channels, as an array: median {duration(np.median(times))}."
    for name, options in (("wiener", {}), ("template", {"method": "template"}), ("mixture", PAPER)):
        prior = onetrial.fit_prior(known, verbose=False, **AXIS, **options)
        data = trials[:100] if name == "mixture" else np.tile(trials, (4, 1, 1))
        one, two = race(*(lambda n=n, p=prior, x=data: onetrial.enhance(x, p, n_jobs=n, verbose=False) for n in (1, 2)))
        yield f"Two threads against one, `{name}` on 64 channels: {one / two:.2f} times."


def duration(seconds: float) -> str:
    factor, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-4 else (1e6, "µs")
    return f"{factor * seconds:.3g} {unit}"


def main() -> None:
    mne.set_log_level("error")
    warnings.filterwarnings("ignore", module="picard")
    print("| Work | Peer | onetrial | Peer's time | Ratio |\n|---|---|---|---|---|")
    rows = {}
    for measure in (
        lambda: mixture("shared", 0),
        lambda: mixture("per_bin", 65),
        em_alone,
        inverse,
        enhance_epochs,
        fit,
    ):
        work, peer, ours, theirs = measure()
        rows[measure] = ours
        print(f"| {work} | {peer} | {duration(ours)} | {duration(theirs)} | {theirs / ours:.1f} |", flush=True)

    # Two triangular complex products for each event and iteration, at 8 operations a multiply-add.
    operations = EVENTS * (2 * ITERATIONS + 1) * SLOTS * 8 * CHANNELS * (CHANNELS + 1) / 2
    square = np.random.default_rng(0).normal(size=(1000, 1000))
    rate, peak = operations / rows[em_alone] / 1e9, 2 / race(lambda: square @ square)[0]
    print(f"\nThe EM runs at {rate:.0f} GFLOP/s, {rate / peak:.0%} of the {peak:.0f} of a large matrix product.")
    print(*others(), sep="\n")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
