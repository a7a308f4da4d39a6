//! The step that the paper's Algorithms 1 and 3 share, which is a step of mirror descent.
//!
//! The natural parameter theta moves to theta - Omega / gamma, where Omega is the objective's
//! gradient in the mixture parameter eta, and a [`StepRule`] chooses gamma. The point then returns
//! to the constraints A eta = c: by an e-projection in [`super::algorithm_1`], or by a linear
//! correction in [`algorithm_3`].

use std::iter::zip;

use super::algorithm_1::EProjection;
use super::algorithm_3::{self, Safeguards};
use super::certificate::{Certified, Certifier};
use super::oracle::{Oracle, Sample};
use super::{Algorithm, DescentPlan, Failure, Properties};
use crate::Result;
use crate::geometry::projection::MixtureFamily;
use crate::geometry::space::{Coordinates, Space};
use crate::simd::vector::{add_scaled, smallest};
use crate::solver::driver::Bounds;
use crate::solver::step::{StepMeasures, StepRule, Stepper};
use crate::tolerances::{FEASIBILITY, TIE};

/// A point of the descent, with the objective there.
#[derive(Clone)]
pub struct Iterate {
    /// Theta and its eta. In Algorithm 3 this eta misses the constraints, and `sample.point` is the
    /// corrected one. In Algorithm 1 the two are equal.
    inner: Coordinates,
    pub sample: Sample,
}

/// A run of Algorithm 1 or 3 on a presolved problem.
pub struct Descent<'a, 's> {
    pub space: &'a mut Space<'s>,
    pub oracle: Oracle<'a>,
    family: MixtureFamily<'a>,
    e_projection: EProjection<'a>,
    safeguards: Safeguards,
    algorithm: Algorithm,
    rule: StepRule,
    /// The algorithm and the rule of the plan, which [`Self::end_trials`] restores.
    planned: (Algorithm, StepRule),
    known: &'a Properties,
    pub current: Iterate,
    trial: Iterate,
    /// The estimate nu of the constraints' Lagrange multipliers.
    multipliers: Vec<f64>,
    /// Omega - A' nu at the current point.
    reduced: Vec<f64>,
}

/// Fails with [`Failure::BadStart`] unless the condition holds.
fn require_of_start(holds: bool, defect: &str) -> std::result::Result<(), Failure> {
    if holds { Ok(()) } else { Err(Failure::BadStart(defect.into())) }
}

impl<'a, 's> Descent<'a, 's> {
    /// Brings the plan's start onto the constraints, and evaluates the objective there.
    pub fn new(
        space: &'a mut Space<'s>,
        oracle: Oracle<'a>,
        plan: DescentPlan,
        known: &'a Properties,
    ) -> std::result::Result<Self, Failure> {
        let DescentPlan { theta, algorithm, rule, pivots, .. } = plan;
        let presolve = oracle.presolve;
        let mut family = MixtureFamily::new(space, presolve.rows(), &presolve.targets)?;
        let mut inner = Coordinates::new(presolve.restrict(&theta));
        require_of_start(
            space.compute_mean(&mut inner)?,
            "the potential is not finite at the start; give an init inside its domain",
        )?;
        for (k, side) in presolve.limits.sides.iter().enumerate() {
            // The slack of each limit G eta <= h starts at |h - G eta|.
            let (rows, index) = (&presolve.limits.rows, space.length + k);
            let residual = (side - rows.dot(k, &inner.eta)) / presolve.slack_units[k];
            inner.theta[index] = (inner.eta[index] + residual).abs().max(FEASIBILITY).ln();
        }
        let mut e_projection = EProjection::new(space, &family, &oracle);
        let is_literal = matches!(algorithm, Algorithm::Literal(_));
        if is_literal {
            space.compute_mean(&mut inner)?;
        } else {
            require_of_start(
                e_projection.enter((space, &mut family), &oracle, &mut inner)?,
                "no point of the system was found that meets the constraints; they may contradict \
                 each other, or lie outside its domain",
            )?;
        }
        space.tidy(&mut inner);
        // The pivots index the caller's symbols and rows, so the presolve must have kept both.
        let is_unchanged = !presolve.is_face() && space.slacks == 0;
        let pivots = pivots.filter(|list| is_unchanged && list.len() == presolve.rows().height());
        // Algorithm 1 needs dual vectors too, to estimate the multipliers.
        require_of_start(
            algorithm_3::choose_duals(space, &mut family, &inner, pivots)?,
            "the potential's Hessian is not positive at the start; it must be strictly convex",
        )?;
        let eta =
            if is_literal { algorithm_3::complete(&mut family, &inner) } else { inner.eta.clone() };
        let current = Iterate { inner, sample: Sample::default() };
        let mut descent = Self {
            multipliers: vec![0.0; family.count()],
            reduced: Vec::new(),
            trial: current.clone(),
            current,
            space,
            oracle,
            family,
            e_projection,
            safeguards: Safeguards::default(),
            algorithm,
            rule,
            planned: (algorithm, rule),
            known,
        };
        descent.current.sample = descent.sample(eta)?;
        let Sample { whole_gradient, value, .. } = &descent.current.sample;
        let defect = match whole_gradient.iter().position(|entry| !entry.is_finite()) {
            Some(index) => format!("omega gives {} in entry {index}", whole_gradient[index]),
            None => format!("the objective is {value}"),
        };
        // The value is not finite wherever Omega is not.
        let message = format!("{defect} at the starting point; it must be finite there");
        require_of_start(value.is_finite(), &message)?;
        descent.reduce();
        Ok(descent)
    }

    pub fn step_kind(&self) -> &'static str {
        match self.algorithm {
            Algorithm::Em => "em",
            Algorithm::Safeguarded => "bregman",
            Algorithm::Literal(_) => "bregman-literal",
        }
    }

    pub fn theta(&self) -> &[f64] {
        &self.current.inner.theta
    }

    /// Prepares for the trial descents of the saddle test. The caller does not see those, so they
    /// use Algorithm 1, which is the quickest. A system that cannot convert eta to theta keeps its
    /// algorithm, because the corrected point has no known theta.
    pub fn begin_trials(&mut self) {
        let Iterate { inner, sample } = &self.current;
        if self.space.natural(&sample.point, &mut inner.theta.clone()) {
            self.algorithm = Algorithm::Em;
        }
    }

    /// Moves to `theta`, brought onto the constraints, and restarts with Barzilai-Borwein steps.
    /// Returns false outside the domain.
    pub fn jump_to(&mut self, theta: &[f64]) -> Result<bool> {
        self.trial.inner.theta.copy_from_slice(theta);
        if !self.sample_trial()? {
            return Ok(false);
        }
        self.accept();
        if self.algorithm == Algorithm::Em {
            self.family.update_duals(self.space, &self.current.inner)?;
        }
        self.reduce();
        self.rule = StepRule::spectral(1.0);
        Ok(true)
    }

    /// Moves as [`Self::jump_to`] does, and goes back to the planned algorithm and step rule.
    pub fn end_trials(&mut self, theta: &[f64]) -> Result<bool> {
        let is_inside = self.jump_to(theta)?;
        (self.algorithm, self.rule) = self.planned;
        self.safeguards.left_domain = false;
        Ok(is_inside)
    }

    /// Tests the caller's claims around the start; see [`Properties::probe`].
    pub fn probe(&mut self) -> Result<bool> {
        let Self { space, oracle, known, current: Iterate { inner, sample }, .. } = self;
        match self.algorithm {
            Algorithm::Literal(_) => Ok(true),
            Algorithm::Em => known.probe(space, &mut self.family, oracle, (inner, sample)),
            Algorithm::Safeguarded => {
                // The probe needs dual vectors from the Hessian, not those on the pivots.
                let presolve = oracle.presolve;
                let mut family = MixtureFamily::new(space, presolve.rows(), &presolve.targets)?;
                family.update_duals(space, inner)?;
                known.probe(space, &mut family, oracle, (inner, sample))
            }
        }
    }

    /// Evaluates the objective at `eta`, which meets the constraints.
    fn sample(&mut self, eta: Vec<f64>) -> Result<Sample> {
        match self.algorithm {
            Algorithm::Literal(clip) => algorithm_3::sample_clipped(&mut self.oracle, eta, clip),
            _ => self.oracle.sample(eta),
        }
    }

    /// Updates the multipliers so that Omega - A' nu is orthogonal to the dual vectors. In
    /// Algorithm 3 the result is the paper's Omega-bar. In Algorithm 1 the e-projection would
    /// remove A' nu anyway, and starts closer to its answer without it.
    fn reduce(&mut self) {
        self.reduced.clone_from(&self.current.sample.gradient);
        self.family.add_rows(&mut self.reduced, -1.0, &self.multipliers);
        self.family.fit_multipliers(&mut self.reduced, &mut self.multipliers);
    }

    fn renew_duals(&mut self) -> Result<()> {
        let Iterate { inner, sample } = &mut self.current;
        algorithm_3::renew_duals(self.space, &mut self.family, inner, &sample.point)
    }

    /// Lets the rule search for a gamma, and takes that step. Returns false if it finds none.
    fn step(&mut self) -> Result<bool> {
        let mut rule = self.rule;
        let moved = rule.step(self)?;
        self.rule = rule;
        Ok(moved)
    }

    /// Takes one step, and prepares the next. Returns false if no step is acceptable.
    pub fn advance(&mut self) -> Result<bool> {
        let (is_safeguarded, gamma) = (self.algorithm == Algorithm::Safeguarded, self.rule.gamma);
        let mut moved = self.step()?;
        if !moved && is_safeguarded {
            self.renew_duals()?;
            self.reduce();
            moved = self.step()?;
        }
        if !moved {
            return Ok(false);
        }
        self.safeguards.steps += 1;
        if self.safeguards.left_domain {
            // Stale dual vectors forced gamma up. They are renewed below, so undo most of the rise.
            self.rule.gamma = self.rule.gamma.min(2.0 * gamma);
        }
        if self.algorithm == Algorithm::Em {
            self.family.update_duals(self.space, &self.current.inner)?;
        } else if is_safeguarded && self.safeguards.is_renewal_due() {
            self.renew_duals()?;
        }
        self.reduce();
        Ok(true)
    }

    /// Proves bounds on the minimum from the current point.
    pub fn certify(&mut self, certifier: &Certifier<'_>) -> Result<Certified> {
        let (mut sample, mut multipliers) = (self.current.sample.clone(), self.multipliers.clone());
        // An objective may turn out to be in single precision only after the first evaluation.
        sample.precision = sample.precision.max(self.oracle.objective.precision());
        if matches!(self.algorithm, Algorithm::Literal(clip) if smallest(&sample.point) < clip) {
            // A clipped Omega is not the gradient and proves nothing, so evaluate the true one.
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
        // A bound from strong convexity needs the theta of the sample itself. An unbounded system
        // without such a bound uses theta only to measure stationarity, so a nearby one will do.
        let nearby_will_do = self.space.cone().is_none() && self.known.modulus.is_none();
        let is_usable = nearby_will_do || zip(&sample.point, &inner.eta).all(close);
        let natural = is_usable.then_some(inner);
        let mut corrector = |residuals: &[f64]| self.family.correction(residuals);
        certifier.certify(self.space, sample, &multipliers, natural, &mut corrector)
    }

    /// Measures both sides of Theorem 1's condition between the trial point and the current one,
    /// and tests the caller's claims on that pair.
    fn judge(&self, gamma: f64) -> Result<StepMeasures> {
        let (old, new) = (&self.current, &self.trial);
        // With d for new - old, D_phi(new || old) = <eta_new, d theta> - d phi. The symmetric forms
        // of D_phi and D_Omega are <d eta, d theta> and <d eta, d Omega>.
        let (mut d_phi, mut symmetric_phi, mut symmetric_omega) = (0.0, 0.0, 0.0);
        // The slacks' part of the first two, which a claim of strong convexity does not cover.
        let (mut slack_phi, mut slack_symmetric) = (0.0, 0.0);
        for i in 0..old.inner.eta.len() {
            let (old_eta, new_eta) = (old.inner.eta[i], new.inner.eta[i]);
            let theta_change = new.inner.theta[i] - old.inner.theta[i];
            d_phi += new_eta * theta_change;
            symmetric_phi += (new_eta - old_eta) * theta_change;
            symmetric_omega += (new.sample.point[i] - old.sample.point[i])
                * (new.sample.gradient[i] - old.sample.gradient[i]);
            if i >= self.space.length {
                slack_phi += new_eta * theta_change + old_eta - new_eta;
                slack_symmetric += (new_eta - old_eta) * theta_change;
            }
        }
        d_phi += old.inner.potential - new.inner.potential;
        let forward = d_phi - slack_phi;
        // Algorithm 3's divergences are between uncorrected points, so only convexity is tested.
        // The literal method's samples may be clipped, and test nothing.
        let divergences = match self.algorithm {
            Algorithm::Em => Some((forward, symmetric_phi - slack_symmetric - forward)),
            Algorithm::Safeguarded => Some((0.0, 0.0)),
            Algorithm::Literal(_) => None,
        };
        if let Some(divergences) = divergences {
            self.known.check_pair(self.space.cone(), (&old.sample, &new.sample), divergences)?;
        }
        // The rounding of the value has three sources: the terms of both samples, the terms like
        // gamma * theta of which a small Omega is often the difference, and the constraints'
        // rounding times their multipliers. The factor 12 is a safety margin. It affects which
        // steps are accepted, and no bound.
        let terms = old.sample.terms() + new.sample.terms();
        let pairs = zip(&self.multipliers, &self.family.targets);
        let of_rows: f64 =
            pairs.map(|(multiplier, target)| (multiplier * target).abs().min(terms)).sum();
        let noise = 12.0 * new.sample.precision * (terms + gamma.min(1.0) + of_rows);
        let one_sided = (new.sample.above_tangent(&old.sample), d_phi);
        let symmetric = (symmetric_omega, symmetric_phi);
        Ok(StepMeasures { one_sided, symmetric, value: new.sample.value, noise })
    }

    /// Brings the trial's theta onto the constraints, and samples the objective there. Returns
    /// false outside the domain.
    fn sample_trial(&mut self) -> Result<bool> {
        let Self { space, family, trial: Iterate { inner, .. }, .. } = self;
        let eta = match self.algorithm {
            Algorithm::Em => self.e_projection.project(space, family, inner)?,
            _ if !space.compute_mean(inner)? => None,
            Algorithm::Safeguarded => self.safeguards.complete(space, family, inner),
            Algorithm::Literal(_) => Some(algorithm_3::complete(family, inner)),
        };
        let Some(eta) = eta else { return Ok(false) };
        self.trial.sample = self.sample(eta)?;
        Ok(self.trial.sample.value.is_finite())
    }
}

impl Stepper for Descent<'_, '_> {
    /// Forms theta - Omega / gamma, and brings it onto the constraints.
    fn propose(&mut self, gamma: f64) -> Result<Option<StepMeasures>> {
        let theta = &mut self.trial.inner.theta;
        theta.copy_from_slice(&self.current.inner.theta);
        add_scaled(theta, -1.0 / gamma, &self.reduced);
        self.sample_trial()?.then(|| self.judge(gamma)).transpose()
    }

    fn accept(&mut self) {
        std::mem::swap(&mut self.current, &mut self.trial);
    }
}
