//! A checked channel, dense or sparse. Its rows are scaled on the fly, so it is not copied.

use std::borrow::Cow;

use super::Channel;
use crate::error::{require, shown};
use crate::kernels::NEGLIGIBLE;
use crate::kernels::sparse::Sparse;
use crate::kernels::sweep::{Dense, Rows};
use crate::kernels::vector::{Survey, survey};
use crate::kernels::workers::{PartialSums, Workers};
use crate::memory::require_memory;
use crate::problems::input::row_major;
use crate::{Error, Result};

/// How far from one a row's sum may be, as when people type 0.33 three times.
const ROW_SUM_TOLERANCE: f64 = 0.02 + 1e-9;

pub enum Storage<'a> {
    Dense(Cow<'a, [f64]>, usize),
    Sparse(Sparse<'a>),
}

/// Calls a method of [`Rows`] on either kind of storage.
macro_rules! either {
    ($storage:expr, $($call:tt)+) => {
        match $storage {
            Storage::Dense(values, width) => Dense { values, width: *width }.$($call)+,
            Storage::Sparse(sparse) => sparse.$($call)+,
        }
    };
}

impl Rows for Storage<'_> {
    fn products(&self, first: usize, vector: &[f64], dots: &mut [f64]) {
        either!(self, products(first, vector, dots));
    }

    fn combine(&self, first: usize, weights: &[f64], sums: &mut [f64]) {
        either!(self, combine(first, weights, sums));
    }

    fn fused(
        &self,
        first: usize,
        vector: &[f64],
        weight: impl Fn(usize, f64) -> f64,
        dots: &mut [f64],
        sums: &mut [f64],
    ) {
        either!(self, fused(first, vector, weight, dots, sums));
    }
}

impl<'a> Storage<'a> {
    fn new(channel: &Channel<'a>) -> Result<(Self, usize, usize)> {
        match *channel {
            Channel::Dense(matrix) => {
                require_memory(matrix.len() as f64, 0.0)?;
                Ok((
                    Self::Dense(row_major(&matrix)?, matrix.ncols()),
                    matrix.nrows(),
                    matrix.ncols(),
                ))
            }
            Channel::Sparse { row_starts, columns, values, outputs } => {
                let sparse = Sparse {
                    starts: row_starts.into(),
                    columns: columns.into(),
                    values: values.into(),
                    width: outputs,
                };
                require!(
                    sparse.is_valid(),
                    "channel is not a valid sparse matrix; each row's columns must rise and lie in range"
                );
                Ok((Self::Sparse(sparse), row_starts.len() - 1, outputs))
            }
        }
    }

    pub fn values(&self) -> &[f64] {
        match self {
            Self::Dense(values, _) => values,
            Self::Sparse(sparse) => &sparse.values,
        }
    }

    /// The entries that one row stores.
    pub fn stored(&self, row: usize) -> &[f64] {
        match self {
            Self::Dense(values, width) => &values[row * width..][..*width],
            Self::Sparse(sparse) => sparse.stored(row),
        }
    }
}

pub struct Matrix<'a> {
    pub storage: Storage<'a>,
    pub inputs: usize,
    pub outputs: usize,
    /// One over each row's sum.
    pub scales: Vec<f64>,
    /// The sum of W log W over each scaled row.
    pub negentropies: Vec<f64>,
    /// The sum of the scaled rows.
    pub column_sums: Vec<f64>,
    pub workers: Workers,
}

impl<'a> Matrix<'a> {
    pub fn new(channel: &Channel<'a>, threads: Option<usize>) -> Result<Self> {
        let (storage, inputs, outputs) = Storage::new(channel)?;
        require!(inputs > 0 && outputs > 0, "channel is empty; give at least one row and column");
        let workers = Workers::new(threads, storage.values().len());
        require_memory(inputs.max(outputs) as f64, 24.0 + workers.count() as f64)?;
        let (mut scales, mut negentropies) = (vec![0.0; inputs], vec![0.0; inputs]);
        let (mut sums, mut least) =
            (PartialSums::new(workers, outputs), vec![1.0; workers.count()]);
        let share = workers.share(inputs);
        let rows = scales.chunks_mut(share).zip(negentropies.chunks_mut(share));
        workers.run(
            rows.zip(sums.cleared().zip(&mut least)).enumerate(),
            |(part, ((scales, negentropies), (sums, least)))| {
                // Four rows at a time, added up while they are still in the cache.
                for (block, (scales, negentropies)) in
                    scales.chunks_mut(4).zip(negentropies.chunks_mut(4)).enumerate()
                {
                    let first = part * share + 4 * block;
                    for k in 0..scales.len() {
                        let Survey { sum, smallest, smallest_positive, negentropy } =
                            survey(storage.stored(first + k));
                        let valid = smallest >= 0.0 && (sum - 1.0).abs() <= ROW_SUM_TOLERANCE;
                        scales[k] = if valid { 1.0 / sum } else { 0.0 };
                        negentropies[k] =
                            negentropy * scales[k] - if sum == 1.0 { 0.0 } else { sum.ln() };
                        *least = smallest_positive.min(*least);
                    }
                    storage.combine(first, scales, sums);
                }
            },
        );
        let column_sums = sums.total().to_vec();
        let mut matrix =
            Self { storage, inputs, outputs, scales, negentropies, column_sums, workers };
        if let Some(row) = matrix.scales.iter().position(|scale| *scale == 0.0) {
            return Err(matrix.bad_row(row));
        }
        // Products of entries this small are subnormal, and slow; a copy without them is not.
        if least.iter().any(|least| *least < NEGLIGIBLE) {
            require_memory(matrix.storage.values().len() as f64, 1.0)?;
            let (Storage::Dense(values, _) | Storage::Sparse(Sparse { values, .. })) =
                &mut matrix.storage;
            *values =
                values.iter().map(|&value| if value < NEGLIGIBLE { 0.0 } else { value }).collect();
        }
        Ok(matrix)
    }

    fn bad_row(&self, row: usize) -> Error {
        let stored = self.storage.stored(row);
        if let Some(place) = stored.iter().position(|value| !(*value >= 0.0 && value.is_finite())) {
            let column = match &self.storage {
                Storage::Dense(..) => place,
                Storage::Sparse(sparse) => sparse.columns[sparse.starts[row] + place] as usize,
            };
            return Error::Invalid(format!(
                "channel[{row}, {column}] is {}; give probabilities that are finite and not negative",
                stored[place]
            ));
        }
        let mut columns = vec![0.0; self.outputs];
        self.storage.combine(0, &vec![1.0; self.inputs], &mut columns);
        let remedy = if columns.iter().all(|sum| (sum - 1.0).abs() <= ROW_SUM_TOLERANCE) {
            "its columns sum to 1, so transpose it: channel[x, y] is W(y|x)"
        } else {
            "each row must be a distribution W(.|x), so divide it by its sum"
        };
        let sum = shown(stored.iter().sum());
        Error::Invalid(format!("row {row} of channel sums to {sum}, not 1; {remedy}"))
    }
}
