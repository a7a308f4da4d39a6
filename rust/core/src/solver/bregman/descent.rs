//! The paper's step, which is mirror descent: move theta against Omega, and return to the constraints.
//!
//! [`Projection::Exact`] is Algorithm 1, with its e-projection. [`Projection::Literal`] is Algorithm 3
//! as printed. [`Projection::Free`] is Algorithm 3 with dual vectors that are spread over all symbols
//! and renewed, and with a line search that keeps the point inside the domain.

use std::iter::zip;

use super::certificate::{Certified, Certifier};
use super::oracle::{Oracle, Sample};
use super::{DescentPlan, Failure, Projection, Properties};
use crate::geometry::projection::MixtureFamily;
use crate::geometry::space::{Coordinates, Space};
use crate::linalg::sparse::Sparse;
use crate::simd::vector::{add_scaled, expectation, smallest};
use crate::solver::driver::Bounds;
use crate::solver::projection::sums::project_on_sums;
use crate::solver::step::{StepRule, Stepper, Trial};
use crate::tolerances::{FEASIBILITY, TIE, TINY};
use crate::{Options, Result};

/// Steps that one set of dual vectors serves.
const EXCHANGE_PERIOD: usize = 4;
/// With fewer rows, a Newton step of the e-projection costs no more than a few sweeps.
const MANY_ROWS: usize = 100;

#[derive(Clone)]
struct Iterate {
    /// The system's own point, which the dual vectors correct to the sample's.
    inner: Coordinates,
    sample: Sample,
}

pub struct Descent<'a, 's> {
    pub space: &'a mut Space<'s>,
    pub oracle: Oracle<'a>,
    family: MixtureFamily<'a>,
    /// The caller's rows and targets, for as long as proportional fitting has met them.
    sums: Option<(&'a Sparse<'static>, &'a [f64])>,
    projection: Projection,
    rule: StepRule,
    /// Those two as the route gave them.
    route: (Projection, StepRule),
    known: &'a Properties,
    current: Iterate,
    trial: Iterate,
    multipliers: Vec<f64>,
    /// The current Omega less the multipliers' combination of the rows.
    reduced: Vec<f64>,
    left_domain: bool,
    steps: usize,
}

/// Takes the e-projection on its dual. Returns false if that is left to Newton's method.
fn fit_proportionally(
    space: &mut Space<'_>,
    sums: &mut Option<(&Sparse<'static>, &[f64])>,
    point: &mut Coordinates,
    options: &Options<'_>,
) -> Result<bool> {
    let Some((rows, targets)) = *sums else { return Ok(false) };
    if !(space.compute_mean(point)? && smallest(&point.eta) > TINY) {
        return Ok(false);
    }
    let Some(found) = project_on_sums(rows, targets, &point.eta, options)? else {
        *sums = None;
        return Ok(false);
    };
    rows.add_rows(1.0, &found.multipliers, &mut point.theta);
    space.compute_mean(point)
}

fn require_of_start(holds: bool, defect: &str) -> std::result::Result<(), Failure> {
    if holds { Ok(()) } else { Err(Failure::BadStart(defect.into())) }
}

/// The e-projection of `start` or, where that is not reached, the Slater point.
fn enter(
    (space, family): (&mut Space<'_>, &mut MixtureFamily<'_>),
    oracle: &Oracle<'_>,
    mut start: Coordinates,
) -> std::result::Result<Coordinates, Failure> {
    if family.project(space, &mut start, oracle.options)? {
        return Ok(start);
    }
    require_of_start(
        space.cone().is_some(),
        "no point of the system was found that meets the constraints; they may contradict each \
         other, or lie outside its domain",
    )?;
    if let Some(slater) = &oracle.presolve.slater {
        space.natural(&slater.point, &mut start.theta);
        family.project(space, &mut start, oracle.options)?;
    }
    Ok(start)
}

impl<'a, 's> Descent<'a, 's> {
    pub fn new(
        space: &'a mut Space<'s>,
        oracle: Oracle<'a>,
        route: DescentPlan,
        known: &'a Properties,
    ) -> std::result::Result<Self, Failure> {
        let (presolve, DescentPlan { theta, projection, rule, pivots, .. }) =
            (oracle.presolve, route);
        let mut family = MixtureFamily::new(space, presolve.rows(), &presolve.targets)?;
        let mut inner = Coordinates::new(presolve.restrict(&theta));
        require_of_start(
            space.compute_mean(&mut inner)?,
            "the potential is not finite at the start; give an init inside its domain",
        )?;
        for (k, side) in presolve.limits.sides.iter().enumerate() {
            // Each slack starts at what its limit leaves.
            let (rows, place) = (&presolve.limits.rows, space.length + k);
            let left = (side - rows.dot(k, &inner.eta)) / presolve.slack_units[k];
            inner.theta[place] = (inner.eta[place] + left).abs().max(FEASIBILITY).ln();
        }
        let is_large =
            space.cone().is_some_and(|cone| cone.side == 0) && family.count() >= MANY_ROWS;
        let mut sums = presolve.given_rows().filter(|_| is_large);
        if let Projection::Literal(_) = projection {
            space.compute_mean(&mut inner)?;
        } else {
            fit_proportionally(space, &mut sums, &mut inner, oracle.options)?;
            inner = enter((space, &mut family), &oracle, inner)?;
        }
        space.tidy(&mut inner);
        let mut weights = inner.clone();
        let usable = |pivots: &Vec<usize>| {
            pivots.len() == presolve.rows().height() && !presolve.is_face() && space.slacks == 0
        };
        if let Some(pivots) = pivots.filter(usable) {
            weights.eta.fill(0.0);
            pivots.iter().for_each(|&pivot| weights.eta[pivot] = 1.0 / pivots.len() as f64);
        }
        require_of_start(
            family.update_duals(space, &weights)?,
            "the potential's Hessian is not positive at the start; it must be strictly convex",
        )?;
        let (mut eta, multipliers) = (inner.eta.clone(), vec![0.0; family.count()]);
        if let Projection::Literal(_) = projection {
            family.correct(&mut eta);
        }
        let current = Iterate { inner, sample: Sample::default() };
        let (trial, reduced, left_domain, steps) = (current.clone(), Vec::new(), false, 0);
        let mut descent = Self {
            space,
            oracle,
            family,
            sums,
            projection,
            rule,
            route: (projection, rule),
            known,
            current,
            trial,
            multipliers,
            reduced,
            left_domain,
            steps,
        };
        descent.current.sample = descent.sample(eta)?;
        let Sample { whole_gradient, value, .. } = &descent.current.sample;
        if let Some(place) = whole_gradient.iter().position(|entry| !entry.is_finite()) {
            let entry = whole_gradient[place];
            return Err(Failure::BadStart(format!(
                "omega gives {entry} in entry {place} at the starting point; it must be finite there"
            )));
        }
        if !value.is_finite() {
            return Err(Failure::BadStart(format!(
                "the objective is {value} at the starting point; it must be finite there"
            )));
        }
        descent.reduce();
        Ok(descent)
    }

    pub fn step_kind(&self) -> &'static str {
        match self.projection {
            Projection::Exact => "em",
            Projection::Free => "bregman",
            Projection::Literal(_) => "bregman-literal",
        }
    }

    pub fn sample_now(&self) -> &Sample {
        &self.current.sample
    }

    pub fn theta(&self) -> &[f64] {
        &self.current.inner.theta
    }

    /// Prepares for steps that the caller does not see, which are then of the quickest kind. Only
    /// a system that can convert eta to theta can drop the correction by the dual vectors.
    pub fn begin_trials(&mut self) {
        let Iterate { inner, sample } = &self.current;
        if self.space.natural(&sample.point, &mut inner.theta.clone()) {
            self.projection = Projection::Exact;
        }
    }

    /// Moves to `theta`, brought onto the constraints, and starts spectral steps afresh there.
    /// Returns false outside the domain.
    pub fn jump_to(&mut self, theta: &[f64]) -> Result<bool> {
        self.trial.inner.theta.copy_from_slice(theta);
        if !self.sample_trial()? {
            return Ok(false);
        }
        self.accept();
        if self.projection == Projection::Exact {
            self.family.update_duals(self.space, &self.current.inner)?;
        }
        self.reduce();
        self.rule = StepRule::spectral(1.0);
        Ok(true)
    }

    /// As [`Self::jump_to`], but the route's own steps follow.
    pub fn end_trials(&mut self, theta: &[f64]) -> Result<bool> {
        let is_inside = self.jump_to(theta)?;
        ((self.projection, self.rule), self.left_domain) = (self.route, false);
        Ok(is_inside)
    }

    /// See [`Properties::probe`].
    pub fn probe(&mut self) -> Result<bool> {
        if let Projection::Literal(_) = self.projection {
            return Ok(true);
        }
        let Iterate { inner, sample } = &self.current;
        if self.projection == Projection::Exact {
            return self.known.probe(
                self.space,
                &mut self.family,
                &mut self.oracle,
                (inner, sample),
            );
        }
        // The descent's own dual vectors may be those of the pivots.
        let presolve = self.oracle.presolve;
        let mut family = MixtureFamily::new(self.space, presolve.rows(), &presolve.targets)?;
        family.update_duals(self.space, inner)?;
        self.known.probe(self.space, &mut family, &mut self.oracle, (inner, sample))
    }

    /// The literal method's Omega sees a clipped point, and its value is on the tangent from there.
    fn sample(&mut self, eta: Vec<f64>) -> Result<Sample> {
        let Projection::Literal(clip) = self.projection else { return self.oracle.sample(eta) };
        let mut sample = self.oracle.sample(eta.iter().map(|mass| mass.max(clip)).collect())?;
        sample.value = sample.intercept() + expectation(&eta, &sample.gradient);
        (sample.whole_point, sample.point) = (self.oracle.presolve.lift(&eta), eta);
        Ok(sample)
    }

    fn reduce(&mut self) {
        self.reduced.clone_from(&self.current.sample.gradient);
        self.family.add_rows(&mut self.reduced, -1.0, &self.multipliers);
        self.family.fit_multipliers(&mut self.reduced, &mut self.multipliers);
    }

    /// Centres the system on eta, and renews the dual vectors there.
    fn exchange(&mut self) -> Result<()> {
        let Iterate { inner, sample } = &mut self.current;
        if self.space.natural(&sample.point, &mut inner.theta) {
            self.space.compute_mean(inner)?;
            self.family.update_duals(self.space, inner)?;
        }
        Ok(())
    }

    fn step(&mut self) -> Result<bool> {
        let mut rule = self.rule;
        let moved = rule.step(self)?;
        self.rule = rule;
        Ok(moved)
    }

    /// Returns false if no step is acceptable.
    pub fn advance(&mut self) -> Result<bool> {
        let (exchanges, gamma) = (self.projection == Projection::Free, self.rule.gamma);
        let mut moved = self.step()?;
        if !moved && exchanges {
            self.exchange()?;
            self.reduce();
            moved = self.step()?;
        }
        if !moved {
            return Ok(false);
        }
        self.steps += 1;
        if self.left_domain {
            // The dual vectors are to blame, and are about to be renewed.
            self.rule.gamma = self.rule.gamma.min(2.0 * gamma);
        }
        if self.projection == Projection::Exact {
            self.family.update_duals(self.space, &self.current.inner)?;
        } else if exchanges
            && (std::mem::take(&mut self.left_domain) || self.steps % EXCHANGE_PERIOD == 1)
        {
            self.exchange()?;
        }
        self.reduce();
        Ok(true)
    }

    pub fn certify(&mut self, certifier: &Certifier<'_>) -> Result<Certified> {
        let (mut sample, mut multipliers) = (self.current.sample.clone(), self.multipliers.clone());
        // An objective may have shown its precision only since the start was sampled.
        sample.precision = sample.precision.max(self.oracle.objective.precision());
        if matches!(self.projection, Projection::Literal(clip) if smallest(&sample.point) < clip) {
            // Where the literal method clips, the true Omega proves the bounds of a feasible point.
            let inside = self.space.contains(&sample.point);
            let unclipped = inside.then(|| self.oracle.sample(sample.point.clone())).transpose()?;
            let Some(unclipped) = unclipped.filter(|sample| sample.value.is_finite()) else {
                let bounds = Bounds::infeasible(sample.value);
                return Ok(Certified { bounds, sample, multipliers, least: 0.0 });
            };
            let mut reduced = unclipped.gradient.clone();
            multipliers.fill(0.0);
            self.family.fit_multipliers(&mut reduced, &mut multipliers);
            sample = unclipped;
        }
        let inner = &self.current.inner;
        let close = |(a, b): (&f64, &f64)| (a - b).abs() <= TIE * (1.0 + a.abs());
        let settled = self.space.cone().is_none() && self.known.modulus.is_none();
        let natural = (settled || sample.point.iter().zip(&inner.eta).all(close)).then_some(inner);
        let mut corrector = |residuals: &[f64]| self.family.correction(residuals);
        certifier.certify(self.space, sample, &multipliers, natural, &mut corrector)
    }

    fn judge(&self, gamma: f64) -> Result<Trial> {
        let (old, new) = (&self.current, &self.trial);
        let (mut one_sided, mut symmetric) =
            ((new.sample.above_tangent(&old.sample), 0.0), (0.0, 0.0));
        let mut of_slacks = (0.0, 0.0);
        for i in 0..old.inner.eta.len() {
            let theta = new.inner.theta[i] - old.inner.theta[i];
            let divergences =
                (new.inner.eta[i] * theta, (new.inner.eta[i] - old.inner.eta[i]) * theta);
            one_sided.1 += divergences.0;
            symmetric.1 += divergences.1;
            symmetric.0 += (new.sample.point[i] - old.sample.point[i])
                * (new.sample.gradient[i] - old.sample.gradient[i]);
            if i >= self.space.length {
                of_slacks.0 += divergences.0 + old.inner.eta[i] - new.inner.eta[i];
                of_slacks.1 += divergences.1;
            }
        }
        one_sided.1 += old.inner.potential - new.inner.potential;
        let forward = one_sided.1 - of_slacks.0;
        let divergences = match self.projection {
            Projection::Exact => Some((forward, symmetric.1 - of_slacks.1 - forward)),
            Projection::Free => Some((0.0, 0.0)),
            Projection::Literal(_) => None,
        };
        if let Some(divergences) = divergences {
            self.known.check_pair(self.space.cone(), (&old.sample, &new.sample), divergences)?;
        }
        // A small Omega is often a difference of terms like gamma * theta, and rounds as they do.
        let terms = old.sample.terms() + new.sample.terms();
        let pairs = zip(&self.multipliers, &self.family.targets);
        let of_rows: f64 =
            pairs.map(|(multiplier, target)| (multiplier * target).abs().min(terms)).sum();
        let noise = 12.0 * new.sample.precision * (terms + gamma.min(1.0) + of_rows);
        Ok(Trial { one_sided, symmetric, value: new.sample.value, noise })
    }

    /// Brings the trial's theta onto the constraints, and samples the objective there. Returns
    /// false outside the domain.
    fn sample_trial(&mut self) -> Result<bool> {
        let inner = &mut self.trial.inner;
        let inside = match self.projection {
            Projection::Exact => {
                let options = self.oracle.options;
                (fit_proportionally(self.space, &mut self.sums, inner, options)?
                    && self.family.holds(&inner.eta))
                    || self.family.project(self.space, inner, options)?
            }
            _ => self.space.compute_mean(inner)?,
        };
        if !inside {
            return Ok(false);
        }
        let mut eta = inner.eta.clone();
        match self.projection {
            Projection::Exact => self.space.tidy(inner),
            Projection::Literal(_) => self.family.correct(&mut eta),
            Projection::Free => {
                self.space.tidy(inner);
                self.family.correct(&mut eta);
                if self.family.count() > 0
                    && !(self.space.contains(&eta) && self.family.holds(&eta))
                {
                    self.left_domain = true;
                    return Ok(false);
                }
            }
        }
        self.trial.sample = self.sample(eta)?;
        Ok(self.trial.sample.value.is_finite())
    }
}

impl Stepper for Descent<'_, '_> {
    fn propose(&mut self, gamma: f64) -> Result<Option<Trial>> {
        let theta = &mut self.trial.inner.theta;
        theta.copy_from_slice(&self.current.inner.theta);
        add_scaled(theta, -1.0 / gamma, &self.reduced);
        self.sample_trial()?.then(|| self.judge(gamma)).transpose()
    }

    fn accept(&mut self) {
        std::mem::swap(&mut self.current, &mut self.trial);
    }
}
