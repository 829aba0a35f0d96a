//! Single-trial event-related potentials (ERPs) from multichannel EEG.
//!
//! Models are learned from [`Trials`], stored as named [`Arrays`], and turned into a
//! [`pipeline::Pipeline`] for the channels at hand. The crate knows no channel names or units.

#![forbid(unsafe_code)]
// Numerical loops index several arrays by one subscript, as the equations do.
#![allow(clippy::needless_range_loop)]

mod arrays;
pub mod artifacts;
pub mod baselines;
#[cfg(feature = "python")]
mod bindings;
pub mod erp;
mod error;
pub mod linalg;
pub mod metrics;
pub mod mixture;
pub mod pipeline;
mod runner;
pub mod screen;
mod statistics;
pub mod stft;
mod subspace;
#[cfg(test)]
mod testing;
mod trials;

pub use arrays::Arrays;
pub use error::{Error, Result};
pub use runner::Runner;
pub use trials::Trials;
