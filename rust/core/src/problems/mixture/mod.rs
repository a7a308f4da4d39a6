//! Maximum-likelihood proportions of known components: the Kiefer-Wolfowitz NPMLE on a grid.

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
use crate::solver::driver::run_to_own_bounds;
use crate::solver::simplex::{Auto, Budgets};
use crate::{Method, Options, Report, Result};

/// The vectors of this many components stay in the nearest cache, in any order of the rows.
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
                places
                    .into_iter()
                    .zip(weights.clone())
                    .for_each(|(place, weight)| weights[place] = weight);
            }
            StoredMatrix::Dense(dense) if start.is_none() && options.method == Method::Auto => {
                found = match column_generation::start(dense, &weights, options)? {
                    Some(proportions) => Some(("column-generation", proportions)),
                    None => pilot::pilot(dense, &weights, options)?
                        .map(|proportions| ("pilot", proportions)),
                };
            }
            _ => {}
        }
        let (mut rows, (kind, found)) =
            (LocalRows::of_stored(scaled, &weights, options.threads), found.unzip());
        maximise((&mut rows, offset), (start.or(found.as_deref()), kind), options)
    }

    /// Doubles that lie row after row.
    pub(crate) fn of_rows(values: &[f64], width: usize) -> Likelihoods<'_> {
        let matrix =
            StoredMatrix::Dense(DenseMatrix::of_rows(values, (values.len() / width, width)));
        Likelihoods { matrix, log: false }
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

/// The mean log-likelihood is `offset` more than that of the observations. A start that the library
/// found comes with its name in the route.
fn maximise(
    (observations, offset): (&mut dyn Observations, f64),
    (start, start_kind): (Option<&[f64]>, Option<&'static str>),
    options: &Options<'_>,
) -> Result<Mixture> {
    let first = starting_weights(start, observations.costs().columns, options.method)?;
    let (mut model, none) =
        (MeanLogLikelihood::new(observations, offset, options.tolerance), Budgets::default());
    let mut method = Auto::new(&mut model, &none, first, start.is_some(), options)?;
    let report = run_to_own_bounds(&mut method, options)?.preceded_by(start_kind);
    Ok(Mixture { report, proportions: model.returned.into() })
}
