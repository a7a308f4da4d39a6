//! The unique information as a problem for the general Bregman solver, which offers every method
//! and accepts a start.
//!
//! The unknown is the joint q(s, x, y), on the cells at which both marginals are positive. The
//! marginals are linear equality constraints.

use std::sync::Arc;

use ndarray::{Array3, Axis};

use super::{Optimum, Pairs};
use crate::geometry::presolve::Constraints;
use crate::geometry::space::Space;
use crate::linalg::sparse::Sparse;
use crate::runtime::interrupt::checkpoint;
use crate::simd::vector::{argmax, clipped_log, expectation, scale, softmax};
use crate::solver::bregman::{self, DescentPlan, Objective, Opening, Properties};
use crate::tolerances::{VANISHING, WARM_START_LIFT};
use crate::{Error, Options, Result};

/// The objective H(S|Y) - H(S|X,Y). Its gradient is log q(s|x, y).
struct Conditional {
    /// The cells of each pair (x, y) are consecutive, and start at these offsets.
    starts: Vec<usize>,
    /// H(S|Y), which the marginals fix.
    entropy: f64,
    /// Scratch space for q(s|x, y).
    conditionals: Vec<f64>,
}

impl Objective for Conditional {
    fn omega(&mut self, eta: &[f64], omega: &mut [f64]) -> Result<()> {
        self.conditionals.copy_from_slice(eta);
        for ends in self.starts.windows(2) {
            let block = &mut self.conditionals[ends[0]..ends[1]];
            scale(block, block.iter().sum::<f64>().recip());
        }
        clipped_log(&self.conditionals, f64::MIN_POSITIVE, omega);
        if !eta.iter().all(|mass| *mass > 0.0) {
            omega.fill(f64::NAN);
        }
        Ok(())
    }

    fn value_at(&mut self, eta: &[f64], omega: &[f64]) -> Result<f64> {
        Ok(self.entropy + expectation(eta, omega))
    }

    fn hessian_times(&mut self, eta: &[f64], direction: &[f64], out: &mut [f64]) -> Result<bool> {
        for block in self.starts.windows(2).map(|ends| ends[0]..ends[1]) {
            let growth = direction[block.clone()].iter().sum::<f64>()
                / eta[block.clone()].iter().sum::<f64>();
            block.for_each(|k| out[k] = direction[k] / eta[k] - growth);
        }
        Ok(true)
    }
}

/// Minimises `given_second` - H(S|X,Y), and returns the report and the joint.
pub fn solve(
    (with_first, with_second): Pairs<'_>,
    given_second: f64,
    start: Option<&Array3<f64>>,
    options: &Options<'_>,
) -> Result<Optimum> {
    let ((targets, firsts), seconds) = (with_first.dim(), with_second.ncols());
    let target = with_first.sum_axis(Axis(1));
    let (mut cells, mut starts, mut theta) = (Vec::new(), vec![0], Vec::new());
    let mut members = vec![Vec::new(); targets * (firsts + seconds)];
    for (x, y) in (0..firsts).flat_map(|x| (0..seconds).map(move |y| (x, y))) {
        for s in (0..targets).filter(|&s| with_first[(s, x)] > 0.0 && with_second[(s, y)] > 0.0) {
            members[s * (firsts + seconds) + x].push((cells.len(), 1.0));
            members[s * (firsts + seconds) + firsts + y].push((cells.len(), 1.0));
            // The joint with X and Y independent given S has the right marginals, and is the
            // default start.
            let independent = (with_first[(s, x)] / target[s] * with_second[(s, y)]).max(VANISHING);
            let warm = start.map(|start| start[(s, x, y)] + WARM_START_LIFT * independent);
            theta.push(warm.unwrap_or(independent).ln());
            cells.push((s, x, y));
        }
        starts.push(cells.len());
        checkpoint(100 * targets);
    }
    starts.dedup();
    let (mut rows, mut sides) = (Sparse::empty(cells.len()), Vec::new());
    for (s, members) in members.chunks(firsts + seconds).enumerate() {
        let masses: Vec<f64> =
            with_first.row(s).iter().chain(with_second.row(s)).copied().collect();
        // Both marginals sum to p(s), so one constraint for each s is redundant and is left out.
        let spare = argmax(masses.iter().copied());
        for k in (0..masses.len()).filter(|&k| k != spare && masses[k] > 0.0) {
            rows.push(members[k].iter().copied());
            sides.push(masses[k]);
        }
    }
    let constraints = Constraints::equalities(rows, sides);
    let route = DescentPlan::new(theta, Some(1.0), options);
    let ends = starts.clone();
    // The minimum over all distributions q of the objective less `<linear, q>`. It puts all mass on
    // the best pair (x, y), and spreads it over s by a softmax.
    let conjugate = move |linear: &[f64]| {
        let mut linear = linear.to_vec();
        let log_sums = ends.windows(2).map(|ends| softmax(&mut linear[ends[0]..ends[1]]));
        given_second
            - log_sums.fold(f64::NEG_INFINITY, |top, next| if next <= top { top } else { next })
    };
    let mut objective =
        Conditional { starts, entropy: given_second, conditionals: vec![0.0; cells.len()] };
    let opening = if start.is_some() { Opening::Bregman } else { Opening::Newton };
    let (space, conjugate) = (Space::of_simplex(cells.len()), Some(Arc::new(conjugate) as _));
    let known = Properties { convex: true, opening, conjugate, ..Properties::default() };
    let found = bregman::solve(space, &constraints, &mut objective, route, &known, options)
        .map_err(Error::plain)?;
    let mut joint = Array3::zeros((targets, firsts, seconds));
    cells.into_iter().zip(found.point).for_each(|(cell, mass)| joint[cell] = mass);
    Ok((found.report, joint))
}
