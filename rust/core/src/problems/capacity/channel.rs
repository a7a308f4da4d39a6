//! Checks a channel that is given as an array, and computes its rows' sums and entropies.
//!
//! Rows that nearly sum to one are scaled within each product, so such a channel is not copied.

use super::Channel;
use crate::error::{require, shown};
use crate::linalg::sparse::Sparse;
use crate::maps::dense::DenseMatrix;
use crate::maps::stored::StoredMatrix;
use crate::problems::input::{TYPED_SUM, least_weight, row_major};
use crate::runtime::interrupt::checkpoint;
use crate::runtime::memory::require_memory;
use crate::runtime::threads::{PartialSums, Workers};
use crate::simd::vector::{
    MassSummary, binary_scale, largest, mass_summary, normalise, smallest, sum,
};
use crate::tolerances::NEGLIGIBLE;
use crate::{Error, Result};

/// What the mutual information needs to know of a channel W, besides its products.
pub struct RowSummary {
    /// One over each row's sum.
    pub scales: Vec<f64>,
    /// The sum of W log W over each scaled row.
    pub negentropies: Vec<f64>,
    /// The sum of the scaled rows.
    pub column_sums: Vec<f64>,
}

/// Checks the channel. Returns its matrix, whose rows are distributions once they are scaled, their
/// summary, and the threads for products with it.
pub fn checked<'a>(
    channel: &Channel<'a>,
    normalize: bool,
    threads: Option<usize>,
) -> Result<(StoredMatrix<'a>, RowSummary, Workers)> {
    let mut matrix = match *channel {
        Channel::Dense(matrix) => {
            require_memory(matrix.len() as f64, 0.0)?;
            StoredMatrix::Dense(DenseMatrix::of_rows(row_major(&matrix)?, matrix.dim()))
        }
        Channel::Sparse { row_starts, columns, values, outputs } => {
            let sparse = Sparse::borrowed(row_starts, columns, values, outputs);
            sparse.check("channel")?;
            StoredMatrix::quickest(sparse)?
        }
    };
    let ((inputs, outputs), workers) = (matrix.shape(), Workers::new(threads, matrix.count()));
    require!(inputs > 0 && outputs > 0, "channel is empty; give at least one row and column");
    require_memory(inputs.max(outputs) as f64, 24.0 + workers.count() as f64)?;
    let (mut summary, mut least_entry) = summarise(&matrix, workers);
    if summary.scales.contains(&0.0) {
        matrix = normalised(matrix, normalize)?;
        (summary, least_entry) = summarise(&matrix, workers);
    }
    // Products of entries this small are subnormal and slow, so such entries are dropped from a
    // copy.
    if least_entry < NEGLIGIBLE {
        require_memory(matrix.count() as f64, 1.0)?;
        let (mut copy, mut buffer) = (Vec::with_capacity(matrix.count()), Vec::new());
        for x in 0..inputs {
            let row = matrix.row(x, &mut buffer);
            copy.extend(row.iter().map(|&entry| if entry < NEGLIGIBLE { 0.0 } else { entry }));
            checkpoint(8 * row.len());
        }
        matrix = matrix.with_numbers(copy);
    }
    Ok((matrix, summary, workers))
}

/// Returns the summary and the least positive entry. A row that is not nearly a distribution gets a
/// scale of zero.
fn summarise(matrix: &StoredMatrix<'_>, workers: Workers) -> (RowSummary, f64) {
    let (inputs, outputs) = matrix.shape();
    let (mut scales, mut negentropies) = (vec![0.0; inputs], vec![0.0; inputs]);
    let (mut sums, mut least) = (PartialSums::new(workers, outputs), vec![1.0; workers.count()]);
    let chunk_length = workers.share(inputs);
    let chunks = scales.chunks_mut(chunk_length).zip(negentropies.chunks_mut(chunk_length));
    let tasks = (0..).step_by(chunk_length).zip(chunks).zip(sums.cleared().zip(&mut least));
    workers.run(tasks, |((first, (scales, negentropies)), (sums, least))| {
        let mut buffer = Vec::new();
        for (x, (scale, out)) in (first..).zip(scales.iter_mut().zip(negentropies)) {
            let row = matrix.row(x, &mut buffer);
            let MassSummary { sum, smallest, smallest_positive, negentropy } = mass_summary(row);
            let is_distribution = smallest >= 0.0 && (sum - 1.0).abs() <= TYPED_SUM;
            *scale = if is_distribution { 1.0 / sum } else { 0.0 };
            *out = negentropy * *scale - if sum == 1.0 { 0.0 } else { sum.ln() };
            *least = smallest_positive.min(*least);
            matrix.add_row((x, row), *scale, sums);
        }
    });
    (RowSummary { scales, negentropies, column_sums: sums.total().to_vec() }, smallest(&least))
}

/// A copy whose rows are distributions, from percentages or, with `normalize`, from any weights.
fn normalised(matrix: StoredMatrix<'_>, normalize: bool) -> Result<StoredMatrix<'_>> {
    let (inputs, mut buffer) = (matrix.shape().0, Vec::new());
    let is_percent = |&x: &usize| {
        (sum(matrix.row(x, &mut buffer).iter().copied()) / 100.0 - 1.0).abs() <= TYPED_SUM
    };
    // The sum that each row should have: 100 if most rows are percentages.
    let whole = if 2 * (0..inputs).filter(is_percent).count() > inputs { 100.0 } else { 1.0 };
    require_memory(matrix.count() as f64, 1.0)?;
    let mut copy = Vec::with_capacity(matrix.count());
    for x in 0..inputs {
        let row = matrix.row(x, &mut buffer);
        let least = least_weight(largest(row) / whole) * whole;
        if let Some(place) = row.iter().position(|entry| !(*entry >= least && entry.is_finite())) {
            let (y, entry) = matrix.numbers_of(x)[place];
            return Err(Error::Invalid(format!(
                "channel[{x}, {y}] is {entry}; give probabilities that are finite and not negative"
            )));
        }
        let (start, shrink) = (copy.len(), binary_scale(largest(row)));
        copy.extend(row.iter().map(|entry| entry.max(0.0) * shrink));
        let total = normalise(&mut copy[start..]) / shrink;
        require!(total > 0.0 || !normalize, "row {x} of channel is all zero; drop that input");
        require!(
            normalize || (total / whole - 1.0).abs() <= TYPED_SUM,
            "row {x} of channel sums to {}, not {whole}; {}",
            shown(total),
            remedy_for_sums(&matrix)
        );
    }
    Ok(matrix.with_numbers(copy))
}

/// The advice for a channel with a wrong row sum. It may be transposed.
fn remedy_for_sums(matrix: &StoredMatrix<'_>) -> String {
    let (mut columns, mut buffer) = (vec![0.0; matrix.shape().1], Vec::new());
    (0..matrix.shape().0)
        .for_each(|x| matrix.add_row((x, matrix.row(x, &mut buffer)), 1.0, &mut columns));
    let all_sum_to = |whole: &f64| columns.iter().all(|sum| (sum / whole - 1.0).abs() <= TYPED_SUM);
    match [1.0, 100.0].into_iter().find(all_sum_to) {
        Some(whole) => format!(
            "its columns sum to {whole}, so transpose it: channel[x, y] is W(y|x). If the rows are counts, give normalize=True"
        ),
        None => "each row must be a distribution W(.|x). For counts, give normalize=True".into(),
    }
}
