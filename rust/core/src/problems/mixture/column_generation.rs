//! A start for many components of which few are needed, as on a grid in the plane.
//!
//! Newton's method would read the whole matrix at each of its steps. Here those are taken on a copy of
//! a few columns, and a pass over all of them only chooses the next few: those with the most growth.

use super::Likelihoods;
use super::model::Observations;
use super::rows::LocalRows;
use crate::maps::dense::{DenseMap, DenseMatrix};
use crate::runtime::memory::require_memory;
use crate::runtime::threads::Workers;
use crate::simd::vector::{argsort, largest};
use crate::tolerances::{LEAST_GAP, MINOR};
use crate::{Error, Options, Result};

/// With fewer components or cells, a pass costs no more than a step on the copy.
const LEAST_WIDTH: usize = 2048;
const LEAST_CELLS: usize = 1 << 23;
/// The first copy has every so many columns. It is a prime that few grids have as a side.
const THINNING: usize = 13;
/// A later copy has the support, and one in this many of all columns.
const CANDIDATES: usize = 40;
/// A support of more than one in this many columns is not few.
const FEW: usize = 20;
/// A first gap of this many nats says that the components are too narrow to stand for one another.
const STARVED: f64 = 8.0;
const MAX_ROUNDS: usize = 12;
/// The share of the whole problem's gap to which a copy is solved, until that gap is small.
const INEXACTNESS: f64 = 0.01;

/// `None` if the problem is not of that kind.
pub fn start(
    matrix: &DenseMatrix<'_>,
    weights: &[f64],
    options: &Options<'_>,
) -> Result<Option<Vec<f64>>> {
    let (height, width) = matrix.shape;
    let room = height * width.div_ceil(THINNING).max(width / FEW + width / CANDIDATES);
    if width < LEAST_WIDTH
        || height * width < LEAST_CELLS
        || require_memory(room as f64, 1.0).is_err()
    {
        return Ok(None);
    }
    // Its pages are first touched by the workers that fill them.
    let mut copy = Restricted { matrix, weights, options, values: vec![0.0; room] };
    let lattice: Vec<usize> = (0..width).step_by(THINNING).collect();
    let Some(mut proportions) = copy.solve(&lattice, None, INEXACTNESS)? else { return Ok(None) };
    let (mut growth, workers) = (vec![0.0; width], Workers::new(options.threads, height * width));
    let mut whole =
        LocalRows::new(Box::new(DenseMap::new(matrix.view(), workers)), weights, 0.0, workers);
    for round in 0..MAX_ROUNDS {
        let mut set: Vec<usize> = (0..width).filter(|&j| proportions[j] > 0.0).collect();
        if set.len() > width / FEW {
            return Ok((round > 0).then_some(proportions));
        }
        whole.sweep(&proportions, &mut growth)?;
        let gap = largest(&growth).ln();
        if round == 0 && gap > STARVED {
            return Ok(None);
        } else if gap <= options.tolerance {
            break;
        }
        set.extend(&argsort(&growth)[width - width / CANDIDATES..]);
        set.sort_unstable();
        set.dedup();
        let is_last = gap < MINOR.max(options.tolerance / INEXACTNESS.sqrt());
        let goal = if is_last {
            LEAST_GAP.max(0.5 * options.tolerance)
        } else {
            INEXACTNESS * gap.min(1.0)
        };
        let Some(better) = copy.solve(&set, Some(&proportions), goal)? else { break };
        proportions = better;
        if is_last {
            break;
        }
    }
    Ok(Some(proportions))
}

struct Restricted<'a> {
    matrix: &'a DenseMatrix<'a>,
    weights: &'a [f64],
    options: &'a Options<'a>,
    values: Vec<f64>,
}

impl Restricted<'_> {
    /// The best proportions that use only `set`, or `None` if some row needs another component.
    fn solve(
        &mut self,
        set: &[usize],
        start: Option<&[f64]>,
        goal: f64,
    ) -> Result<Option<Vec<f64>>> {
        let (matrix, (height, width)) = (self.matrix, self.matrix.shape);
        let values = &mut self.values[..height * set.len()];
        Workers::new(self.options.threads, values.len()).fill(values, set.len(), |first, out| {
            (first..)
                .zip(out.chunks_mut(set.len()))
                .for_each(|(i, out)| matrix.gather(i, set, out));
        });
        let copy = Likelihoods::of_rows(values, set.len());
        let start: Option<Vec<f64>> = start.map(|all| set.iter().map(|&j| all[j]).collect());
        let found =
            match copy.solve(Some(self.weights), start.as_deref(), &self.options.unseen(goal)) {
                Err(Error::Invalid(_)) => return Ok(None),
                found => found?,
            };
        let mut proportions = vec![0.0; width];
        set.iter().zip(found.proportions).for_each(|(&j, found)| proportions[j] = found);
        Ok(Some(proportions))
    }
}
