//! The entanglement-assisted capacity and the coherent information of a quantum channel.

use ndarray::ArrayView2;

use super::kraus::Kraus;
use super::near_pure;
use crate::error::Claim;
use crate::geometry::cone::Cone;
use crate::geometry::presolve::{Constraints, Linear};
use crate::geometry::space::Space;
use crate::kernels::hermitian::{Complex, logarithm, view, write};
use crate::memory::require_memory;
use crate::problems::minimize::Minimum;
use crate::problems::starts::best_of;
use crate::solver::engine::{self, Objective, Properties, Route};
use crate::solver::step::StepRule;
use crate::{Method, Options, Result};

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
    /// An observable, and a limit on its mean.
    pub energy: Option<(&'a [f64], f64)>,
}

impl Objective for ChannelInformation<'_> {
    fn omega(&mut self, eta: &[f64], omega: &mut [f64]) -> Result<()> {
        let (kraus, state) = (self.kraus, view(eta, self.kraus.inputs));
        let mut total = kraus.adjoint_of(logarithm(kraus.output(state)).as_ref())
            - kraus.adjoint_of_environment(logarithm(kraus.environment(state)).as_ref());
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
        options.validate()?;
        require_memory(self.kraus.entries.len() as f64, 4.0)?;
        let (cone, mut starts) = (Cone { side: self.kraus.inputs, scalars: 0 }, starts.to_vec());
        let seeds: Vec<Complex> =
            starts.chunks(cone.length()).skip(1).map(|flat| cone.matrix(flat).to_owned()).collect();
        if !seeds.is_empty() {
            starts.extend(near_pure::starts(self.kraus, &seeds, options)?);
        }
        let claim =
            (self.quantity == Quantity::Coherent { concave: true }).then_some(Claim::Degradable);
        let convex = claim.is_some() || self.quantity == Quantity::Mutual;
        let known = Properties { convex, claim, maximises: true, ..Properties::default() };
        let limit = |(row, limit): (&[f64], f64)| {
            Linear::dense(
                ArrayView2::from_shape((1, row.len()), row).expect("it is one row"),
                vec![limit],
            )
        };
        let constraints =
            Constraints { at_most: self.energy.map(limit).transpose()?, ..Constraints::default() };
        let solve = |start: usize, options: &Options<'_>| {
            let mut route = Route::new(
                starts[start * cone.length()..][..cone.length()].to_vec(),
                None,
                options,
            );
            if options.method == Method::Blahut {
                // Each entropy that enters with a plus sign adds one to the gamma that descends.
                route.rule =
                    StepRule::fixed(if self.quantity == Quantity::Mutual { 2.0 } else { 1.0 });
            }
            let found = engine::solve(
                Space::of_cone(cone, 0),
                &constraints,
                &mut { *self },
                route,
                &known,
                options,
            )?;
            Ok((found.report.clone(), found))
        };
        let work = 100 * self.kraus.entries.len() * cone.side;
        let (report, found) = best_of(starts.len() / cone.length(), work, true, options, solve)?;
        match claim {
            // Any pure input gives zero.
            Some(claim) if report.upper < 0.0 => Err(claim.into()),
            _ => Ok(found.into()),
        }
    }
}
