//! Maximum-likelihood proportions of known components: the Kiefer-Wolfowitz NPMLE on a grid.
//!
//! L(i, j) is the likelihood of observation i under component j, and w are the weights of the
//! observations. The proportions x maximise sum w log z, where z = L x. The gradient c = L'(w / z)
//! is called the growth, because EM multiplies x by it. The optimum is at most log max c above the
//! value.
//!
//! The simplex solver maximises [`model`]. The likelihoods are an array ([`rows`]), a pair of
//! products ([`operator`]) or blocks in other processes ([`blocks`]).

#[allow(missing_docs, reason = "reached only through the hidden module for the bindings")]
pub mod blocks;
mod column_generation;
mod model;
#[allow(missing_docs, reason = "reached only through the hidden module for the bindings")]
pub mod operator;
mod pilot;
pub mod problem;
mod rows;
#[allow(missing_docs, reason = "reached only through the hidden module for the bindings")]
mod scaling;

use ndarray::Array1;

use self::model::{MeanLogLikelihood, Observations};
use self::rows::LocalRows;
pub use self::scaling::Likelihoods;
use super::input::{distribution, starting_weights};
use crate::error::require;
use crate::linalg::locality::sorted_rows;
use crate::maps::dense::DenseMatrix;
use crate::maps::stored::StoredMatrix;
use crate::runtime::memory::require_memory;
use crate::runtime::threads::Workers;
use crate::solver::driver::run_with_final_bounds;
use crate::solver::simplex::{Auto, Budgets};
use crate::{Method, Options, Report, Result};

/// Vectors of up to this many components fit in the first-level cache. With more, the rows of a
/// sparse matrix are sorted so that neighbouring rows read nearby entries.
const CACHED_COLUMNS: usize = 2048;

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
    /// Maximises the mean log-likelihood. Without a `start`, a large dense problem gets one from a
    /// part of its matrix.
    pub fn solve(
        &self,
        weights: Option<&[f64]>,
        start: Option<&[f64]>,
        options: &Options<'_>,
    ) -> Result<Mixture> {
        options.require_method(&[Method::Em, Method::Blahut])?;
        let mut weights = row_weights(self.matrix.shape(), weights)?;
        let mut scaled = self.scaled(self.checked_tops(&weights, 0, options.threads)?, &weights);
        let (offset, mut found) = (scaled.offset, None);
        match &mut scaled.matrix {
            StoredMatrix::Sparse(sparse) if sparse.width > CACHED_COLUMNS => {
                let places;
                (*sparse, places) = sorted_rows(sparse);
                for (place, weight) in places.into_iter().zip(weights.clone()) {
                    weights[place] = weight;
                }
            }
            StoredMatrix::Dense(dense) if start.is_none() && options.method == Method::Auto => {
                found = match column_generation::start(dense, &weights, options)? {
                    Some(proportions) => Some(("column-generation", proportions)),
                    None => pilot::start(dense, &weights, options)?.map(|found| ("pilot", found)),
                };
            }
            _ => {}
        }
        let mut rows = LocalRows::of_stored(scaled, &weights, options.threads);
        let (kind, found) = found.unzip();
        maximise(&mut rows, offset, start.or(found.as_deref()), kind, options)
    }

    /// Borrows likelihoods in row-major order.
    pub(crate) fn of_rows(values: &[f64], width: usize) -> Likelihoods<'_> {
        let matrix =
            StoredMatrix::Dense(DenseMatrix::of_rows(values, (values.len() / width, width)));
        Likelihoods { matrix, log: false }
    }

    /// Copies these `columns` of every `row_step`-th row of `matrix` to `buffer`, whose length sets the
    /// number of rows.
    fn of_part<'b>(
        matrix: &DenseMatrix<'_>,
        row_step: usize,
        columns: &[usize],
        buffer: &'b mut [f64],
        threads: Option<usize>,
    ) -> Likelihoods<'b> {
        Workers::new(threads, buffer.len()).fill(buffer, columns.len(), |first, rows| {
            for (i, row) in (first..).zip(rows.chunks_mut(columns.len())) {
                matrix.gather(i * row_step, columns, row);
            }
        });
        Self::of_rows(buffer, columns.len())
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
        |given| distribution("weights", given, None),
    )
}

/// Runs the solver. `offset` is added to the mean log-likelihood of `observations`, to undo the
/// scaling of the rows. `start_kind` names a start that the library found, for the report's route.
fn maximise(
    observations: &mut dyn Observations,
    offset: f64,
    start: Option<&[f64]>,
    start_kind: Option<&'static str>,
    options: &Options<'_>,
) -> Result<Mixture> {
    let first = starting_weights(start, observations.costs().columns, options.method)?;
    let mut model = MeanLogLikelihood::new(observations, offset, options.tolerance);
    let none = Budgets::default();
    let mut method = Auto::new(&mut model, &none, first, start.is_some(), options)?;
    let report = run_with_final_bounds(&mut method, options)?.preceded_by(start_kind);
    Ok(Mixture { report, proportions: model.returned.into() })
}
