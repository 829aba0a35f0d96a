//! Artifacts as a few spatial sources whose variance follows time.
//!
//! A spatial filter reads each source, a smoother keeps only its bursts, and a learned response
//! carries them back to the channels. Between bursts the data are left alone.
//! The equations are in `docs/methods.md`.

mod detect;
mod filters;
mod learn;
mod model;
mod source;

pub use detect::find_blinks;
pub use learn::learn;
pub use model::{ArtifactModel, Remover};
