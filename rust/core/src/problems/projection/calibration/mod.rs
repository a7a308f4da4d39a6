//! The weights nearest to the design weights that meet given totals: raking, or entropy balancing.

mod conflicts;
mod raking;
mod rounding;
mod softening;

use std::borrow::Cow;
use std::iter::zip;

use ndarray::{Array1, ArrayView1, ArrayView2};

use self::raking::{Raked, Raking};
use super::conflict::unless_refuted;
use super::{Names, is_usable};
use crate::error::require;
use crate::maps::design::Design;
use crate::problems::input::{finite, require_weights, row_major};
use crate::runtime::memory::require_memory;
use crate::runtime::threads::Workers;
use crate::simd::products::Dense;
use crate::simd::vector::{largest, sum};
use crate::solver::driver::{Settled, resume, run, run_to_own_bounds, warm_or_cold};
use crate::solver::projection::ascent::DualAscent;
use crate::solver::projection::covariates::{Covariates, Survey};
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

#[derive(Clone)]
enum Layout<'a> {
    ByRows(Cow<'a, [f64]>),
    ByColumns(&'a [f64]),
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
    dense: Layout<'a>,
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
        let (units, more) =
            sparse.as_ref().map_or((shape.0, 0), |own| (own.0.height(), own.0.width));
        require!(
            units == shape.0,
            "the sparse covariates have {units} rows, and the dense ones {}",
            shape.0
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
        let dense = match dense.reversed_axes().to_slice() {
            Some(columns) => Layout::ByColumns(columns),
            None => Layout::ByRows(row_major(&dense)?),
        };
        let (targets, [weights, sigma, start]) = (targets.to_vec(), [None; 3]);
        Ok(Self {
            dense,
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

    /// The problem in the solver's terms, and what its sums were divided by.
    fn survey(&self) -> Result<(Survey<'_>, f64)> {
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
        let mut sigmas = self.sigma.map_or_else(|| vec![0.0; count], |own| own.to_vec());
        require!(sigmas.len() == count, "sigma has {} entries for {count} targets", sigmas.len());
        let (divisor, mut targets) =
            (if self.are_means { 1.0 } else { sum(weights.iter().copied()) }, self.targets.clone());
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
        let (rows, mut columns): (_, Vec<Cow<'_, [f64]>>) = match &self.dense {
            Layout::ByRows(values) => (Dense { values, width }, Vec::new()),
            Layout::ByColumns(values) => {
                (Dense { values: &[], width: 0 }, values.chunks(units).map(Cow::from).collect())
            }
        };
        if self.are_means {
            columns.push(vec![1.0; units].into());
            targets.push(1.0);
            sigmas.push(0.0);
        }
        let design =
            Design { units, sparse: self.sparse.as_ref().map(|own| &own.0), rows, columns };
        Ok((Survey { design, weights, targets, sigmas, limits }, divisor))
    }

    /// An error unless each column is finite, and of a size whose square is too.
    fn require_finite(&self, survey: &Survey<'_>, magnitudes: &[f64]) -> Result<()> {
        let Some(column) = magnitudes.iter().position(|size| !is_usable(*size)) else {
            return Ok(());
        };
        let name = self.column_name(column);
        let bad =
            (0..survey.design.units).find(|&unit| !survey.design.entry(unit, column).is_finite());
        Err(Error::Invalid(match bad {
            Some(unit) => format!(
                "covariates is {} in row {unit} of {name}; give finite numbers, or drop the unit",
                survey.design.entry(unit, column)
            ),
            None => {
                format!("in covariates, {name} is beyond 1e100 or all below 1e-100; rescale it")
            }
        }))
    }

    fn ascent<'s>(
        &self,
        survey: Survey<'s>,
        start: Option<&[f64]>,
        options: &'s Options<'s>,
    ) -> Result<DualAscent<Covariates<'s>>> {
        let workers = Workers::new(options.threads, survey.design.entries());
        let dual =
            Covariates::new(survey.clone(), &|sizes| self.require_finite(&survey, sizes), workers)?;
        let starts = dual.starts(start);
        DualAscent::new(dual, &starts)
    }

    /// Finds the weights. Controls that none meet give [`Error::Infeasible`].
    pub fn solve(&self, options: &Options<'_>) -> Result<Calibration> {
        options.require_method(&[])?;
        options.scope(|| {
            let (survey, divisor) = self.survey()?;
            let start = self.start.map(|start| finite("init", start.to_vec(), None)).transpose()?;
            require!(
                start.as_ref().is_none_or(|start| start.len() == survey.targets.len()),
                "init is from other columns or another kind of target; leave it out"
            );
            let solve =
                |survey: &Survey<'_>| self.weigh(survey, divisor, start.as_deref(), options);
            let (message, certificate) = match solve(&survey) {
                Err(Error::InfeasibleConstraints { message, certificate }) => {
                    (message, certificate)
                }
                other => return other,
            };
            let is_narrow = largest(&self.precisions) > 0.0;
            let excused = match Raking::new(&survey, self.are_means).filter(|_| is_narrow) {
                Some(raking) => match raking.reconciled(&self.precisions)? {
                    Some(targets) => unless_refuted(solve(&Survey { targets, ..survey.clone() }))?,
                    None => None,
                },
                None if is_narrow => {
                    rounding::excused(&survey, divisor, &self.precisions, &certificate, solve)?
                }
                None => None,
            };
            match excused {
                Some(found) => Ok(found),
                None => Err(self.conflict((&survey, divisor), (&message, certificate), options)?),
            }
        })
    }

    /// A conflict gives [`Error::InfeasibleConstraints`], with one weight for each of the survey's columns.
    fn weigh(
        &self,
        survey: &Survey<'_>,
        divisor: f64,
        start: Option<&[f64]>,
        options: &Options<'_>,
    ) -> Result<Calibration> {
        if let Some(raking) = Raking::new(survey, self.are_means)
            && let Some(Raked { bounds, weights, multipliers, sums }) = raking.solve()?
        {
            let report = run(&mut Settled(bounds), options)?.preceded_by(Some("raking"));
            return Ok(self.answer(report, weights, multipliers, (&sums, divisor)));
        }
        let (mut report, mut ascent) = warm_or_cold(start, options, |start, watched| {
            let mut ascent = self.ascent(survey.clone(), start, options)?;
            Ok((run_to_own_bounds(&mut ascent, watched)?, ascent))
        })?;
        if report.status == Status::Stalled
            && !ascent.is_met
            && let Some(start) = self.start_from_softer_targets(survey, options)?
        {
            ascent = self.ascent(survey.clone(), Some(&start), options)?;
            report = resume(report, options, |watched| Ok((run(&mut ascent, watched)?, ())))?.0;
        }
        let multipliers = ascent.dual.to_callers(&ascent.multipliers);
        let weights = std::mem::take(&mut ascent.dual.weights);
        Ok(self.answer(report, weights, multipliers, (ascent.dual.sums(), divisor)))
    }

    fn answer(
        &self,
        report: Report,
        weights: Vec<f64>,
        multipliers: Vec<f64>,
        (sums, divisor): (&[f64], f64),
    ) -> Calibration {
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
