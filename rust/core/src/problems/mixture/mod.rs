//! Maximum-likelihood proportions of known components: the Kiefer-Wolfowitz NPMLE on a grid.

mod cells;
mod model;
pub mod problem;

use ndarray::Array1;

use self::cells::Cells;
pub use self::cells::{Likelihoods, Numbers, Stored};
use self::model::Likelihood;
use super::input::{distribution, starting_weights};
use crate::error::require;
use crate::kernels::sparse::Sparse;
use crate::kernels::vector::{largest, sum};
use crate::kernels::workers::Workers;
use crate::memory::require_memory;
use crate::solver::driver::run_to_own_bounds;
use crate::solver::newton::{Auto, Budgets};
use crate::{Method, Options, Report, Result};

/// A start is taken from every so many rows, if that leaves at least this many.
const THINNING: usize = 16;
const LEAST_ROWS: usize = 500;
/// About the sample's own statistical error.
const PILOT_GAP: f64 = 1e-5;

/// The maximum-likelihood proportions.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Mixture {
    /// The bounds on the mean log-likelihood, and how the run went.
    pub report: Report,
    /// One for each component. Those that the optimum does not need are zero.
    pub proportions: Array1<f64>,
}

impl Likelihoods<'_> {
    pub fn solve(
        &self,
        weights: Option<&[f64]>,
        start: Option<&[f64]>,
        options: &Options<'_>,
    ) -> Result<Mixture> {
        options.require_method(&[Method::Em, Method::Blahut])?;
        let Self { height, width, .. } = *self;
        require!(height > 0 && width > 0, "likelihoods is empty; give at least one row and column");
        let count = weights.map_or(height, <[f64]>::len);
        require!(
            count == height,
            "weights has {count} entries but likelihoods has {height} rows; give one for each row{}",
            if count == width { ". It looks transposed: each observation is a row" } else { "" }
        );
        if let Stored::Sparse(sparse) = self.stored {
            sparse.check("likelihoods")?;
            require!(
                !self.log,
                "an empty cell of a sparse matrix is a likelihood of zero; give likelihoods, not logarithms"
            );
            require_memory(self.cells() as f64, 3.0)?;
        }
        require_memory((8 * height + 60 * width) as f64, 1.0)?;
        let weights = weights.map_or_else(
            || Ok(vec![1.0 / height as f64; height]),
            |own| distribution("weights", own, None),
        )?;
        let workers = Workers::new(options.threads, self.cells());
        let cells = Cells::new(*self, &weights, workers)?;
        let offset = sum((0..cells.adjustments.len()).map(|i| weights[i] * cells.offset(i)));
        let rescaled = rescaled(&cells);
        let cells = rescaled.as_ref().map_or(cells, |sparse| Cells {
            given: Likelihoods { stored: Stored::Sparse(sparse), ..*self },
            adjustments: Vec::new(),
            tops: Vec::new(),
        });
        let is_cold = start.is_none() && options.method == Method::Auto;
        let pilot = if is_cold { pilot(&cells, &weights, options)? } else { None };
        let start = start.or(pilot.as_deref());
        let first = starting_weights(start, width, options.method)?;
        let (mut model, none) =
            (Likelihood::new(&cells, &weights, offset, options), Budgets::default());
        let mut method = Auto::new(&mut model, &none, first, start.is_some(), options)?;
        let report = run_to_own_bounds(&mut method, options)?;
        Ok(Mixture { report, proportions: model.returned.into() })
    }
}

/// A copy of a sparse matrix whose rows need scaling.
fn rescaled(cells: &Cells<'_>) -> Option<Sparse<'static>> {
    let (Stored::Sparse(sparse), false) = (cells.given.stored, cells.adjustments.is_empty()) else {
        return None;
    };
    let mut copy = Sparse::empty(sparse.width);
    cells
        .adjustments
        .iter()
        .enumerate()
        .for_each(|(i, by)| copy.push(sparse.row(i).map(|(j, value)| (j, value * by))));
    Some(copy)
}

/// The rough optimum of a sample of many rows, from which Newton's method needs few steps.
fn pilot(cells: &Cells<'_>, weights: &[f64], options: &Options<'_>) -> Result<Option<Vec<f64>>> {
    let (given, all) = (cells.given, (0..cells.given.width).collect::<Vec<_>>());
    let rows = (0..given.height).step_by(THINNING);
    let own: Vec<f64> = rows.clone().map(|i| weights[i]).collect();
    if matches!(given.stored, Stored::Sparse(_))
        || own.len() < LEAST_ROWS.max(given.width)
        || largest(&own) == 0.0
    {
        return Ok(None);
    }
    if require_memory((own.len() * given.width) as f64, 1.0).is_err() {
        return Ok(None);
    }
    let mut values = vec![0.0; own.len() * given.width];
    let workers = Workers::new(options.threads, values.len());
    workers.fill(&mut values, given.width, |first, out| {
        cells.gather(rows.clone().skip(first).take(out.len() / given.width), &all, out);
    });
    let sample = Likelihoods {
        stored: Stored::ByRows(Numbers::Double(&values)),
        height: own.len(),
        log: false,
        ..given
    };
    let mut found =
        sample.solve(Some(&own), None, &options.unseen(PILOT_GAP))?.proportions.to_vec();
    // Rows outside the sample may need components that it dropped.
    let lift = 0.3 / own.len() as f64;
    let every = given.width.div_ceil(8);
    found.iter_mut().rev().step_by(every).for_each(|weight| *weight = weight.max(lift / 8.0));
    Ok(Some(found))
}
