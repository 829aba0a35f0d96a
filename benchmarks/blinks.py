"""Real, unaltered blinks, removed by onetrial and by MNE. Takes the folder of recordings; see docs/accuracy.md."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np
from scipy.signal import find_peaks

import onetrial

# The channel that shows the blinks, the frontal channels that are scored, and the P300's window.
RECORDINGS = {
    "oddball64_raw.fif": ("Fpz", ["Fp1", "Fp2", "AF3", "AF4"], (0.35, 0.7)),
    "attention32_raw.fif": ("FPz", ["FPz", "F3", "Fz", "F4"], (0.3, 0.65)),
    "formats/S003R01.edf": ("Fpz.", ["Fp1.", "Fp2.", "Af3.", "Af4."], None),
}


def ica(raw: mne.io.BaseRaw, blinks: np.ndarray) -> mne.io.BaseRaw:
    """Extended Infomax, less the component that is largest in the mean blink."""
    model = mne.preprocessing.ICA(20, method="picard", fit_params={"ortho": False, "extended": True}, random_state=0)
    sources = model.fit(raw, picks="eeg").get_sources(mne.Epochs(raw, blinks, None, -0.5, 0.5).average())
    return model.apply(raw.copy(), exclude=[int(np.ptp(sources.data, axis=1).argmax())])


def regression(raw: mne.io.BaseRaw, eye: str) -> mne.io.BaseRaw:
    """On the EOG channels, or else on the EEG channel that shows the blinks."""
    raw = raw.copy() if "eog" in raw else raw.copy().set_channel_types({eye: "eog"})
    raw.set_eeg_reference([])
    return mne.preprocessing.EOGRegression().fit(raw).apply(raw)


def main(folder: Path, figure: Path | None) -> None:
    print("| Recording | Method | Blink left | P300 | Change between blinks |\n|---|---|---|---|---|")
    panels = plt.subplots(3, 4, figsize=(13, 7), sharey="row", layout="constrained")[1]
    for (name, (eye, frontal, window)), row in zip(RECORDINGS.items(), panels, strict=True):
        raw = mne.io.read_raw(folder / name, preload=True).filter(0.5, 30, picks="all")
        # Marked by a plain threshold, so that no contender chooses its own blinks.
        peaks = find_peaks(raw.get_data(eye)[0], height=120e-6, distance=0.3 * raw.info["sfreq"])[0]
        blinks = np.column_stack([peaks + raw.first_samp, 0 * peaks, 0 * peaks + 1])
        quiet = (
            np.abs(np.arange(raw.first_samp, raw.last_samp + 1)[:, None] - blinks[:, 0]).min(1)
            > 0.7 * raw.info["sfreq"]
        )
        eeg = raw.copy().pick("eeg").ch_names
        results = {
            "none": raw,
            "onetrial": onetrial.remove_artifacts(raw, onetrial.fit_blinks(raw, verbose=False)),
            "ICA": ica(raw, blinks),
            "EOGRegression": regression(raw, eye),
        }
        for (method, clean), axes in zip(results.items(), row, strict=True):
            mean = mne.Epochs(clean, blinks, None, -0.5, 0.5, (None, -0.3), frontal).average()
            axes.plot(mean.times, 1e6 * mean.data.T)
            axes.set_title(f"{name}, {len(blinks)} blinks: {method}", fontsize="small")
            p300 = ""
            if window:
                targets = mne.Epochs(clean, mne.events_from_annotations(raw, {"target": 1})[0], None, -0.2, 1.0)
                p300 = f"{1e6 * targets.average('Pz').crop(*window).data.mean():.1f} µV"
            before, after = (x.get_data(eeg)[:, quiet] for x in (raw, clean))
            change = np.linalg.norm(after - before) / np.linalg.norm(before)
            left = 1e6 * np.ptp(mean.data, axis=1).mean()
            print(f"| {Path(name).stem.removesuffix('_raw')} | {method} | {left:.1f} µV | {p300} | {change:.0%} |")
    if figure:
        plt.savefig(figure, dpi=80)


if __name__ == "__main__":
    mne.set_log_level("error")
    main(Path(sys.argv[1]), Path(sys.argv[2]) if len(sys.argv) > 2 else None)
