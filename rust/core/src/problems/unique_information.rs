//! The least I(S;X|Y) over the joints with given marginals on (S, X) and (S, Y).
//!
//! Bertschinger, Rauh, Olbrich, Jost and Ay, Entropy 16, 2161 (2014).

use ndarray::{Array3, ArrayView3, Axis};

use super::input::{distribution, row_major};
use super::minimize::Program;
use crate::error::require;
use crate::geometry::cone::Cone;
use crate::geometry::region::{Constraints, Linear};
use crate::geometry::space::Space;
use crate::kernels::float_mode::StandardMode;
use crate::kernels::sparse::Sparse;
use crate::kernels::vector::{clipped_log, expectation, place_of_largest, scale, softmax, survey};
use crate::solver::engine::{Objective, Opening, Shape};
use crate::solver::options::Options;
use crate::solver::report::Report;
use crate::{Error, Result};

/// I(S; X, Y) in four parts, in nats.
pub struct Decomposition {
    /// Of what X alone knows.
    pub report: Report,
    pub unique: [f64; 2],
    pub shared: f64,
    pub synergy: f64,
    pub joint: Array3<f64>,
}

/// H(S|Y) - H(S|X,Y), on the cells that the marginals allow. Those of one (x, y) lie together.
struct Conditional {
    starts: Vec<usize>,
    entropy: f64,
    shares: Vec<f64>,
}

impl Objective for Conditional {
    fn omega(&mut self, eta: &[f64], omega: &mut [f64]) -> Result<()> {
        self.shares.copy_from_slice(eta);
        for ends in self.starts.windows(2) {
            let block = &mut self.shares[ends[0]..ends[1]];
            scale(block, block.iter().sum::<f64>().recip());
        }
        clipped_log(&self.shares, f64::MIN_POSITIVE, omega);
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

fn entropy<'a>(masses: impl IntoIterator<Item = &'a f64>) -> f64 {
    -survey(&masses.into_iter().copied().collect::<Vec<_>>()).negentropy
}

/// `joint[s, x, y]` holds probabilities or counts. `start` is a joint of the same shape.
pub fn unique_information(
    joint: ArrayView3<'_, f64>,
    start: Option<ArrayView3<'_, f64>>,
    options: &Options<'_>,
) -> Result<Decomposition> {
    let _mode = StandardMode::enter();
    let shape @ (targets, firsts, seconds) = joint.dim();
    crate::memory::require_memory(joint.len() as f64, 60.0)?;
    let checked = |name: &str, cells: ArrayView3<'_, f64>| {
        require!(cells.dim() == shape, "{name} has shape {:?}; give one of {shape:?}", cells.dim());
        let flat = distribution(&format!("{name}.flat"), &row_major(&cells)?, None)?;
        Ok(Array3::from_shape_vec(shape, flat).expect("it has that shape"))
    };
    let (mut joint, start) =
        (checked("joint", joint)?, start.map(|start| checked("init", start)).transpose()?);
    let (with_first, with_second) = (joint.sum_axis(Axis(2)), joint.sum_axis(Axis(1)));
    let target = with_first.sum_axis(Axis(1));
    let (mut cells, mut starts, mut theta) = (Vec::new(), vec![0], Vec::new());
    let mut members = vec![Vec::new(); targets * (firsts + seconds)];
    for (x, y) in (0..firsts).flat_map(|x| (0..seconds).map(move |y| (x, y))) {
        for s in (0..targets).filter(|&s| with_first[(s, x)] > 0.0 && with_second[(s, y)] > 0.0) {
            members[s * (firsts + seconds) + x].push((cells.len(), 1.0));
            members[s * (firsts + seconds) + firsts + y].push((cells.len(), 1.0));
            // X and Y independent given S meet the marginals.
            let independent = (with_first[(s, x)] / target[s] * with_second[(s, y)]).max(1e-200);
            theta.push(
                start
                    .as_ref()
                    .map_or(independent, |start| start[(s, x, y)] + 1e-10 * independent)
                    .ln(),
            );
            cells.push((s, x, y));
        }
        starts.push(cells.len());
    }
    starts.dedup();
    let (mut rows, mut sides) = (Sparse::empty(cells.len()), Vec::new());
    for (s, members) in members.chunks(firsts + seconds).enumerate() {
        let masses: Vec<f64> =
            with_first.row(s).iter().chain(with_second.row(s)).copied().collect();
        // Both marginals give p(s), so one row follows from the rest.
        let spare = place_of_largest(masses.iter().copied());
        for (_, (row, mass)) in members
            .iter()
            .zip(masses)
            .enumerate()
            .filter(|(k, (_, mass))| *k != spare && *mass > 0.0)
        {
            rows.push(row.iter().copied());
            sides.push(mass);
        }
    }
    let given = |pair: &ndarray::Array2<f64>| entropy(pair) - entropy(&pair.sum_axis(Axis(0)));
    let (given_first, given_second) = (given(&with_first), given(&with_second));
    let given_both = entropy(&joint) - entropy(&joint.sum_axis(Axis(0)));
    let constraints =
        Constraints { exactly: Some(Linear { rows, sides }), at_most: None, precision: None };
    let program = Program {
        constraints,
        convex: true,
        strong_convexity: None,
        start: Some(theta),
        pivots: None,
    };
    let ends = starts.clone();
    // All the mass goes to the best (x, y), and within that by softmax.
    let conjugate = move |linear: &[f64]| {
        let mut linear = linear.to_vec();
        let levels = ends.windows(2).map(|ends| softmax(&mut linear[ends[0]..ends[1]]));
        given_second
            - levels.fold(f64::NEG_INFINITY, |top, level| if level <= top { top } else { level })
    };
    let mut objective =
        Conditional { starts, entropy: given_second, shares: vec![0.0; cells.len()] };
    let opening = if start.is_some() { Opening::Walk } else { Opening::Newton };
    let (space, shape) = (
        Space::of_cone(Cone { side: 0, scalars: cells.len() }, 0),
        Shape {
            convex: true,
            opening,
            conjugate: Some(std::sync::Arc::new(conjugate)),
            ..Shape::default()
        },
    );
    let found =
        program.descend(space, &mut objective, Some(1.0), &shape, options).map_err(Error::plain)?;
    joint.fill(0.0);
    cells.into_iter().zip(found.point).for_each(|(cell, mass)| joint[cell] = mass);
    let report = found.report.not_negative();
    // Only rounding makes a part negative.
    let [second, shared, synergy] = [
        report.value + given_first - given_second,
        entropy(&target) - given_first - report.value,
        given_second - given_both - report.value,
    ]
    .map(
        |part| if part >= -(report.upper - report.lower).max(1e-14) { part.max(0.0) } else { part },
    );
    Ok(Decomposition { unique: [report.value, second], report, shared, synergy, joint })
}
