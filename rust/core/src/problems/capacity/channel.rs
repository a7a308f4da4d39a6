//! A checked channel, dense or sparse. Its rows are scaled on the fly, so it is not copied.

use std::borrow::Cow;

use super::Channel;
use crate::error::{require, shown};
use crate::linalg::sparse::Sparse;
use crate::problems::input::{TYPED_SUM, least_weight, row_major};
use crate::runtime::interrupt::checkpoint;
use crate::runtime::memory::require_memory;
use crate::runtime::threads::{PartialSums, Workers};
use crate::simd::products::{Dense, Fused, Rows};
use crate::simd::vector::{MassSummary, binary_scale, largest, mass_summary, normalise, sum};
use crate::tolerances::NEGLIGIBLE;
use crate::{Error, Result};

/// From this share of entries that are not zero on, dense products are the quicker.
const DENSE_FROM: f64 = 0.2;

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

    fn fused(&self, pass: Fused<'_, impl Fn(usize, f64) -> f64>) {
        either!(self, fused(pass));
    }
}

impl<'a> Storage<'a> {
    fn new(channel: &Channel<'a>) -> Result<(Self, usize, usize)> {
        match *channel {
            Channel::Dense(matrix) => {
                require_memory(matrix.len() as f64, 0.0)?;
                let (inputs, outputs) = matrix.dim();
                Ok((Self::Dense(row_major(&matrix)?, outputs), inputs, outputs))
            }
            Channel::Sparse { row_starts, columns, values, outputs } => {
                let sparse = Sparse::borrowed(row_starts, columns, values, outputs);
                sparse.check("channel")?;
                Ok((Self::quickest(sparse)?, row_starts.len() - 1, outputs))
            }
        }
    }

    /// Without its stored zeros, or dense where that is quicker.
    fn quickest(sparse: Sparse<'a>) -> Result<Self> {
        let (height, width) = (sparse.height(), sparse.width);
        let filled = sparse.values.iter().filter(|value| **value != 0.0).count();
        let cells = height as f64 * width as f64;
        if sparse.values.len() as f64 == cells && filled as f64 > DENSE_FROM * cells {
            return Ok(Self::Dense(sparse.values, width));
        }
        if filled as f64 > DENSE_FROM * cells && require_memory(cells, 1.0).is_ok() {
            let mut values = vec![0.0; height * width];
            for (x, out) in values.chunks_mut(width).enumerate() {
                sparse.row(x).for_each(|(y, value)| out[y] = value);
            }
            return Ok(Self::Dense(values.into(), width));
        }
        if filled == sparse.values.len() {
            return Ok(Self::Sparse(sparse));
        }
        require_memory(filled as f64, 3.0)?;
        let mut compact = Sparse::empty(width);
        (0..height).for_each(|x| compact.push(sparse.row(x).filter(|(_, value)| *value != 0.0)));
        Ok(Self::Sparse(compact))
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
    pub fn new(channel: &Channel<'a>, normalize: bool, threads: Option<usize>) -> Result<Self> {
        let (storage, inputs, outputs) = Storage::new(channel)?;
        require!(inputs > 0 && outputs > 0, "channel is empty; give at least one row and column");
        let matrix = Self::surveyed(storage, inputs, outputs, threads)?;
        if matrix.scales.iter().all(|scale| *scale > 0.0) {
            return Ok(matrix);
        }
        Self::surveyed(matrix.repaired(normalize)?, inputs, outputs, threads)
    }

    /// A row that is not a distribution as it stands gets a scale of zero.
    fn surveyed(
        storage: Storage<'a>,
        inputs: usize,
        outputs: usize,
        threads: Option<usize>,
    ) -> Result<Self> {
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
                        let MassSummary { sum, smallest, smallest_positive, negentropy } =
                            mass_summary(storage.stored(first + k));
                        let valid = smallest >= 0.0 && (sum - 1.0).abs() <= TYPED_SUM;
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
        if matrix.scales.contains(&0.0) {
            return Ok(matrix);
        }
        // Products of entries this small are subnormal, and slow; a copy without them is not.
        if least.iter().any(|least| *least < NEGLIGIBLE) {
            require_memory(matrix.storage.values().len() as f64, 1.0)?;
            let (Storage::Dense(values, _) | Storage::Sparse(Sparse { values, .. })) =
                &mut matrix.storage;
            let mut copy = Vec::with_capacity(values.len());
            for part in values.chunks(1 << 16) {
                copy.extend(part.iter().map(|&value| if value < NEGLIGIBLE { 0.0 } else { value }));
                checkpoint(8 * part.len());
            }
            *values = copy.into();
        }
        Ok(matrix)
    }

    /// A copy whose rows are distributions, from percentages or, with `normalize`, from any weights.
    fn repaired(mut self, normalize: bool) -> Result<Storage<'a>> {
        let is_percent = |row: usize| {
            (sum(self.storage.stored(row).iter().copied()) / 100.0 - 1.0).abs() <= TYPED_SUM
        };
        let percentages = (0..self.inputs).filter(|&row| is_percent(row)).count();
        let unit = if 2 * percentages > self.inputs { 100.0 } else { 1.0 };
        require_memory(self.storage.values().len() as f64, 1.0)?;
        let mut repaired = Vec::with_capacity(self.storage.values().len());
        for row in 0..self.inputs {
            let stored = self.storage.stored(row);
            let least = least_weight(largest(stored) / unit) * unit;
            if let Some(place) =
                stored.iter().position(|value| !(*value >= least && value.is_finite()))
            {
                return Err(self.bad_cell(row, place));
            }
            let (start, shrink) = (repaired.len(), binary_scale(largest(stored)));
            repaired.extend(stored.iter().map(|value| value.max(0.0) * shrink));
            let total = normalise(&mut repaired[start..]) / shrink;
            require!(
                total > 0.0 || !normalize,
                "row {row} of channel is all zero; drop that input"
            );
            if !normalize && (total / unit - 1.0).abs() > TYPED_SUM {
                return Err(self.bad_sum(row, total, unit));
            }
        }
        let (Storage::Dense(values, _) | Storage::Sparse(Sparse { values, .. })) =
            &mut self.storage;
        *values = repaired.into();
        Ok(self.storage)
    }

    fn bad_cell(&self, row: usize, place: usize) -> Error {
        let column = match &self.storage {
            Storage::Dense(..) => place,
            Storage::Sparse(sparse) => sparse.columns[sparse.starts[row] + place] as usize,
        };
        Error::Invalid(format!(
            "channel[{row}, {column}] is {}; give probabilities that are finite and not negative",
            self.storage.stored(row)[place]
        ))
    }

    fn bad_sum(&self, row: usize, total: f64, unit: f64) -> Error {
        let mut columns = vec![0.0; self.outputs];
        self.storage.combine(0, &vec![1.0; self.inputs], &mut columns);
        let all_sum_to =
            |unit: &f64| columns.iter().all(|sum| (sum / unit - 1.0).abs() <= TYPED_SUM);
        let remedy = match [1.0, 100.0].into_iter().find(all_sum_to) {
            Some(unit) => format!(
                "its columns sum to {unit}, so transpose it: channel[x, y] is W(y|x). If the rows are counts, give normalize=True"
            ),
            None => {
                "each row must be a distribution W(.|x). For counts, give normalize=True".into()
            }
        };
        Error::Invalid(format!(
            "row {row} of channel sums to {}, not {unit}; {remedy}",
            shown(total)
        ))
    }
}
