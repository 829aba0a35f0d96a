"""Pictures, on matplotlib. Each function returns its figure, and shows it unless ``show=False``.

`channel` is a name or an index, and defaults to where the response is largest. Scalp maps need MNE and
a montage; without them, a bar for each channel stands in.
"""

from ._model import plot_covariance_differences, plot_masks, plot_prior
from ._report import add_to_report
from ._trials import plot_erp_image, plot_measures, plot_trial

__all__ = [
    "add_to_report",
    "plot_covariance_differences",
    "plot_erp_image",
    "plot_masks",
    "plot_measures",
    "plot_prior",
    "plot_trial",
]
