//! The private module `onetrial._core`: converts arguments, releases the GIL and maps errors.

mod convert;
mod job;
mod kernels;
mod learn;
mod model;
mod scores;
mod screen;

#[pyo3::pymodule]
mod _core {
    #[pymodule_export]
    use super::kernels::{invert_hermitian, istft, mixture_em, stft};
    #[pymodule_export]
    use super::learn::{detect_erp, find_blinks, learn_artifacts, learn_erp, learn_mixture};
    #[pymodule_export]
    use super::model::{Filter, Model};
    #[pymodule_export]
    use super::scores::{errors, gmm_noise, pca, peak_deviations, peaks, variances};
    #[pymodule_export]
    use super::screen::{Screen, learn_signature};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
