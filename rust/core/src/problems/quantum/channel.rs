//! The entanglement-assisted capacity and the coherent information of a quantum channel.
//!
//! For an input rho, let N(rho) be the output and E(rho) the state of the environment. The coherent
//! information is S(N(rho)) - S(E(rho)), and the mutual information adds S(rho). The general
//! Bregman solver maximises either one. Without a claim of concavity it runs from several starts,
//! and `auto` first improves each by quasi-Newton steps on a factor of rho.

use faer::c64;
use ndarray::ArrayView3;

use super::dilation::Dilation;
use super::expectations::{Expectations, Optimum};
use super::factored::descend;
use super::kraus::Kraus;
use super::near_pure;
use super::operators::random_logarithms;
use crate::error::Claim;
use crate::geometry::cone::Cone;
use crate::geometry::presolve::Constraints;
use crate::geometry::space::Space;
use crate::linalg::hermitian::{Complex, logarithm, view, write};
use crate::problems::starts::best_of;
use crate::runtime::memory::require_memory;
use crate::solver::bregman::{self, DescentPlan, Minimum, Objective, Properties};
use crate::solver::driver::{Sense, resume};
use crate::solver::step::StepRule;
use crate::tolerances::MINOR;
use crate::{Method, Options, Result};

/// A quantum channel: a completely positive map that preserves the trace.
///
/// ```
/// use bregman_ab::Options;
/// use bregman_ab::quantum::{Channel, Expectations};
/// use ndarray::array;
///
/// // Amplitude damping that loses half of the excitations has no quantum capacity left.
/// let half = 0.5f64.sqrt();
/// let damping = Channel::new(array![[[1.0, 0.0], [0.0, half]], [[0.0, half], [0.0, 0.0]]].view())?;
/// let assisted = damping.ea_capacity(&Expectations::default(), &Options::default())?;
/// assert!((assisted.report.value - 2f64.ln()).abs() < 1e-9);
/// assert!(damping.degradable_capacity(&Options::default())?.report.upper < 1e-9);
/// assert!(damping.coherent_information(8, 0, &Options::default())?.report.value.abs() < 1e-9);
/// # Ok::<(), bregman_ab::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Channel(Kraus);

impl Channel {
    /// From real or complex Kraus operators with shape (count, outputs, inputs), to three digits.
    pub fn new(kraus: ArrayView3<'_, impl Into<c64> + Copy>) -> Result<Self> {
        let kraus = Kraus::new(kraus)?;
        Options::default().scope(|| kraus.into_channel("kraus", false)).map(Self)
    }

    /// The entanglement-assisted capacity, over the inputs that meet the constraints.
    pub fn ea_capacity(
        &self,
        constraints: &Expectations,
        options: &Options<'_>,
    ) -> Result<Optimum> {
        self.maximise(Quantity::Mutual, constraints, &[], options)
    }

    /// The quantum capacity, on the claim that the channel is degradable, or less noisy than its
    /// complement. Iterates that contradict the claim give an error, but a false one can go unnoticed.
    pub fn degradable_capacity(&self, options: &Options<'_>) -> Result<Optimum> {
        self.maximise(Quantity::Coherent { concave: true }, &Expectations::default(), &[], options)
    }

    /// The coherent information of any channel. That is not concave, so this is the best stationary
    /// point of `restarts` seeded starts and a few more, and its upper bound is infinite.
    pub fn coherent_information(
        &self,
        restarts: usize,
        seed: u64,
        options: &Options<'_>,
    ) -> Result<Optimum> {
        let starts = random_logarithms(restarts, self.0.inputs, seed)?;
        let quantity = Quantity::Coherent { concave: false };
        self.maximise(quantity, &Expectations::default(), &starts, options)
    }

    fn maximise(
        &self,
        quantity: Quantity,
        constraints: &Expectations,
        starts: &[f64],
        options: &Options<'_>,
    ) -> Result<Optimum> {
        let (kraus, constraints) = (&self.0, &constraints.constraints(self.0.inputs, None)?);
        let starts = [&vec![0.0; 2 * kraus.inputs.pow(2)], starts].concat();
        let problem = ChannelInformation { kraus, quantity, constraints };
        let found = options.scope(|| problem.maximise(&starts, options))?;
        Ok(Optimum::new(Minimum { multipliers: -found.multipliers, ..found }, kraus.inputs))
    }
}

/// What is maximised over the input state.
#[derive(Clone, Copy, PartialEq)]
pub enum Quantity {
    /// S(input) + S(output) - S(environment), which is concave.
    Mutual,
    /// S(output) - S(environment), with the claim that it is concave or without.
    Coherent { concave: bool },
}

/// A maximisation over the inputs of a channel.
#[derive(Clone, Copy)]
pub struct ChannelInformation<'a> {
    pub kraus: &'a Kraus,
    pub quantity: Quantity,
    pub constraints: &'a Constraints<'a>,
}

/// The objective to minimise: the negative of the quantity.
struct Entropies<'a> {
    dilation: Dilation<'a>,
    inputs: usize,
    quantity: Quantity,
}

impl Objective for Entropies<'_> {
    fn omega(&mut self, eta: &[f64], omega: &mut [f64]) -> Result<()> {
        let state = view(eta, self.inputs);
        let mut logarithms = self.dilation.images(state);
        let work = logarithms.iter().map(|image| 8 * image.nrows().pow(3)).min().unwrap_or(0);
        let workers = self.dilation.workers().for_cells(work);
        workers.fill(&mut logarithms, 1, |_, images| {
            images.iter_mut().for_each(|image| *image = logarithm(&*image))
        });
        let mut total = self.dilation.adjoint_difference(&logarithms);
        if self.quantity == Quantity::Mutual {
            total += logarithm(state);
        }
        write(&total, omega);
        Ok(())
    }
}

impl ChannelInformation<'_> {
    /// The best of the runs from `starts`: logarithms of states, one after another. Where there are
    /// several, more are added next to the pure inputs.
    pub fn maximise(&self, starts: &[f64], options: &Options<'_>) -> Result<Minimum> {
        options.require_method(&[Method::Em, Method::Bregman, Method::Blahut])?;
        require_memory(self.kraus.entries.len() as f64, 4.0)?;
        let (cone, mut starts) = (Cone { side: self.kraus.inputs, scalars: 0 }, starts.to_vec());
        let seeds: Vec<Complex> =
            starts.chunks(cone.length()).skip(1).map(|flat| cone.matrix(flat).to_owned()).collect();
        let near_pure = if seeds.is_empty() {
            Vec::new()
        } else {
            near_pure::starts(self.kraus, &seeds, options)?
        };
        starts.extend(&near_pure);
        let work = 100 * self.kraus.entries.len() * cone.side;
        let objective = |options: &Options<'_>| Entropies {
            dilation: Dilation::new(self.kraus, options.threads),
            inputs: cone.side,
            quantity: self.quantity,
        };
        let claim =
            (self.quantity == Quantity::Coherent { concave: true }).then_some(Claim::Degradable);
        let convex = claim.is_some() || self.quantity == Quantity::Mutual;
        let properties =
            Properties { convex, claim, sense: Sense::Maximise(0.0), ..Properties::default() };

        let nth = |starts: &[f64], k: usize| starts[k * cone.length()..][..cone.length()].to_vec();
        let solve = |theta: Vec<f64>, options: &Options<'_>| {
            let mut plan = DescentPlan::new(theta, None, options);
            if options.method == Method::Blahut {
                // Each entropy that enters with a plus sign adds one to the gamma that descends.
                plan.rule =
                    StepRule::fixed(if self.quantity == Quantity::Mutual { 2.0 } else { 1.0 });
            }
            let (space, entropies) = (Space::of_cone(cone, 0), &mut objective(options));
            let found =
                bregman::solve(space, self.constraints, entropies, plan, &properties, options)?;
            Ok((found.report.clone(), found))
        };
        let best = |starts: &[f64], options: &Options<'_>| {
            let each = |k: usize, options: &Options<'_>| solve(nth(starts, k), options);
            best_of(starts.len() / cone.length(), work, true, options, each)
        };
        let (report, found) = if options.method == Method::Auto && !seeds.is_empty() {
            let open = |k: usize, options: &Options<'_>| {
                let start = nth(&starts, k);
                descend(&mut objective(options), &start, cone.side, properties.sense, options)
            };
            let (opening, theta) =
                best_of(starts.len() / cone.length(), work, true, options, open)?;
            // A small value may depend on an input of tiny probability. Only steps on the logarithm
            // of the state can follow that, so the nearly pure starts are run again.
            let starts = if opening.value > MINOR { theta } else { [theta, near_pure].concat() };
            resume(opening, options, |options| best(&starts, options))?
        } else {
            best(&starts, options)?
        };
        match claim {
            // Every pure input gives zero, so a negative upper bound disproves the claim.
            Some(claim) if report.upper < 0.0 => Err(claim.into()),
            _ => Ok(Minimum { report, ..found }),
        }
    }
}
