//! The additive model of a trial, `x = Σ_c a_c s_c(t − τ_c) + noise`, and its estimators.
//!
//! Time runs from 0 to 1 over the epoch, and a waveform is its first few cosine coefficients
//! ("modes"), so that cost follows the bandwidth and not the sampling rate. The constant mode of
//! the data is never read: offsets and baseline corrections change nothing.
//! The equations are in `docs/methods.md`.

mod align;
mod atoms;
mod basis;
mod frame;
mod latency;
mod learn;
mod measure;
mod model;
mod noise;
mod segment;
mod stack;
mod template;
mod validate;
mod waveform;
mod wiener;

pub use learn::{Calibration, Settings, detect, learn};
pub use measure::{Meter, Peak};
pub use model::ErpModel;
pub use template::Template;
pub use validate::Separation;
pub use wiener::Wiener;
