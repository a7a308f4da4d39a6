//! A start by column generation, for many components of which few are needed, as on a grid in the
//! plane.
//!
//! Newton's method would read the whole matrix at each step. Here the steps are taken on a copy of
//! a few columns. A pass over the whole matrix only chooses the columns to add, which are those
//! with the largest gradient.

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
/// The first copy has one column in this many. It is a prime, so that it rarely divides the side of
/// a grid.
const THINNING: usize = 13;
/// A later copy has the support, and one in this many of all columns.
const CANDIDATES: usize = 40;
/// The method stops once the support has more than one in this many columns.
const FEW: usize = 20;
/// A first gap above this many nats shows that the components are too narrow for a subset of them
/// to explain the data.
const MAX_FIRST_GAP: f64 = 8.0;
const MAX_ROUNDS: usize = 12;
/// A copy is solved to this fraction of the whole problem's gap, until that gap is small.
const INEXACTNESS: f64 = 0.01;

/// Returns nearly optimal proportions, or `None` if the method does not suit the problem.
pub fn start(
    matrix: &DenseMatrix<'_>,
    weights: &[f64],
    options: &Options<'_>,
) -> Result<Option<Vec<f64>>> {
    let (height, width) = matrix.shape;
    let capacity = height * width.div_ceil(THINNING).max(width / FEW + width / CANDIDATES);
    if width < LEAST_WIDTH
        || height * width < LEAST_CELLS
        || require_memory(capacity as f64, 1.0).is_err()
    {
        return Ok(None);
    }
    // One buffer serves all rounds. Its pages are first touched by the workers that fill them.
    let mut buffer = vec![0.0; capacity];
    // The best proportions that use only `set`, or `None` if some row needs another component.
    let mut solve_on = |set: &[usize], start: Option<&[f64]>, tolerance: f64| {
        let buffer = &mut buffer[..height * set.len()];
        let copy = Likelihoods::of_part(matrix, 1, set, buffer, options.threads);
        let start: Option<Vec<f64>> = start.map(|all| set.iter().map(|&j| all[j]).collect());
        let found = match copy.solve(
            Some(weights),
            start.as_deref(),
            &options.for_inner_solve(tolerance),
        ) {
            Err(Error::Invalid(_)) => return Ok(None),
            found => found?,
        };
        let mut proportions = vec![0.0; width];
        set.iter().zip(found.proportions).for_each(|(&j, found)| proportions[j] = found);
        Ok::<_, Error>(Some(proportions))
    };
    let lattice: Vec<usize> = (0..width).step_by(THINNING).collect();
    let Some(mut proportions) = solve_on(&lattice, None, INEXACTNESS)? else { return Ok(None) };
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
        if round == 0 && gap > MAX_FIRST_GAP {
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
        let Some(better) = solve_on(&set, Some(&proportions), goal)? else { break };
        proportions = better;
        if is_last {
            break;
        }
    }
    Ok(Some(proportions))
}
