//! Makes the binding columns of a design matrix well-conditioned.
//!
//! A Cholesky factor of their Gram matrix finds the suspects: columns that are nearly combinations
//! of earlier ones. The Gram matrix has too few digits to say more, so the remainder of a suspect
//! after regression on the other columns is computed from the data. If the remainder is only
//! rounding, the column is dropped and its target is checked. Otherwise the remainder replaces the
//! column.

use std::iter::zip;

use super::survey::SurveyData;
use crate::linalg::cholesky::Cholesky;
use crate::maps::design::Moments;
use crate::runtime::threads::Workers;
use crate::simd::vector::{absolute_dot, add_scaled, dot, expectation, multiply_each};
use crate::solver::projection::dual::DEPENDENT_ROWS;
use crate::tolerances::NEGLIGIBLE_RESIDUAL;
use crate::{Error, Result};

/// A column is a suspect if its remainder has less than this fraction of its squared norm.
const LEAST_PIVOT: f64 = 1e-6;
/// An entry of a remainder counts as rounding below this fraction of the magnitudes of its terms.
/// The factor 32 is a chosen margin.
const COLLINEAR: f64 = 32.0 * f64::EPSILON;
/// Each round of iterative refinement gains about ten digits.
const REFINEMENTS: usize = 3;

/// A remainder that was appended to the design as `column`. It is this `combination` of the earlier
/// columns.
pub struct DerivedColumn {
    pub column: usize,
    pub combination: Vec<f64>,
}

/// A well-conditioned set of columns, which are the ones that get a multiplier.
#[derive(Default)]
pub struct ColumnBasis {
    /// Whether each column, given or derived, is in the set.
    pub kept: Vec<bool>,
    pub derived: Vec<DerivedColumn>,
    /// The lower triangle of the mean of x x' over the units.
    pub gram: Vec<f64>,
    /// Whether `gram` comes from a sample of the units.
    pub is_sampled: bool,
    /// The factor of `gram` on the kept columns, after `scales` has scaled its diagonal to one.
    factor: Cholesky,
    scales: Vec<f64>,
}

impl ColumnBasis {
    /// Factors the Gram matrix of the kept columns plus diag(`variances`), and returns the
    /// suspects.
    fn factor(&mut self, variances: &[f64]) -> Vec<usize> {
        let Self { kept, gram, factor, scales, .. } = self;
        let width = kept.len();
        let diagonal = |k: usize| gram[k * (width + 1)] + variances[k];
        let scale = |k| if kept[k] && diagonal(k) > 0.0 { diagonal(k).sqrt().recip() } else { 0.0 };
        *scales = (0..width).map(scale).collect();
        factor.factor_dropping(width, LEAST_PIVOT, |j, column| {
            let line = zip(&gram[j * width..][j..width], &scales[j..]);
            zip(&mut *column, line).for_each(|(out, (entry, by))| *out = entry * by * scales[j]);
            column[0] = f64::from(scales[j] > 0.0);
        });
        (0..width).filter(|&k| kept[k] && factor.is_dropped(k)).collect()
    }

    /// The Gram matrix's inverse on the kept columns, times `vector`.
    pub fn solve(&self, vector: &[f64]) -> Vec<f64> {
        let mut solution = vector.to_vec();
        multiply_each(&mut solution, &self.scales);
        self.factor.solve(&mut solution);
        for (k, (entry, scale)) in zip(&mut solution, &self.scales).enumerate() {
            *entry = if self.factor.is_dropped(k) { 0.0 } else { *entry * scale };
        }
        solution
    }

    /// The Gram matrix times `vector`, whose missing last entries count as zero.
    fn times(&self, vector: &[f64]) -> Vec<f64> {
        let width = self.kept.len();
        let entry = |i: usize, j: usize| self.gram[i.min(j) * width + i.max(j)];
        let used: Vec<usize> = (0..vector.len()).filter(|&j| vector[j] != 0.0).collect();
        (0..width).map(|i| used.iter().map(|&j| entry(i, j) * vector[j]).sum()).collect()
    }

    /// Converts multipliers of the caller's columns to multipliers of the kept columns with nearly
    /// the same scores.
    pub fn nearest(&self, callers: &[f64]) -> Vec<f64> {
        let part = |kept: bool| -> Vec<f64> {
            let given = |k: usize| callers.get(k).filter(|_| self.kept[k] == kept).copied();
            (0..self.kept.len()).map(|k| given(k).unwrap_or(0.0)).collect()
        };
        let mut multipliers = part(true);
        add_scaled(&mut multipliers, 1.0, &self.solve(&self.times(&part(false))));
        multipliers
    }

    /// Converts multipliers of the kept columns to multipliers of the caller's columns with the
    /// same scores.
    pub fn to_callers(&self, multipliers: &[f64]) -> Vec<f64> {
        let mut callers = multipliers.to_vec();
        for DerivedColumn { column, combination } in self.derived.iter().rev() {
            let weight = callers[*column];
            callers.truncate(*column);
            add_scaled(&mut callers, weight, combination);
        }
        callers
    }

    /// Factors `matrix` + `ridge` * `gram` + diag(`added`). A column that is not kept, or for which
    /// `added` gives `None`, gets a row of the identity. `None` if the factorisation fails.
    pub fn factor_with(
        &self,
        mut matrix: Vec<f64>,
        ridge: f64,
        added: impl Fn(usize) -> Option<f64>,
    ) -> Option<Cholesky> {
        let (width, mut factor) = (self.kept.len(), Cholesky::default());
        add_scaled(&mut matrix, ridge, &self.gram);
        for k in 0..width {
            if let Some(added) = added(k).filter(|_| self.kept[k]) {
                matrix[k * width + k] += added;
            } else {
                (0..width).for_each(|other| matrix[other.min(k) * width + other.max(k)] = 0.0);
                matrix[k * width + k] = 1.0;
            }
        }
        factor.factor_ridged(&matrix, width).then_some(factor)
    }
}

/// The search for a [`ColumnBasis`]. It appends the derived columns to `survey`.
pub struct BasisSearch<'s, 'a> {
    pub survey: &'s mut SurveyData<'a>,
    pub means: &'s Moments,
    /// One number for each unit.
    pub scratch: &'s mut [f64],
    pub found: ColumnBasis,
    pub workers: Workers,
}

impl BasisSearch<'_, '_> {
    /// Returns the basis, or an error with a certificate if collinear columns have conflicting
    /// targets.
    pub fn run(mut self) -> Result<ColumnBasis> {
        let callers = self.survey.targets.len();
        self.found.kept = self.survey.sigmas.iter().map(|sigma| *sigma == 0.0).collect();
        self.found.is_sampled = self.survey.design.has_many_units();
        loop {
            let (weights, fraction) = (&self.survey.weights, self.means.total.max(1.0).recip());
            let weight = |unit: usize| if weights[unit] > 0.0 { fraction } else { 0.0 };
            let sample = self.found.is_sampled.then_some(1.0);
            self.found.gram = self.survey.design.sampled_gram(&weight, sample, self.workers);
            let mut suspects = self.found.factor(&vec![0.0; self.found.kept.len()]);
            suspects.retain(|&column| column < callers);
            // Columns of zeros go first. Such a column explains a conflict by itself, which would
            // otherwise be blamed on others.
            suspects.sort_by_key(|&column| self.means.magnitudes[column] > 0.0);
            if self.found.is_sampled && !suspects.is_empty() {
                // A sample can show that columns are independent, but not that they are collinear.
                self.found.is_sampled = false;
            } else if !self.settle(&suspects)? {
                break;
            }
        }
        let sigmas = &self.survey.sigmas;
        let soft = (0..callers).filter(|&k| sigmas[k] > 0.0 && sigmas[k].is_finite());
        soft.for_each(|k| self.found.kept[k] = true);
        self.found.factor(&sigmas.iter().map(|sigma| sigma * sigma).collect::<Vec<_>>());
        Ok(self.found)
    }

    /// Drops the suspects one by one, until one is replaced by its remainder. Returns whether one
    /// was, in which case the Gram matrix is out of date.
    fn settle(&mut self, suspects: &[usize]) -> Result<bool> {
        for &column in suspects {
            self.found.kept[column] = false;
            let (combination, is_rounding) = self.remainder(column);
            let target = expectation(&combination, &self.survey.targets);
            if is_rounding {
                self.require_agreement(&combination, target)?;
                continue;
            }
            let SurveyData { design, targets, sigmas, .. } = &mut *self.survey;
            self.found.derived.push(DerivedColumn { column: targets.len(), combination });
            self.found.kept.push(true);
            crate::runtime::memory::claim(self.scratch.len());
            design.columns.push(self.scratch.to_vec().into());
            targets.push(target);
            sigmas.push(0.0);
            return Ok(true);
        }
        Ok(false)
    }

    /// Returns the combination that is `column` less its regression on the kept columns, and
    /// whether all its entries are only rounding. Leaves those entries in `scratch`.
    fn remainder(&mut self, column: usize) -> (Vec<f64>, bool) {
        let (survey, width) = (&*self.survey, self.found.kept.len());
        let mut combination = vec![0.0; width];
        combination[column] = 1.0;
        let mut products = self.found.times(&combination);
        let sizes: Vec<f64> = (0..width).map(|k| self.found.gram[k * (width + 1)].sqrt()).collect();
        for _ in 0..REFINEMENTS {
            add_scaled(&mut combination, -1.0, &self.found.solve(&products));
            let typical = absolute_dot(&combination, &sizes);
            let count_visible = |first: usize, entries: &mut [f64]| {
                survey.design.scores(first, &combination, entries);
                let mut visible = 0.0;
                for (unit, entry) in (first..).zip(entries) {
                    *entry *= f64::from(survey.weights[unit] > 0.0);
                    let terms = || survey.design.score_terms(unit, &combination);
                    let size = entry.abs() / COLLINEAR;
                    visible += f64::from(size > typical && size > terms());
                }
                visible
            };
            let found = survey.design.moments(self.scratch, &count_visible, self.workers);
            if found.total == 0.0 {
                return (combination, true);
            }
            products = found.sums.iter().map(|sum| sum / self.means.total).collect();
        }
        (combination, false)
    }

    /// For a `combination` of the columns that vanishes, returns an error unless its `target`
    /// vanishes too.
    fn require_agreement(&self, combination: &[f64], target: f64) -> Result<()> {
        let (targets, sizes) = (&self.survey.targets, &self.means.magnitudes);
        // The targets tell how much larger than the design weights the weights will be.
        let mut sums = self.means.sums.clone();
        sums.resize(targets.len(), 0.0);
        let constant = self.found.solve(&sums);
        let mass = dot(&constant, targets).abs();
        let terms = absolute_dot(combination, targets) + mass * absolute_dot(sizes, combination);
        if target.abs() <= NEGLIGIBLE_RESIDUAL * terms {
            return Ok(());
        }
        let mut certificate = self.found.to_callers(combination);
        crate::simd::vector::scale(&mut certificate, target.signum());
        Err(Error::InfeasibleConstraints { message: DEPENDENT_ROWS.into(), certificate })
    }
}
