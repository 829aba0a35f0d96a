"""How time and memory grow with channels, trials and length. Prints the second table of docs/performance.md.

Memory is the rise in the process's peak resident size, so this runs on Linux only.
"""

import re
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import mne
import numpy as np
from threadpoolctl import threadpool_limits

import onetrial
from onetrial import simulate

# Channels, trials, sampling rate and duration.
SIZES = [
    (8, 100, 250, 1.2),
    (64, 100, 250, 1.2),
    (256, 100, 250, 1.2),
    (306, 100, 1000, 1.2),
    (64, 100, 2000, 3.0),
    (32, 100, 250, 1.2),
    (32, 1000, 250, 1.2),
    (32, 10_000, 250, 1.2),
]


def resident(field: str) -> float:
    return int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1e3


def cost(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, str]:
    Path("/proc/self/clear_refs").write_text("5")
    before, start = resident("VmRSS"), time.perf_counter()
    result = function(*arguments, verbose=False, **options)
    return result, f"{time.perf_counter() - start:.2f} s, {resident('VmHWM') - before:.0f} MB"


def main() -> None:
    print("| Channels | Trials | Samples | Data | `fit_prior` | `enhance` |\n|---|---|---|---|---|---|")
    for channels, trials, sfreq, duration in SIZES:
        data = simulate.oddball(min(trials, 1000), n_channels=channels, sfreq=sfreq, duration=duration, rest=0).data
        data = np.tile(data, (trials // len(data), 1, 1))
        prior, fitting = cost(onetrial.fit_prior, data, sfreq=sfreq)
        cells = [
            channels,
            trials,
            data.shape[2],
            f"{data.nbytes / 1e6:.0f} MB",
            fitting,
            cost(onetrial.enhance, data, prior)[1],
        ]
        print("|", " | ".join(map(str, cells)), "|", flush=True)

    print("\n| Raw | Data | `fit_blinks` | `remove_artifacts` |\n|---|---|---|---|")
    short = simulate.oddball(150, n_channels=64, sfreq=500, blinks=0.25, rest=0).to_raw()
    for minutes in (6, 60):
        raw = mne.io.RawArray(np.tile(short.get_data(), minutes // 3), short.info, verbose="error")
        prior, fitting = cost(onetrial.fit_blinks, raw)
        cleaning = cost(onetrial.remove_artifacts, raw, prior)[1]
        print(f"| {minutes} min | {512e-6 * raw.n_times:.0f} MB | {fitting} | {cleaning} |", flush=True)


if __name__ == "__main__":
    # Only the cost matters here, so the calibration's own trials are enhanced.
    warnings.simplefilter("ignore", onetrial.OnetrialWarning)
    with threadpool_limits(1):
        main()
