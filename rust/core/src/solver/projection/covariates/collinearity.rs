//! Makes the binding columns of a design matrix well-conditioned.
//!
//! A Cholesky factor of their Gram matrix finds those that the earlier ones nearly explain. What
//! such a column adds is then computed from the data. If that is only rounding, the column is
//! dropped and its target checked. Otherwise it takes the column's place.

use std::iter::zip;

use super::survey::Survey;
use crate::linalg::cholesky::Cholesky;
use crate::maps::design::Moments;
use crate::runtime::threads::Workers;
use crate::simd::vector::{absolute_dot, add_scaled, dot, expectation, multiply_each};
use crate::solver::projection::dual::DEPENDENT_ROWS;
use crate::tolerances::NEGLIGIBLE_RESIDUAL;
use crate::{Error, Result};

/// A column is suspect if it adds less than this share of its square.
const LEAST_PIVOT: f64 = 1e-6;
/// What a column adds is rounding if it is below this share of its terms.
const COLLINEAR: f64 = 32.0 * f64::EPSILON;
/// Each round of iterative refinement gains about ten digits.
const REFINEMENTS: usize = 3;

/// A column that is a combination of the caller's.
pub struct Derived {
    pub column: usize,
    pub combination: Vec<f64>,
}

/// The columns that get a multiplier.
#[derive(Default)]
pub struct Independent {
    pub kept: Vec<bool>,
    pub derived: Vec<Derived>,
    /// The lower triangle of the mean of x x' over the units.
    pub gram: Vec<f64>,
    /// Whether those units were only a sample.
    pub is_sampled: bool,
    /// Of that, with its diagonal scaled to one by `scales`.
    factor: Cholesky,
    scales: Vec<f64>,
}

impl Independent {
    /// Factors the Gram matrix of the kept columns, and returns those that were too dependent.
    fn factor(&mut self, variances: &[f64]) -> Vec<usize> {
        let Self { kept, gram, factor, scales, .. } = self;
        let width = kept.len();
        let diagonal = |k: usize| gram[k * (width + 1)] + variances[k];
        let scale = |k| if kept[k] && diagonal(k) > 0.0 { diagonal(k).sqrt().recip() } else { 0.0 };
        *scales = (0..width).map(scale).collect();
        factor.factor_dropping(width, LEAST_PIVOT, |j, column| {
            let line = zip(&gram[j * width..][j..width], &scales[j..]);
            zip(&mut *column, line).for_each(|(out, (entry, own))| *out = entry * own * scales[j]);
            column[0] = f64::from(scales[j] > 0.0);
        });
        (0..width).filter(|&k| kept[k] && factor.is_dropped(k)).collect()
    }

    /// The Gram matrix's inverse on the kept columns, times `vector`.
    pub fn solve(&self, vector: &[f64]) -> Vec<f64> {
        let mut solution = vector.to_vec();
        multiply_each(&mut solution, &self.scales);
        self.factor.solve(&mut solution);
        for (k, (own, scale)) in zip(&mut solution, &self.scales).enumerate() {
            *own = if self.factor.is_dropped(k) { 0.0 } else { *own * scale };
        }
        solution
    }

    /// The Gram matrix times `vector`, which may be short.
    fn times(&self, vector: &[f64]) -> Vec<f64> {
        let width = self.kept.len();
        let entry = |i: usize, j: usize| self.gram[i.min(j) * width + i.max(j)];
        let used: Vec<usize> = (0..vector.len()).filter(|&j| vector[j] != 0.0).collect();
        (0..width).map(|i| used.iter().map(|&j| entry(i, j) * vector[j]).sum()).collect()
    }

    /// Multipliers of the kept columns with nearly the scores of those of the caller's columns.
    pub fn nearest(&self, callers: &[f64]) -> Vec<f64> {
        let part = |kept: bool| -> Vec<f64> {
            let own = |k: usize| callers.get(k).filter(|_| self.kept[k] == kept).copied();
            (0..self.kept.len()).map(|k| own(k).unwrap_or(0.0)).collect()
        };
        let mut multipliers = part(true);
        add_scaled(&mut multipliers, 1.0, &self.solve(&self.times(&part(false))));
        multipliers
    }

    pub fn to_callers(&self, multipliers: &[f64]) -> Vec<f64> {
        let mut callers = multipliers.to_vec();
        for Derived { column, combination } in self.derived.iter().rev() {
            let weight = callers[*column];
            callers.truncate(*column);
            add_scaled(&mut callers, weight, combination);
        }
        callers
    }

    /// Gives the columns that are not free the rows of the identity.
    pub fn confine(matrix: &mut [f64], width: usize, is_free: impl Fn(usize) -> bool) {
        for k in (0..width).filter(|&k| !is_free(k)) {
            (0..width).for_each(|other| matrix[other.min(k) * width + other.max(k)] = 0.0);
            matrix[k * width + k] = 1.0;
        }
    }
}

/// The search for the independent columns.
pub struct Rank<'s, 'a> {
    survey: &'s mut Survey<'a>,
    means: &'s Moments,
    /// One number for each unit.
    room: &'s mut [f64],
    found: Independent,
    workers: Workers,
}

impl<'s, 'a> Rank<'s, 'a> {
    pub fn new(
        survey: &'s mut Survey<'a>,
        means: &'s Moments,
        room: &'s mut [f64],
        workers: Workers,
    ) -> Self {
        Self { survey, means, room, found: Independent::default(), workers }
    }

    pub fn independent(mut self) -> Result<Independent> {
        let callers = self.survey.targets.len();
        self.found.kept = self.survey.sigmas.iter().map(|sigma| *sigma == 0.0).collect();
        self.found.is_sampled = self.survey.design.has_many_units();
        loop {
            let (weights, share) = (&self.survey.weights, self.means.total.max(1.0).recip());
            let weight = |unit: usize| if weights[unit] > 0.0 { share } else { 0.0 };
            let design = &self.survey.design;
            self.found.gram = match self.found.is_sampled {
                true => design.sampled_gram((&weight, 1.0), self.workers),
                false => design.gram(&weight, self.workers),
            };
            let mut suspects = self.found.factor(&vec![0.0; self.found.kept.len()]);
            suspects.retain(|&column| column < callers);
            // An empty column explains a conflict by itself, which would otherwise be blamed on others.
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

    /// Drops the suspects, until one is replaced. Returns whether one was.
    fn settle(&mut self, suspects: &[usize]) -> Result<bool> {
        for &column in suspects {
            self.found.kept[column] = false;
            let (combination, is_rounding) = self.remainder(column);
            let target = expectation(&combination, &self.survey.targets);
            if is_rounding {
                self.require_agreement(&combination, target)?;
                continue;
            }
            let Survey { design, targets, sigmas, .. } = &mut *self.survey;
            self.found.derived.push(Derived { column: targets.len(), combination });
            self.found.kept.push(true);
            crate::runtime::memory::claim(self.room.len());
            design.columns.push(self.room.to_vec().into());
            targets.push(target);
            sigmas.push(0.0);
            return Ok(true);
        }
        Ok(false)
    }

    /// The column less its regression on the kept ones, whose entries are left in `room`, and whether
    /// those are only rounding.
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
            let found = survey.design.moments(self.room, &count_visible, self.workers);
            if found.total == 0.0 {
                return (combination, true);
            }
            products = found.sums.iter().map(|sum| sum / self.means.total).collect();
        }
        (combination, false)
    }

    /// An error unless a combination of the columns that vanishes has a target that does.
    fn require_agreement(&self, combination: &[f64], target: f64) -> Result<()> {
        let (targets, sizes) = (&self.survey.targets, &self.means.magnitudes);
        // The targets tell how much larger than the design weights the weights will be.
        let constant = self
            .found
            .solve(&[&self.means.sums[..], &vec![0.0; targets.len()]].concat()[..targets.len()]);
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
