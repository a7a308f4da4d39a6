//! Maximum-likelihood proportions of known components: the Kiefer-Wolfowitz NPMLE on a grid.

#[allow(missing_docs, reason = "reached only through the hidden module for the bindings")]
pub mod blocks;
mod cells;
mod column_generation;
mod model;
#[allow(missing_docs, reason = "reached only through the hidden module for the bindings")]
pub mod operator;
mod pilot;
pub mod problem;
mod rows;

use ndarray::Array1;

use self::cells::Cells;
pub use self::cells::{Likelihoods, Numbers, Stored};
use self::model::{Likelihood, Observations};
use self::rows::StoredRows;
use super::input::{distribution, starting_weights};
use crate::error::require;
use crate::runtime::memory::require_memory;
use crate::runtime::threads::Workers;
use crate::solver::driver::run_to_own_bounds;
use crate::solver::simplex::{Auto, Budgets};
use crate::{Method, Options, Report, Result};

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
            let mut rows = StoredRows::new(cells, weights, options);
            let found = if start.is_some() || options.method != Method::Auto {
                None
            } else if let Some(found) =
                column_generation::start(cells, weights, &mut rows, options)?
            {
                Some(("column-generation", found))
            } else {
                pilot::pilot(cells, weights, options)?.map(|found| ("pilot", found))
            };
            let (kind, found) = found.unzip();
            maximise((&mut rows, offset), (start.or(found.as_deref()), kind), options)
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

/// The mean log-likelihood is `offset` more than that of the observations. A start that the library
/// found comes with its name in the route.
fn maximise(
    (observations, offset): (&mut dyn Observations, f64),
    (start, start_kind): (Option<&[f64]>, Option<&'static str>),
    options: &Options<'_>,
) -> Result<Mixture> {
    let first = starting_weights(start, observations.workload().symbols, options.method)?;
    let (mut model, none) =
        (Likelihood::new(observations, offset, options.tolerance), Budgets::default());
    let mut method = Auto::new(&mut model, &none, first, start.is_some(), options)?;
    let report = run_to_own_bounds(&mut method, options)?.preceded_by(start_kind);
    Ok(Mixture { report, proportions: model.returned.into() })
}
