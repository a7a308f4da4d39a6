//! A matrix that the caller has only as its two products.

mod columns;
mod products;

use self::columns::{ColumnCache, KEPT_CELLS};
pub use self::products::{CallerProducts, Operator, probe};
use super::LinearMap;
use super::costs::Costs;
use super::sweeper::Sweeper;
use crate::Result;
use crate::runtime::threads::Workers;

/// What a sweep is taken to cost for each row and column. A clock would know better, but then results
/// would not repeat.
const COST_PER_LINE: usize = 200;
/// A sweep is two products, and a working set tries about two columns for each one that it keeps.
const SWEEPS_PER_COLUMN: f64 = 1.0;

/// An [`Operator`], with the columns that have been computed from it.
pub struct OperatorMap<'a> {
    operator: Operator<'a>,
    columns: ColumnCache,
    threads: Option<usize>,
}

impl<'a> OperatorMap<'a> {
    pub fn new(operator: Operator<'a>, threads: Option<usize>) -> Self {
        Self { operator, columns: ColumnCache::default(), threads }
    }
}

impl LinearMap for OperatorMap<'_> {
    fn costs(&self) -> Costs {
        let shape @ (rows, columns) = self.operator.shape();
        let costs = Costs::of_unstored(shape, COST_PER_LINE * (rows + columns));
        let largest_gram = costs.largest_gram.min(KEPT_CELLS / rows);
        Costs { sweeps_per_column: SWEEPS_PER_COLUMN, largest_gram, ..costs }
    }

    fn apply(&mut self, vector: &[f64], image: &mut [f64]) -> Result<()> {
        self.operator.times(vector, image)
    }

    fn apply_adjoint(&mut self, weights: &[f64], sums: &mut [f64]) -> Result<()> {
        self.operator.transposed().times(weights, sums)
    }

    fn gram(&mut self, weights: &[f64], set: &[usize], out: &mut [f64]) -> Result<()> {
        self.columns.fetch(set, self.operator, weights)?;
        // The threads of the caller's BLAS may still be spinning, so a short job is quicker alone.
        let workers = Workers::new(self.threads, set.len() * set.len() * weights.len() / 4096);
        Sweeper::new(workers).gram_by_columns((weights, set), out, |column, rows, out| {
            out.copy_from_slice(&self.columns.of(column)[rows]);
        })
    }

    fn precision(&self) -> f64 {
        self.operator.precision()
    }
}
