//! Likelihoods that are known only by their two products.

use std::iter::zip;

use super::model::{Observations, Swept};
use super::{Mixture, maximise, row_weights};
use crate::error::require;
use crate::kernels::operator::{LinearMap, Operator};
use crate::kernels::vector::{absolute_dot, clipped_log, expectation};
use crate::solver::cost::Workload;
use crate::solver::newton::{ByProducts, Hessian};
use crate::tolerances::{HUGE, LEAST_DIVISOR, VANISHING};
use crate::{Method, Options, Result};

pub fn mixture_of_operator(
    map: &dyn LinearMap,
    weights: Option<&[f64]>,
    start: Option<&[f64]>,
    options: &Options<'_>,
) -> Result<Mixture> {
    options.require_method(&[Method::Em, Method::Blahut])?;
    let (operator, weights) =
        (Operator::new(map, "likelihoods"), row_weights(map.shape(), weights)?);
    for (i, (sum, weight)) in zip(operator.test()?, &weights).enumerate() {
        require!(
            sum > 0.0 || *weight == 0.0,
            "row {i} of likelihoods is zero for every component, so no mixture explains it; drop it, \
             or scale it up if it has underflowed"
        );
        require!(
            (VANISHING..HUGE).contains(&sum) || *weight == 0.0,
            "row {i} of likelihoods sums to about {sum:.0e}; scale it to between 1e-200 and 1e100"
        );
    }
    let (mixed, scratch) = (vec![0.0; weights.len()], vec![0.0; weights.len()]);
    let hessian = ByProducts::new(operator, options);
    maximise((&mut OperatorRows { hessian, weights, mixed, scratch }, 0.0), start, options)
}

struct OperatorRows<'a> {
    hessian: ByProducts<'a>,
    weights: Vec<f64>,
    mixed: Vec<f64>,
    scratch: Vec<f64>,
}

impl Observations for OperatorRows<'_> {
    fn workload(&self) -> Workload {
        self.hessian.workload()
    }

    fn sweep(&mut self, proportions: &[f64], growth: &mut [f64]) -> Result<Swept> {
        let Self { hessian, weights, mixed, scratch } = self;
        let (operator, known) = (hessian.operator, &mut hessian.known);
        operator.times_masses(proportions, mixed)?;
        for (i, weight) in weights.iter().enumerate() {
            let inverse = mixed[i].max(LEAST_DIVISOR).recip();
            (known.row_weights[i], known.roots[i]) = (weight * inverse, weight.sqrt() * inverse);
        }
        proportions.clone_into(&mut known.point);
        operator.transposed().times_masses(&known.row_weights, growth)?;
        known.column_sums.copy_from_slice(growth);
        // This is one, unless the products have errors as large as some row's likelihood.
        let total = expectation(&known.row_weights, mixed);
        let disagreement = operator.require_adjoint(total, expectation(growth, proportions))?;
        clipped_log(mixed, LEAST_DIVISOR, scratch);
        let (size, precision) = (1.0 + absolute_dot(weights, scratch), operator.precision());
        let terms = 4.0 * size + disagreement / precision;
        Ok(Swept { value: -expectation(weights, scratch), terms, precision })
    }
}

impl Hessian for OperatorRows<'_> {
    fn block(&mut self, set: &[usize], out: &mut [f64]) -> Result<()> {
        self.hessian.block(set, out)
    }

    fn times(&mut self, vector: &[f64], out: &mut [f64]) {
        self.hessian.times(vector, out);
    }

    fn diagonal(&mut self, out: &mut [f64]) {
        self.hessian.diagonal(out);
    }
}
