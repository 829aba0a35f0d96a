//! Linear algebra: thin helpers over faer, and vector kernels for many small matrices.

mod banded;
mod batch;
mod dense;
mod lanes;
mod slots;

pub(crate) use banded::Banded;
pub use batch::{HermitianBatch, VectorBatch, invert_hermitian};
pub(crate) use dense::*;
pub use lanes::LANES;
pub(crate) use slots::{Slots, Whitener};
