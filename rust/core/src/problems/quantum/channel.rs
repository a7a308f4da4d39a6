//! The entanglement-assisted capacity and the coherent information of a quantum channel.

use faer::{Mat, MatRef, c64};

use crate::Result;
use crate::error::require;
use crate::geometry::family::Family;
use crate::geometry::states::States;
use crate::kernels::hermitian::{logarithm, view, write};
use crate::problems::minimize::{Minimum, route};
use crate::problems::starts::best_of;
use crate::solver::descent::{Descent, Objective, Shape};
use crate::solver::driver::run;
use crate::solver::options::{Method, Options};
use crate::solver::step::StepRule;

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
    /// Kraus operators of `outputs` rows and `inputs` columns, one after another.
    pub kraus: &'a [f64],
    pub inputs: usize,
    pub outputs: usize,
    pub quantity: Quantity,
    /// An observable, and a limit on its mean that lies inside its spectrum.
    pub energy: Option<(&'a [f64], f64)>,
}

impl Objective for ChannelInformation<'_> {
    fn omega(&mut self, eta: &[f64], omega: &mut [f64]) -> Result<()> {
        let (inputs, outputs, state) = (self.inputs, self.outputs, view(eta, self.inputs));
        let (stacked, flattened) = (view(self.kraus, inputs), view(self.kraus, inputs * outputs));
        let count = flattened.nrows();
        let block =
            |matrix: MatRef<'_, c64>, k: usize| matrix.subrows(k * outputs, outputs).to_owned();
        let applied = stacked * state;
        let mut output = Mat::<c64>::zeros(outputs, outputs);
        (0..count).for_each(|k| output += block(applied.as_ref(), k) * block(stacked, k).adjoint());
        let rows = Mat::from_fn(count, inputs * outputs, |k, cell| {
            applied[(k * outputs + cell / inputs, cell % inputs)]
        });
        let environment = rows * flattened.adjoint();

        // The adjoint channels take the two logarithms back to the input.
        let (log_output, mixed) =
            (logarithm(output.as_ref()), logarithm(environment.as_ref()) * flattened);
        let mut total = if self.quantity == Quantity::Mutual {
            logarithm(state)
        } else {
            Mat::zeros(inputs, inputs)
        };
        for k in 0..count {
            let pulled = &log_output * block(stacked, k)
                - Mat::from_fn(outputs, inputs, |i, j| mixed[(k, i * inputs + j)]);
            total += block(stacked, k).adjoint() * pulled;
        }
        write(total.as_ref(), omega);
        Ok(())
    }
}

impl ChannelInformation<'_> {
    /// The best of the runs from `starts`: logarithms of states, one after another.
    pub fn maximise(&self, starts: &[f64], options: &Options<'_>) -> Result<Minimum> {
        options.validate()?;
        require!(
            self.energy.is_none() || options.method != Method::Bregman,
            "method 'bregman' takes only equalities; with an energy limit use 'em' or 'auto'"
        );
        crate::memory::require_memory(self.kraus.len() as f64, 4.0)?;
        let length = 2 * self.inputs * self.inputs;
        let claimed = self.quantity == Quantity::Coherent { concave: true };
        let shape = Shape {
            convex: claimed || self.quantity == Quantity::Mutual,
            modulus: None,
            claimed,
            maximises: true,
        };
        let solve = |start: usize, options: &Options<'_>| {
            let (mut system, mut objective) = (States::new(self.inputs), *self);
            let (row, limit) = self.energy.unzip();
            let mut family = Family::new(&mut system, row.unwrap_or_default(), limit.as_slice())?;
            family.at_most = family.count() > 0;
            let mut route = route(starts[start * length..][..length].to_vec(), None, options);
            if options.method == Method::Blahut {
                // Each entropy that enters with a plus sign adds one to the gamma that descends.
                route.rule =
                    StepRule::fixed(if self.quantity == Quantity::Mutual { 2.0 } else { 1.0 });
            }
            let mut descent =
                Descent::new(&mut system, &mut objective, family, route, shape, options)?;
            Ok((run(&mut descent, options)?, descent.point))
        };
        let (report, point) = best_of(
            starts.len() / length,
            100 * self.kraus.len() * self.inputs,
            true,
            options,
            solve,
        )?;
        Ok(Minimum { report, point: point.into() })
    }
}
