//! From calibration trials to an [`ErpModel`].

use std::ops::Range;

use faer::Mat;

use super::align::{Aligned, learn_components};
use super::basis::{Basis, Delay};
use super::latency::Grid;
use super::model::{Component, ErpModel, MOST_MODES};
use super::noise::{Noise, weights_from};
use super::stack::Stack;
use super::validate::{Separation, cross_validate};
use super::waveform::{Space, weighted_sum};
use crate::artifacts::Remover;
use crate::error::ensure;
use crate::linalg::{add_scaled, gram};
use crate::pipeline::{Chunk, Pipeline};
use crate::subspace::Subspace;
use crate::trials::relative_powers;
use crate::{Result, Runner, Trials};

/// Modes up to this frequency, in Hz, are always kept. Higher ones are if the average has power there.
const BANDWIDTH: f64 = 24.0;
const LEAST_SAMPLES: usize = 8;
/// The longest delay, in seconds and as a share of the epoch.
const REACH: (f64, f64) = (0.15, 0.2);

/// The trials of one condition.
#[derive(Clone, Copy)]
pub struct Calibration<'a> {
    pub trials: Trials<'a>,
    /// How many trials were averaged into each.
    pub averaged: f64,
}

pub struct Settings {
    /// The length of an epoch, in seconds.
    pub duration: f64,
    /// The times of the components, as shares of the epoch. They are learned if there are none.
    pub windows: Vec<Range<f64>>,
    /// Whether to measure how well held-out trials are detected.
    pub validate: bool,
}

/// A condition's trials in the subspace's coordinates.
pub(super) struct Condition {
    pub trials: Stack,
    pub averaged: f64,
    /// Each trial's precision, relative to the noise model's.
    pub weights: Vec<f64>,
}

/// Learns the model from trials with their artifacts removed, and from any background alone.
pub fn learn(
    calibrations: &[Calibration<'_>],
    background: Option<Trials<'_>>,
    removers: Vec<Remover>,
    settings: &Settings,
    runner: &Runner,
) -> Result<(ErpModel, Vec<Separation>)> {
    ensure!(!calibrations.is_empty(), "the calibration has no conditions");
    let (channels, times) = (calibrations[0].trials.channels(), calibrations[0].trials.times());
    ensure!(times >= LEAST_SAMPLES, "a trial needs at least {LEAST_SAMPLES} samples, but these have {times}");
    ensure!(
        background.is_some() || calibrations.iter().any(|c| c.trials.count() > 1),
        "one trial or average per condition shows nothing of the background. Give more trials, or a recording as `noise`"
    );
    let modes = count_modes(calibrations, settings.duration, runner)?;
    let (basis, cleaner) = (Basis::new(times, modes), Pipeline { channels, estimator: None, removers });
    let sets = calibrations.iter().map(|c| c.trials).chain(background);
    let stacks: Vec<Stack> = sets.map(|trials| analyse(trials, &cleaner, &basis, runner)).collect::<Result<_>>()?;

    let (subspace, weights) = common_subspace(&stacks)?;
    let mut stacks = stacks.into_iter().map(|stack| stack.mixed(subspace.unmixing.as_ref()));
    let condition = |((calibration, weights), trials): ((&Calibration<'_>, _), _)| Condition {
        trials,
        averaged: calibration.averaged,
        weights,
    };
    let mut conditions: Vec<Condition> = calibrations.iter().zip(weights).zip(stacks.by_ref()).map(condition).collect();
    let background = stacks.next().unwrap_or_else(|| Stack::zeros(subspace.rank(), modes, 0));

    let noise = fit_noise(&mut conditions, &background, &subspace.variances, 3, runner)?;
    let (delay, reach) = (Delay::new(modes), (REACH.0 / settings.duration).min(REACH.1));
    let space = Space::new(&noise, &delay, Grid::new(reach, modes, 2.5));
    let fitted = runner.map(conditions.iter().collect(), |condition| {
        learn_components(&space, &noise.whiten(&condition.trials), &condition.weights, &settings.windows, runner)
    })?;

    // The first residuals still held the ERP's own variation, which is not background.
    let (mut residuals, mut components) = (background.clone(), Vec::new());
    let mixing = &subspace.mixing * &noise.spatial_inverse;
    for ((aligned, unexplained), condition) in fitted.into_iter().zip(&conditions) {
        let live = (0..unexplained.count()).filter(|&i| condition.trials.count() > 1 && condition.weights[i] > 0.0);
        residuals.append(&noise.colour(&unexplained.pick(live)));
        components.push(aligned.iter().map(|aligned| in_channels(aligned, &mixing)).collect());
    }
    let noise = Noise::fit(&residuals, &subspace.variances, 3, runner)?;
    let separations = if settings.validate {
        cross_validate(&conditions, &background, &subspace.variances, &delay, runner)?
    } else {
        Vec::new()
    };
    let model = ErpModel {
        times,
        reach,
        mixing: &subspace.mixing * &noise.spatial_inverse,
        temporal: noise.temporal,
        covariance: noise.covariance,
        counts: conditions.iter().map(|c| c.averaged * c.trials.count() as f64).collect(),
        conditions: components,
    };
    Ok((model, separations))
}

/// How well held-out trials show a response, without learning a model of it.
pub fn detect(trials: Trials<'_>, duration: f64, runner: &Runner) -> Result<Separation> {
    ensure!(
        trials.times() >= LEAST_SAMPLES,
        "a trial needs at least {LEAST_SAMPLES} samples, but these have {}",
        trials.times()
    );
    let modes = count_modes(&[Calibration { trials, averaged: 1.0 }], duration, runner)?;
    let plain = Pipeline { channels: trials.channels(), estimator: None, removers: Vec::new() };
    let stacks = [analyse(trials, &plain, &Basis::new(trials.times(), modes), runner)?];
    let (subspace, weights) = common_subspace(&stacks)?;
    let trials = stacks[0].mixed(subspace.unmixing.as_ref());
    let (background, weights) = (trials.zeros_like(0), weights.concat());
    let conditions = [Condition { trials, averaged: 1.0, weights }];
    Ok(cross_validate(&conditions, &background, &subspace.variances, &Delay::new(modes), runner)?[0])
}

/// The modes of trials once the `cleaner` has removed their artifacts.
fn analyse(trials: Trials<'_>, cleaner: &Pipeline, basis: &Basis, runner: &Runner) -> Result<Stack> {
    let chunks = cleaner.map(trials, Some(basis.times()), None, runner, |chunk| Ok(vec![basis.analyse(chunk)]))?;
    let mut stack = chunks[0].zeros_like(0);
    chunks.into_iter().for_each(|chunk| stack.append(&chunk));
    Ok(stack)
}

/// Fits the noise to the trials less their weighted means, and updates the trials' weights.
pub(super) fn fit_noise(
    conditions: &mut [Condition],
    background: &Stack,
    variances: &[f64],
    rounds: usize,
    runner: &Runner,
) -> Result<Noise> {
    let mut residuals = background.clone();
    for condition in conditions.iter().filter(|condition| condition.trials.count() > 1) {
        let (sum, mass) = weighted_sum(&condition.trials, &condition.weights);
        let (first, count) = (residuals.count(), condition.trials.count() as f64);
        residuals.append(&condition.trials);
        for (trial, &weight) in condition.weights.iter().enumerate().filter(|(_, weight)| **weight > 0.0) {
            add_scaled(residuals.get_mut(first + trial), -1.0 / mass.max(weight), sum.get(0));
            residuals.scale(first + trial, (condition.averaged * count / (count - 1.0)).sqrt());
        }
    }
    let noise = Noise::fit(&residuals, variances, rounds, runner)?;
    let mut fitted = noise.weights[background.count()..].iter();
    for condition in conditions {
        let several = condition.trials.count() > 1;
        for weight in &mut condition.weights {
            // Identical trials leave no residual, and must not count as empty for that.
            let own = if several { fitted.next().copied().filter(|&w| w > 0.0) } else { None };
            *weight = if *weight > 0.0 { condition.averaged * own.unwrap_or(1.0) } else { 0.0 };
        }
    }
    Ok(noise)
}

/// The subspace of all the data, and first weights that keep huge trials from dominating.
fn common_subspace(stacks: &[Stack]) -> Result<(Subspace, Vec<Vec<f64>>)> {
    let channels = stacks[0].rank;
    let (mut covariance, mut all_weights) = (Mat::zeros(channels, channels), Vec::new());
    let samples = stacks.iter().map(|stack| stack.count() * stack.modes).sum::<usize>() as f64;
    for stack in stacks {
        let variances: Vec<f64> =
            (0..stack.count()).flat_map(|i| stack.get(i).row_iter().map(|row| row.squared_norm_l2())).collect();
        let weights = weights_from(&relative_powers(&variances, channels));
        weights.iter().enumerate().for_each(|(i, weight)| covariance += gram(stack.get(i), weight / samples));
        all_weights.push(weights);
    }
    Ok((Subspace::of_covariance(covariance.as_ref())?, all_weights))
}

/// Enough modes for [`BANDWIDTH`], and for every band above it that clearly holds part of an average.
fn count_modes(calibrations: &[Calibration<'_>], duration: f64, runner: &Runner) -> Result<usize> {
    const GROUPS: usize = 8;
    const BAND: usize = 8;
    let (channels, times) = (calibrations[0].trials.channels(), calibrations[0].trials.times());
    let most = MOST_MODES.min(times - 1);
    let mut modes = ((2.0 * duration * BANDWIDTH) as usize).max(32).min(most);
    let basis = Basis::new(times, most);
    for trials in
        calibrations.iter().map(|c| c.trials).filter(|trials| trials.count() >= GROUPS && trials.times() == times)
    {
        let (mut sums, mut buffer) = (vec![0.0; GROUPS * channels * times], Vec::new());
        let weights = weights_from(&relative_powers(&trials.variances(runner)?, channels));
        for (index, trial) in trials.chunks(1).enumerate() {
            trial.gather(&mut buffer);
            sums[index % GROUPS * buffer.len()..]
                .iter_mut()
                .zip(&buffer)
                .for_each(|(sum, x)| *sum += weights[index] * x);
        }
        let groups = basis.analyse(Chunk { data: &sums, channels, times });
        // Each mode's squared mean and its sampling variance, with channels in their own units.
        let (mut squares, mut errors) = (vec![0.0; most], vec![0.0; most]);
        for channel in 0..channels {
            let size: f64 = (0..GROUPS).map(|g| groups.get(g).row(channel).squared_norm_l2()).sum();
            for mode in (0..most).filter(|_| size > 0.0) {
                let values = groups.mode(mode).row(channel);
                let square = (values.sum() / GROUPS as f64).powi(2);
                squares[mode] += square / size;
                errors[mode] += (values.squared_norm_l2() / GROUPS as f64 - square) / ((GROUPS - 1) as f64 * size);
            }
        }
        let total: f64 = squares.iter().sum();
        for (band, (squares, errors)) in squares.chunks(BAND).zip(errors.chunks(BAND)).enumerate() {
            let (square, error) = (squares.iter().sum::<f64>(), errors.iter().sum::<f64>());
            if square > 6.0 * error && square - error > 0.01 * total {
                modes = modes.max(most.min((band + 2) * BAND));
            }
        }
    }
    Ok(modes)
}

fn in_channels(aligned: &Aligned, mixing: &Mat<f64>) -> Component {
    let terms = &aligned.waveform.terms;
    let errors: Vec<Mat<f64>> = terms.iter().map(|term| mixing * &term.pattern_covariance).collect();
    let energy: f64 = terms.iter().map(|term| term.energy).sum();
    let expected: f64 = terms.iter().map(|term| term.expected_energy).sum();
    Component {
        atoms: aligned.waveform.atoms.clone(),
        weights: aligned.waveform.weights(),
        patterns: mixing * aligned.waveform.patterns(mixing.ncols()),
        pattern_errors: Mat::from_fn(mixing.nrows(), terms.len(), |l, r| {
            (errors[r].row(l) * mixing.row(l).transpose()).max(0.0).sqrt()
        }),
        variability: aligned.variability,
        retained: (energy / expected).clamp(0.01, 1.0),
    }
}
