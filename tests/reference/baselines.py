"""The baselines, straight from the papers' equations."""

import numpy as np
from scipy.special import softmax
from scipy.stats import norm
from sklearn.decomposition import FastICA


def pca(trial, rank):
    u, s, vt = np.linalg.svd(trial, full_matrices=False)
    rank = 1 + np.argmax(-np.diff(s)) if rank == "gap" else rank
    return u[:, :rank] * s[:rank] @ vt[:rank]


def gmm_noise(trials, count, iterations):
    """Equations 5 to 12 of Flexer et al."""
    average, z = trials.mean(0), trials.swapaxes(1, 2).reshape(-1, 1, trials.shape[1])
    noise = (trials - average).var((0, 2))
    mean = average[:, (2 * np.arange(count) + 1) * trials.shape[2] // (2 * count)].T
    variance, share = np.tile(average.var(1), (count, 1)), np.full(count, 1 / count)
    for iteration in range(iterations + 1):
        posterior = softmax(np.log(share) + norm.logpdf(z, mean, np.sqrt(variance + noise)).sum(2), axis=1)
        if iteration == iterations:
            break
        first = variance / (variance + noise) * (z + noise / variance * mean)
        second = variance * noise / (variance + noise) + first**2
        share, weights = posterior.mean(0), (posterior / posterior.sum(0))[..., None]
        mean = (weights * first).sum(0)
        variance = (weights * second).sum(0) - mean**2
    return (posterior @ mean).reshape(len(trials), -1, trials.shape[1]).swapaxes(1, 2)


def regularized_ica(trials, weight):
    """Equations 3 and 4 of Maki et al. 2016, keeping the one source that repeats best."""
    trials = trials - trials.mean(2, keepdims=True)
    ica = FastICA(random_state=1, tol=1e-8, max_iter=2000).fit(
        np.hstack((1 - weight) * trials + weight * trials.mean(0)).T
    )
    sources = ica.components_ @ trials
    best = np.argmax(sources.mean(0).var(1) / sources.var((0, 2)))
    return ica.mixing_[:, [best]] @ sources[:, [best]]
