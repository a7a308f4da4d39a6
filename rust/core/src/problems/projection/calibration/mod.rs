//! Survey calibration: the weights nearest to the design weights that meet given totals or means.
//!
//! This file checks the input and chooses the method. A large categorical survey goes to
//! [`raking`], and any other to Newton's method on the dual. If the targets conflict, [`rounding`]
//! tests whether a narrow type explains that, and otherwise [`conflicts`] writes the error.

mod conflicts;
mod raking;
mod rounding;
mod softening;

use std::borrow::Cow;
use std::iter::zip;

use ndarray::{Array1, ArrayView1, ArrayView2};

use self::raking::{FittedWeights, Raking};
use super::{Names, is_usable};
use crate::error::require;
use crate::maps::design::{Design, NO_ROWS};
use crate::problems::input::{finite, require_weights, row_major};
use crate::runtime::memory::require_memory;
use crate::runtime::threads::Workers;
use crate::simd::products::Dense;
use crate::simd::vector::{largest, sum};
use crate::solver::driver::{Settled, resume, run, run_with_final_bounds, warm_or_cold};
use crate::solver::projection::ascent::DualAscent;
use crate::solver::projection::covariates::{CovariateDual, SurveyData};
use crate::solver::projection::dual::unless_refuted;
use crate::tolerances::{HUGE, LEAST_WEIGHT};
use crate::{Error, Options, Report, Result, SparseMatrix, Status};

const UNLIMITED: (f64, f64) = (0.0, f64::INFINITY);

/// What the weighted covariates must come to, with one number for each column.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Controls<'a> {
    /// Their sums.
    Totals(ArrayView1<'a, f64>),
    /// Their means. The weights then keep the sum of the design weights.
    Means(ArrayView1<'a, f64>),
}

/// Survey calibration by raking, which is also entropy balancing: the weights w that meet the
/// controls with the least sum(w log(w / d) - w + d) / sum(d), for the design weights d.
///
/// ```
/// use bregman_ab::{CalibrationProblem, Controls, Options};
/// use ndarray::array;
///
/// // One of four people smokes, and 40% of the population do.
/// let (smokes, share) = (array![[1.0], [0.0], [0.0], [0.0]], array![0.4]);
/// let mut problem = CalibrationProblem::new(smokes.view(), Controls::Means(share.view()))?;
/// let found = problem.solve(&Options::default())?;
/// assert!((found.weights[0] - 1.6).abs() < 1e-9 && found.report.gap() <= 1e-9);
///
/// problem.ratio_limits = Some((0.5, 1.5));
/// assert!(matches!(problem.solve(&Options::default()), Err(bregman_ab::Error::Infeasible(_))));
/// # Ok::<(), bregman_ab::Error>(())
/// ```
#[derive(Clone)]
pub struct CalibrationProblem<'a> {
    /// The dense covariates, column after column if `is_by_columns`, and otherwise row after row.
    dense: Cow<'a, [f64]>,
    is_by_columns: bool,
    shape: (usize, usize),
    sparse: Option<SparseMatrix<'a>>,
    targets: Vec<f64>,
    are_means: bool,
    /// The design weights d; by default ones.
    pub weights: Option<ArrayView1<'a, f64>>,
    /// The least and the greatest w / d.
    pub ratio_limits: Option<(f64, f64)>,
    /// A target with a positive sigma costs (miss / sigma)^2 / 2 in place of binding.
    pub sigma: Option<ArrayView1<'a, f64>>,
    /// The multipliers of an earlier solve with the same columns.
    pub start: Option<ArrayView1<'a, f64>>,
    /// For each column, the relative precision of it or its target if that is less than a double's,
    /// or else zero. It may be empty.
    #[doc(hidden)]
    pub precisions: Vec<f64>,
    #[doc(hidden)]
    pub names: Option<Names<'a>>,
}

/// Calibrated weights.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Calibration {
    /// The bounds on the objective, and how the run went.
    pub report: Report,
    /// One for each unit.
    pub weights: Array1<f64>,
    /// Each weighted total or mean less its target.
    pub misses: Array1<f64>,
    /// Kish's effective sample size, sum(w)^2 / sum(w^2).
    pub effective_size: f64,
    /// log(w / d) is their combination of the columns, where no limit binds and w is not zero.
    /// With means, a constant follows them.
    pub multipliers: Array1<f64>,
}

impl<'a> CalibrationProblem<'a> {
    /// The covariates have one row for each unit, and are read in place in either memory order.
    pub fn new(covariates: ArrayView2<'a, f64>, controls: Controls<'_>) -> Result<Self> {
        Self::with_sparse(None, covariates, controls)
    }

    /// With further columns that are mostly zero, such as the indicators of categories. They come
    /// first in the controls.
    pub fn with_sparse(
        sparse: Option<SparseMatrix<'a>>,
        dense: ArrayView2<'a, f64>,
        controls: Controls<'_>,
    ) -> Result<Self> {
        let (Controls::Totals(targets) | Controls::Means(targets)) = controls;
        let (shape, are_means) = (dense.dim(), matches!(controls, Controls::Means(_)));
        let (units, more) = sparse.as_ref().map_or((shape.0, 0), |x| (x.0.height(), x.0.width));
        let rows = shape.0;
        require!(
            units == rows,
            "the sparse covariates have {units} rows, and the dense ones {rows}"
        );
        require!(
            units > 0 && shape.1 + more > 0,
            "covariates is empty; give at least one unit and one column"
        );
        require!(
            targets.len() == shape.1 + more,
            "{} has {} entries for {} columns of covariates; give one for each column{}",
            if are_means { "means" } else { "totals" },
            targets.len(),
            shape.1 + more,
            if targets.len() == units { ". They look transposed: each unit is a row" } else { "" }
        );
        let by_columns = dense.reversed_axes().to_slice();
        let (targets, [weights, sigma, start]) = (targets.to_vec(), [None; 3]);
        Ok(Self {
            dense: by_columns.map_or_else(|| row_major(&dense), |columns| Ok(columns.into()))?,
            is_by_columns: by_columns.is_some(),
            shape,
            sparse,
            targets,
            are_means,
            weights,
            ratio_limits: None,
            sigma,
            start,
            precisions: Vec::new(),
            names: None,
        })
    }

    fn column_name(&self, column: usize) -> String {
        if column < self.targets.len() {
            self.names.map_or_else(|| format!("column {column}"), |names| names(column, None))
        } else {
            "the sum of the weights".into()
        }
    }

    /// The number by which the caller's targets are divided, given the design weights.
    fn divisor(&self, weights: &[f64]) -> f64 {
        if self.are_means { 1.0 } else { sum(weights.iter().copied()) }
    }

    /// Checks the input, and returns the problem in the solver's terms.
    fn survey(&self) -> Result<SurveyData<'_>> {
        let ((units, width), count) = (self.shape, self.targets.len());
        require_memory(units as f64, 3.0)?;
        let mut weights =
            self.weights.as_ref().map_or_else(|| Ok(vec![1.0; units].into()), row_major)?;
        require!(weights.len() == units, "weights has {} entries for {units} units", weights.len());
        let top = require_weights("weights", &weights, None)?;
        require!(
            (LEAST_WEIGHT..=HUGE).contains(&top),
            "weights must have a largest entry between 1e-100 and 1e100; rescale them"
        );
        if weights.iter().any(|weight| *weight < 0.0) {
            weights.to_mut().iter_mut().for_each(|weight| *weight = weight.max(0.0));
        }
        let limits = self.ratio_limits.unwrap_or(UNLIMITED);
        require!(
            (0.0..=HUGE).contains(&limits.0) && limits.0 <= limits.1 && limits.1 > 0.0,
            "ratio_limits is {limits:?}; give (low, high) with 0 <= low <= high and 0 < high"
        );
        let mut sigmas = self.sigma.map_or_else(|| vec![0.0; count], |sigma| sigma.to_vec());
        require!(sigmas.len() == count, "sigma has {} entries for {count} targets", sigmas.len());
        let (divisor, mut targets) = (self.divisor(&weights), self.targets.clone());
        for (k, (target, sigma)) in zip(&mut targets, &mut sigmas).enumerate() {
            require!(
                target.abs() / divisor <= HUGE,
                "the target of {} is {target}; give a finite number below 1e100",
                self.column_name(k)
            );
            require!(
                *sigma >= 0.0,
                "sigma is {sigma} for {}; give a number that is not negative",
                self.column_name(k)
            );
            (*target, *sigma) = (*target / divisor, *sigma / divisor);
            *sigma = if *sigma > HUGE { f64::INFINITY } else { *sigma };
        }
        let (rows, mut columns): (_, Vec<Cow<'_, [f64]>>) = match self.is_by_columns {
            true => (NO_ROWS, self.dense.chunks(units).map(Cow::from).collect()),
            false => (Dense { values: &self.dense, width }, Vec::new()),
        };
        if self.are_means {
            columns.push(vec![1.0; units].into());
            targets.push(1.0);
            sigmas.push(0.0);
        }
        let design = Design { units, sparse: self.sparse.as_ref().map(|x| &x.0), rows, columns };
        Ok(SurveyData { design, weights, targets, sigmas, limits })
    }

    /// An error unless each column is finite, and of a size whose square is too.
    fn require_finite(&self, survey: &SurveyData<'_>, magnitudes: &[f64]) -> Result<()> {
        let Some(column) = magnitudes.iter().position(|size| !is_usable(*size)) else {
            return Ok(());
        };
        let name = self.column_name(column);
        let entry = |unit: usize| (unit, survey.design.entry(unit, column));
        let mut entries = (0..survey.design.units).map(entry);
        Err(Error::Invalid(match entries.find(|(_, entry)| !entry.is_finite()) {
            Some((unit, entry)) => format!(
                "covariates is {entry} in row {unit} of {name}; give finite numbers, or drop the unit"
            ),
            _ => format!("in covariates, {name} is beyond 1e100 or all below 1e-100; rescale it"),
        }))
    }

    /// Sets up the ascent on the dual, at the best of its candidate starts.
    fn ascent<'s>(
        &self,
        survey: SurveyData<'s>,
        start: Option<&[f64]>,
        options: &'s Options<'s>,
    ) -> Result<DualAscent<CovariateDual<'s>>> {
        let workers = Workers::new(options.threads, survey.design.entries());
        let check = |sizes: &[f64]| self.require_finite(&survey, sizes);
        let dual = CovariateDual::new(survey.clone(), &check, workers)?;
        let starts = dual.starts(start);
        DualAscent::new(dual, &starts)
    }

    /// Finds the weights. Controls that none meet give [`Error::Infeasible`].
    pub fn solve(&self, options: &Options<'_>) -> Result<Calibration> {
        options.require_method(&[])?;
        options.scope(|| {
            let survey = self.survey()?;
            let start = self.start.map(|start| finite("init", start.to_vec(), None)).transpose()?;
            require!(
                start.as_ref().is_none_or(|start| start.len() == survey.targets.len()),
                "init is from other columns or another kind of target; leave it out"
            );
            let solve = |survey: &SurveyData<'_>| self.weigh(survey, start.as_deref(), options);
            let (message, certificate) = match solve(&survey) {
                Err(Error::InfeasibleConstraints { message, certificate }) => {
                    (message, certificate)
                }
                other => return other,
            };
            let is_narrow = largest(&self.precisions) > 0.0;
            let excused = match Raking::new(&survey, self.are_means).filter(|_| is_narrow) {
                Some(raking) => match raking.reconciled(&self.precisions)? {
                    Some(targets) => {
                        unless_refuted(solve(&SurveyData { targets, ..survey.clone() }))?
                    }
                    None => None,
                },
                None if is_narrow => {
                    let divisor = self.divisor(&survey.weights);
                    rounding::excused(&survey, divisor, &self.precisions, &certificate, solve)?
                }
                None => None,
            };
            match excused {
                Some(found) => Ok(found),
                None => Err(self.conflict(&survey, (&message, certificate), options)?),
            }
        })
    }

    /// Finds the weights for exactly this survey. A conflict gives
    /// [`Error::InfeasibleConstraints`], with one weight for each of the survey's columns.
    fn weigh(
        &self,
        survey: &SurveyData<'_>,
        start: Option<&[f64]>,
        options: &Options<'_>,
    ) -> Result<Calibration> {
        if let Some(raking) = Raking::new(survey, self.are_means)
            && let Some((bounds, fitted)) = raking.solve()?
        {
            let report = run(&mut Settled(bounds), options)?.preceded_by(Some("raking"));
            return Ok(self.answer(survey, report, fitted));
        }
        let (mut report, mut ascent) = warm_or_cold(start, options, |start, watched| {
            let mut ascent = self.ascent(survey.clone(), start, options)?;
            Ok((run_with_final_bounds(&mut ascent, watched)?, ascent))
        })?;
        if report.status == Status::Stalled
            && !ascent.is_met
            && let Some(start) = self.start_from_softer_targets(survey, options)?
        {
            ascent = self.ascent(survey.clone(), Some(&start), options)?;
            report = resume(report, options, |watched| Ok((run(&mut ascent, watched)?, ())))?.0;
        }
        let CovariateDual { basis, weights, moments, .. } = ascent.dual;
        let multipliers = basis.to_callers(&ascent.multipliers);
        Ok(self.answer(survey, report, FittedWeights { weights, multipliers, sums: moments.sums }))
    }

    fn answer(
        &self,
        survey: &SurveyData<'_>,
        report: Report,
        fitted: FittedWeights,
    ) -> Calibration {
        let FittedWeights { weights, multipliers, sums } = fitted;
        let divisor = self.divisor(&survey.weights);
        let top = largest(&weights).max(f64::MIN_POSITIVE);
        let squares = sum(weights.iter().map(|weight| (weight / top).powi(2))).max(1.0);
        Calibration {
            report: report.not_negative(),
            misses: zip(sums, &self.targets).map(|(sum, target)| sum * divisor - target).collect(),
            effective_size: (sum(weights.iter().copied()) / top).powi(2) / squares,
            weights: weights.into(),
            multipliers: multipliers.into(),
        }
    }
}
