//! Entropic optimal transport, the problem of Sinkhorn's algorithm.
//!
//! A small regularisation is reached in stages, each of which starts from the potentials that the
//! last two predict (epsilon-scaling).

use std::borrow::Cow;
use std::iter::zip;
use std::sync::Arc;

use ndarray::{Array1, Array2, ArrayView1};

use super::conflict::listed;
use super::{Names, name};
use crate::error::{briefly, require};
use crate::geometry::dual::coupling::{Attained, Coupling, Marginals, Plan};
use crate::kernels::abandon::checkpoint;
use crate::kernels::grid::Grid;
use crate::kernels::vector::{
    difference, dot, expectation, finite_range, max_abs, smallest, stepped, sum,
};
use crate::memory::require_memory;
use crate::problems::input::{distribution, finite};
use crate::problems::rate_distortion::values::{MAX_STORED_PAIRS, Values};
use crate::solver::driver::{Bounds, Iteration, run_to_own_bounds};
use crate::solver::dual_ascent::DualAscent;
use crate::tolerances::{HUGE, LEAST_WEIGHT, MINOR, TINY};
use crate::{Cause, Distortion, Error, Options, Report, Result};

/// Sinkhorn's steps are quick from any start down to this share of the costs' range.
const EASY: f64 = 0.005;
/// Each stage divides the regularisation by this.
const STAGE_RATIO: f64 = 4.0;
/// A stage ends once this little mass is misplaced, or after this many steps.
const STAGE_RESIDUAL: f64 = 1e-2;
const STAGE_STEPS: usize = 300;
/// A start that misplaces more mass than this is no help.
const WARM_RESIDUAL: f64 = 0.3;
/// Multipliers this large have too few digits for the last steps. With residuals this small, they
/// are moved into the potentials.
const FAR: f64 = 1e3;
const NEAR: f64 = 1e-8;
/// Below this share of the greatest cost, a regularisation needs the preconditioner that only a
/// stored kernel has.
const SHARP: f64 = 1e-4;

/// The plan of least <plan, cost> + reg D(plan || source x target) among those with these marginals.
///
/// ```
/// use bregman_ab::{Distortion, Options, TransportProblem};
/// use ndarray::array;
///
/// let (source, target, cost) = (array![0.5, 0.5], array![0.2, 0.8], array![[0.0, 1.0], [1.0, 0.0]]);
/// let problem = TransportProblem::new(source.view(), target.view(), Distortion::Matrix(cost.view()), 1e-3)?;
/// let found = problem.solve(&Options::default())?;
/// assert!((found.cost - 0.3).abs() < 1e-8 && found.report.gap() <= 1e-9);
/// # Ok::<(), bregman_ab::Error>(())
/// ```
#[derive(Clone)]
pub struct TransportProblem<'a> {
    source: Vec<f64>,
    target: Vec<f64>,
    /// Empty beside a grid.
    cost: Cow<'a, [f64]>,
    grid: Option<Arc<Grid>>,
    /// The least and the greatest finite cost.
    range: (f64, f64),
    forbids: bool,
    reg: f64,
    /// The target's potentials from an earlier solve.
    pub start: Option<ArrayView1<'a, f64>>,
    /// Sinkhorn's usual stopping rule: the Euclidean norm of the target's residuals. The plan is
    /// then left as its potentials give it.
    #[doc(hidden)]
    pub threshold: Option<f64>,
    /// The relative precision of the histograms, if it is less than a double's.
    #[doc(hidden)]
    pub precision: f64,
    #[doc(hidden)]
    pub names: Option<Names<'a>>,
}

/// An optimal plan.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Transport {
    /// The bounds on the objective, in the units of the cost.
    pub report: Report,
    /// It sums to one.
    pub plan: Array2<f64>,
    /// <plan, cost>
    pub cost: f64,
    /// f and g, with plan = source x target x exp((f + g - cost) / reg). Their means are equal.
    pub potentials: (Array1<f64>, Array1<f64>),
}

/// Normalised, and without masses that no bound can see.
fn histogram(name: &str, weights: ArrayView1<'_, f64>) -> Result<Vec<f64>> {
    let masses = distribution(name, &weights.to_vec(), None)?;
    Ok(masses.into_iter().map(|mass| if mass < LEAST_WEIGHT { 0.0 } else { mass }).collect())
}

fn entropy(masses: &[f64]) -> f64 {
    -sum(masses.iter().map(|mass| mass * mass.max(TINY).ln()))
}

impl<'a> TransportProblem<'a> {
    /// The histograms are normalised. A cost of infinity forbids the pair.
    pub fn new(
        source: ArrayView1<'_, f64>,
        target: ArrayView1<'_, f64>,
        cost: Distortion<'a>,
        reg: f64,
    ) -> Result<Self> {
        let (source, target) = (histogram("source", source)?, histogram("target", target)?);
        let (height, width) = (source.len(), target.len());
        require!(reg > 0.0 && reg <= HUGE, "reg is {reg}; give a positive number up to 1e100");
        require!(
            cost.shape() == (height, width),
            "cost has shape {:?} for histograms of {height} and {width} bins{}",
            cost.shape(),
            if cost.shape() == (width, height) { "; it looks transposed" } else { "" }
        );
        let (values, pairs) = (Values::new(&cost)?, height as f64 * width as f64);
        let is_blurred = |grid: &Grid| reg >= SHARP * grid.greatest_distance();
        let grid = values.grid().filter(|grid| pairs > MAX_STORED_PAIRS || is_blurred(grid));
        if grid.is_some() {
            require_memory((height + width) as f64, 80.0)?;
        } else {
            require_memory(pairs, 1.0)?;
        }
        let cost = match values {
            _ if grid.is_some() => Cow::default(),
            Values::Matrix(matrix) => matrix,
            points => {
                let mut matrix = vec![0.0; height * width];
                for (x, row) in matrix.chunks_mut(width).enumerate() {
                    points.part((x, width), 0..width, row);
                }
                matrix.into()
            }
        };
        let (least, greatest, total) = match &grid {
            Some(grid) => (smallest(&grid.row_sums(smallest)), grid.greatest_distance(), 0.0),
            None => finite_range(&cost),
        };
        if total.is_nan() || least < -TINY.recip() || greatest > TINY.recip() {
            let is_bad = |own: &f64| !(own.abs() <= TINY.recip() || *own == f64::INFINITY);
            let cell = cost.iter().position(is_bad).unwrap_or(0);
            return Err(Error::Invalid(format!(
                "cost[{}, {}] is {:e}; give numbers within 1e300 of zero, or inf to forbid a pair",
                cell / width,
                cell % width,
                cost[cell]
            )));
        }
        let (range, forbids) = ((least, greatest), total == f64::INFINITY);
        Ok(Self {
            source,
            target,
            cost,
            grid: grid.map(Arc::new),
            range,
            forbids,
            reg,
            start: None,
            threshold: None,
            precision: 0.0,
            names: None,
        })
    }

    fn allows(&self, row: usize, column: usize) -> bool {
        self.cost[row * self.target.len() + column] < f64::INFINITY
    }

    /// An error if a bin with mass has no partner.
    fn require_partners(&self) -> Result<()> {
        for (side, [own, other]) in
            [[&self.source, &self.target], [&self.target, &self.source]].iter().enumerate()
        {
            let allows = |k, partner| {
                if side == 0 { self.allows(k, partner) } else { self.allows(partner, k) }
            };
            let is_alone = |&k: &usize| {
                checkpoint(other.len());
                own[k] > 0.0
                    && !(0..other.len()).any(|partner| other[partner] > 0.0 && allows(k, partner))
            };
            if let Some(k) = (0..own.len()).find(is_alone) {
                return Err(Error::Infeasible(format!(
                    "{}[{}] has mass, but each pair of it with a bin that has mass is forbidden; give one a finite cost",
                    ["source", "target"][side],
                    name(self.names, side, Some(k))
                )));
            }
        }
        Ok(())
    }

    /// Finds the plan. Forbidden pairs that leave none give [`Error::Infeasible`].
    pub fn solve(&self, options: &Options<'_>) -> Result<Transport> {
        let (Transport { report, cost, potentials, .. }, plan) = self.solve_factored(options)?;
        let cells = match plan {
            Plan::Dense(cells) => cells,
            Plan::Factored(factored) => options.scope(|| factored.to_dense())?,
        };
        let plan = Array2::from_shape_vec((self.source.len(), self.target.len()), cells);
        Ok(Transport { report, plan: plan.expect("it has that shape"), cost, potentials })
    }

    /// As [`Self::solve`], but the plan comes apart, and between grids it is not formed.
    #[doc(hidden)]
    pub fn solve_factored(&self, options: &Options<'_>) -> Result<(Transport, Plan)> {
        options.require_method(&[])?;
        let start = self.start.map(|own| finite("init", own.to_vec(), None)).transpose()?;
        require!(
            start.as_ref().is_none_or(|own| own.len() == self.target.len()),
            "init must have one potential for each of the target's {} bins",
            self.target.len()
        );
        // Small costs would meet an absolute tolerance with any plan.
        let size = self.reg.max(-self.range.0).max(self.range.1).min(1.0);
        let options = &Options { tolerance: options.tolerance * size, ..*options };
        options.scope(|| {
            if self.forbids {
                self.require_partners()?;
            }
            let dearest = if self.forbids { f64::INFINITY } else { self.range.1 };
            let marginals = Marginals {
                source: &self.source,
                target: &self.target,
                cost: &self.cost,
                grid: self.grid.as_deref(),
                dearest,
            };
            let solved = self
                .last_stage(marginals, start, options)
                .and_then(|mut stage| Ok((run_to_own_bounds(&mut stage, options)?, stage)));
            match solved {
                Err(Error::InfeasibleConstraints { certificate, .. }) => {
                    Err(self.starvation(marginals, &certificate))
                }
                other => other.map(|(report, stage)| stage.answer(report)),
            }
        })
    }

    fn starvation(&self, marginals: Marginals<'_>, certificate: &[f64]) -> Error {
        let (columns, wanted, at_hand) = marginals.starved_columns(certificate);
        Error::Infeasible(format!(
            "the forbidden pairs leave no plan: target[{}] need a mass of {}, which is {} more than the \
             sources that may reach them have. Allow more pairs, or give them a large finite cost",
            listed(&columns, |column| name(self.names, 1, Some(column))),
            briefly(wanted, 6),
            briefly(wanted - at_hand, 3)
        ))
    }

    /// Runs the stages before the last.
    fn last_stage<'s>(
        &'s self,
        marginals: Marginals<'s>,
        start: Option<Vec<f64>>,
        options: &'s Options<'s>,
    ) -> Result<Stage<'s, 'a>> {
        let (zeros, wanted) = (vec![0.0; self.target.len()], self.reg.max(TINY));
        let most_divergence = entropy(&self.source).min(entropy(&self.target));
        let stages = (EASY * (self.range.1 - self.range.0)).ln() - wanted.ln();
        let stages = (stages / STAGE_RATIO.ln()).ceil().max(0.0);
        let first =
            if stages > 0.0 { (wanted.ln() + stages * STAGE_RATIO.ln()).exp() } else { wanted };
        let mut dual = Coupling::new(marginals, options.threads);
        let mut reg = if start.is_some() { wanted } else { first };
        let starts = [dual.restart(reg, start.as_ref().unwrap_or(&zeros))];
        let mut ascent = DualAscent::new(dual, &starts, self.precision, options);
        if start.is_some() && !(0.0..=WARM_RESIDUAL).contains(&ascent.total_residual()) {
            reg = first;
            ascent.dual.restart(reg, &zeros);
            ascent.restart(&starts);
        }
        let mut earlier: Option<Vec<f64>> = None;
        while reg > wanted {
            // A smaller regularisation may change nothing that the tolerance or a double can show.
            let unseen =
                (MINOR * options.tolerance).max(4.0 * f64::EPSILON * ascent.dual.offset().1);
            if reg * most_divergence.max(1.0) <= unseen {
                break;
            }
            ascent.run_until(STAGE_STEPS, |own| own.total_residual() <= STAGE_RESIDUAL)?;
            let found = ascent.dual.column_potentials();
            let predicted = match earlier.replace(found.clone()) {
                Some(earlier) => {
                    stepped(&found, STAGE_RATIO.recip(), &difference(&found, &earlier))
                }
                None => found,
            };
            reg = if reg < 2.0 * STAGE_RATIO * wanted { wanted } else { reg / STAGE_RATIO };
            ascent.dual.restart(reg, &predicted);
            ascent.restart(&starts);
        }
        Ok(Stage { problem: self, ascent, reg, most_divergence, attained: None })
    }
}

/// The run at the last regularisation, in the units of the cost.
struct Stage<'s, 'a> {
    problem: &'s TransportProblem<'a>,
    ascent: DualAscent<'s, Coupling<'s>>,
    reg: f64,
    /// Of any plan from the product of the histograms.
    most_divergence: f64,
    /// While the kernel holds the plan.
    attained: Option<(f64, Bounds)>,
}

impl Iteration for Stage<'_, '_> {
    fn advance(&mut self, steps: usize) -> Result<bool> {
        if self.attained.is_some() && !self.ascent.is_met {
            self.attained = None;
            self.ascent.refresh();
        }
        let residuals = &self.ascent.residuals;
        if self.problem.threshold.is_some_and(|most| dot(residuals, residuals).sqrt() < most) {
            return Ok(false);
        }
        let ascent = &mut self.ascent;
        if !ascent.is_met && max_abs(&ascent.multipliers) > FAR && max_abs(&ascent.residuals) < NEAR
        {
            let start = ascent.dual.restart(self.reg, &ascent.dual.column_potentials());
            ascent.restart(&[start]);
        }
        ascent.advance(steps)
    }

    fn bounds(&mut self) -> Result<Bounds> {
        let ((offset, terms), reg) = (self.ascent.dual.offset(), self.reg);
        let own = self.ascent.bounds()?;
        let [value, lower, upper] = [own.value, own.lower, own.upper].map(|own| offset + reg * own);
        let mut bounds = Bounds {
            value,
            lower,
            upper,
            reducible: reg * own.reducible,
            allowance: reg * own.allowance,
            ..own
        };
        let rounding = 4.0 * f64::EPSILON * terms;
        bounds.widen(
            rounding + (reg - self.problem.reg) * self.most_divergence,
            rounding,
            Cause::Rounding,
        );
        Ok(bounds)
    }

    fn confirm(&mut self) -> Result<Bounds> {
        if let Some((_, bounds)) = self.attained {
            return Ok(bounds);
        }
        let (mut bounds, TransportProblem { source, target, reg, forbids, .. }) =
            (self.bounds()?, self.problem);
        // On a grid, even residuals that are only rounding may be worth more than their correction.
        let is_exact = self.ascent.is_met && self.problem.grid.is_none();
        let corrected = !(is_exact || *forbids || self.problem.threshold.is_some());
        let Attained { cost, terms, negentropy, misplaced } = self.ascent.dual.finish(corrected);
        let entropies = entropy(source) + entropy(target);
        bounds.value = cost + reg * (negentropy + entropies);
        let rounding = 8.0 * f64::EPSILON * (terms + reg * (1.0 + entropies - negentropy));
        if corrected {
            // The plan is feasible, and its own value is the better bound.
            bounds.reducible -= (bounds.upper - bounds.value).clamp(0.0, bounds.reducible);
            let most_per_mass =
                self.problem.range.1 - self.problem.range.0 - reg * misplaced.max(TINY).ln();
            bounds.upper =
                bounds.value + rounding + 0.5 * bounds.allowance + misplaced * most_per_mass;
        } else {
            bounds.upper = bounds.upper.max(bounds.value);
            bounds.lower =
                if self.ascent.is_met { bounds.lower } else { bounds.lower.min(bounds.value) };
        }
        self.attained = Some((cost, bounds));
        Ok(bounds)
    }
}

impl Stage<'_, '_> {
    fn answer(self, report: Report) -> (Transport, Plan) {
        let (TransportProblem { source, target, .. }, dual) = (self.problem, self.ascent.dual);
        let (mut rows, mut columns) = (dual.row_potentials(), dual.column_potentials());
        dual.fill_empty_columns(&rows, &mut columns);
        let shift = (expectation(source, &rows) - expectation(target, &columns)) / 2.0;
        for (potentials, shift) in zip([&mut rows, &mut columns], [-shift, shift]) {
            potentials.iter_mut().for_each(|potential| *potential += shift);
        }
        let found = Transport {
            report,
            cost: self.attained.expect("a run ends by confirming its point").0,
            plan: Array2::zeros((0, 0)),
            potentials: (rows.into(), columns.into()),
        };
        (found, dual.into_plan())
    }
}
