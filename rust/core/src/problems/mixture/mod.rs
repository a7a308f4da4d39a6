//! Maximum-likelihood proportions of known components: the Kiefer-Wolfowitz NPMLE on a grid.

#[allow(missing_docs, reason = "reached only through the hidden module for the bindings")]
pub mod blocks;
mod cells;
mod model;
#[allow(missing_docs, reason = "reached only through the hidden module for the bindings")]
pub mod operator;
pub mod problem;
mod rows;

use ndarray::Array1;

use self::cells::Cells;
pub use self::cells::{Likelihoods, Numbers, Stored};
use self::model::{Likelihood, Observations};
use self::rows::StoredRows;
use super::input::{distribution, starting_weights};
use crate::error::require;
use crate::kernels::vector::largest;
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
        self.check_layout()?;
        let weights = row_weights((self.height, self.width), weights)?;
        let cells = Cells::new(*self, &weights, Workers::new(options.threads, self.cells()))?;
        let offset = cells.offset(&weights);
        cells.ready_for_sweeps(&weights, |cells, weights| {
            let is_cold = start.is_none() && options.method == Method::Auto;
            let pilot = if is_cold { pilot(cells, weights, options)? } else { None };
            let mut rows = StoredRows::new(cells, weights, options);
            maximise((&mut rows, offset), start.or(pilot.as_deref()), options)
        })
    }

    fn check_layout(&self) -> Result<()> {
        let Stored::Sparse(sparse) = self.stored else { return Ok(()) };
        sparse.check("likelihoods")?;
        require!(
            !self.log,
            "an empty cell of a sparse matrix is a likelihood of zero; give likelihoods, not logarithms"
        );
        require_memory(self.cells() as f64, 5.0)
    }
}

/// Checks the shape, and returns the observations' weights as a distribution.
pub fn row_weights((height, width): (usize, usize), weights: Option<&[f64]>) -> Result<Vec<f64>> {
    require!(height > 0 && width > 0, "likelihoods is empty; give at least one row and column");
    let count = weights.map_or(height, <[f64]>::len);
    require!(
        count == height,
        "weights has {count} entries but likelihoods has {height} rows; give one for each row{}",
        if count == width { ". It looks transposed: each observation is a row" } else { "" }
    );
    require_memory((8 * height + 60 * width) as f64, 1.0)?;
    weights.map_or_else(
        || Ok(vec![1.0 / height as f64; height]),
        |own| distribution("weights", own, None),
    )
}

/// The mean log-likelihood is `offset` more than that of the observations.
fn maximise(
    (observations, offset): (&mut dyn Observations, f64),
    start: Option<&[f64]>,
    options: &Options<'_>,
) -> Result<Mixture> {
    let first = starting_weights(start, observations.workload().symbols, options.method)?;
    let (mut model, none) =
        (Likelihood::new(observations, offset, options.tolerance), Budgets::default());
    let mut method = Auto::new(&mut model, &none, first, start.is_some(), options)?;
    let report = run_to_own_bounds(&mut method, options)?;
    Ok(Mixture { report, proportions: model.returned.into() })
}

/// Whether a sample of so many rows is worth solving first.
fn is_enough_for_pilot(rows: usize, components: usize) -> bool {
    rows >= LEAST_ROWS.max(components)
}

/// A start from the optimum of a sample, which may have dropped components that other rows need.
fn lifted(found: Mixture, rows: usize) -> Vec<f64> {
    let (mut found, lift) = (found.proportions.to_vec(), 0.3 / rows as f64);
    let every = found.len().div_ceil(8);
    found.iter_mut().rev().step_by(every).for_each(|weight| *weight = weight.max(lift / 8.0));
    found
}

/// The rough optimum of a sample of many rows, from which Newton's method needs few steps.
fn pilot(cells: &Cells<'_>, weights: &[f64], options: &Options<'_>) -> Result<Option<Vec<f64>>> {
    let (given, all) = (cells.given, (0..cells.given.width).collect::<Vec<_>>());
    let rows = (0..given.height).step_by(THINNING);
    let own: Vec<f64> = rows.clone().map(|i| weights[i]).collect();
    if matches!(given.stored, Stored::Sparse(_))
        || !is_enough_for_pilot(own.len(), given.width)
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
    Ok(Some(lifted(sample.solve(Some(&own), None, &options.unseen(PILOT_GAP))?, own.len())))
}
