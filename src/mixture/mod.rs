//! The multichannel Wiener filter with a spatial correlation prior, after Maki et al.,
//! "Enhancing Event-Related Potentials Based on Maximum a Posteriori Estimation with a Spatial
//! Correlation Prior".
//!
//! Each time-frequency slot `x` belongs to one event `k`, with `x ~ CN(0, v R_k)`.
//! The equations are in `docs/methods.md`.

mod dense;
mod dual;
mod em;
mod filter;
mod prior;
mod separator;
mod wishart;

pub use em::{Em, Stopping};
pub use prior::{MixturePrior, Recording, Settings};
pub use separator::{Inspection, Separator};
pub use wishart::{Events, Wishart};

use faer::c64;

/// STFT coefficients as `(channels, bins, frames)`. A slot's index is `bin · frames + frame`.
#[derive(Clone)]
pub struct Spectrum {
    pub values: Vec<c64>,
    pub slots: usize,
}

impl Spectrum {
    pub fn zeros(channels: usize, slots: usize) -> Self {
        Self { values: vec![c64::ZERO; channels * slots], slots }
    }

    pub fn channels(&self) -> usize {
        self.values.len() / self.slots
    }

    #[inline(always)]
    fn at(&self, channel: usize, slot: usize) -> c64 {
        self.values[channel * self.slots + slot]
    }

    /// One over each slot's length, or 0 for an empty slot.
    fn reciprocal_lengths(&self) -> Vec<f64> {
        let mut squares = vec![0.0; self.slots];
        for channel in self.values.chunks(self.slots) {
            squares.iter_mut().zip(channel).for_each(|(sum, x)| *sum += x.norm_sqr());
        }
        squares.iter().map(|&square: &f64| if square.is_normal() { 1.0 / square.sqrt() } else { 0.0 }).collect()
    }
}
