//! What the operations of a map cost. A solver chooses its steps by these numbers.
//!
//! The unit is one multiply-add on a dense matrix that streams through the cache.

/// The costs of a multiply-add in a blocked matrix product, of one in a sparse product, and of an
/// exponential.
pub const BLOCKED: f64 = 0.1;
pub const SCATTERED: f64 = 4.0;
pub const EXPONENTIAL: f64 = 6.0;
/// What a pass spends on a number apart from its products, as in copying or scaling it.
pub const PER_NUMBER: f64 = 20.0;
/// A square matrix of this side always fits in memory.
pub const SMALL_GRAM: usize = 512;
/// The side of the largest square matrix beside a map that is not stored.
const LARGEST_UNSTORED_GRAM: usize = 2560;

/// The shape of a map, and estimates of the time and memory that its operations take.
#[derive(Clone, Copy)]
pub struct Costs {
    pub rows: usize,
    pub columns: usize,
    /// How many numbers a product reads or computes, and the cost of each.
    pub entries: usize,
    pub per_entry: f64,
    /// How many entries lie in the memory of this process.
    pub stored: usize,
    /// The sweeps that it takes to obtain one column for a Gram matrix.
    pub sweeps_per_column: f64,
    /// The most columns whose dense Gram matrix fits in a small multiple of the map's memory.
    pub largest_gram: usize,
    /// The least and the most that `factor_gram` can cost. Infinite if there is no such factor.
    pub factor: (f64, f64),
    /// The sweeps that it takes to find the order of elimination before the first such factor.
    pub sweeps_to_order: f64,
}

impl Costs {
    /// The costs of a matrix that stores that many entries, and has no structured factor.
    pub fn of_stored((rows, columns): (usize, usize), entries: usize) -> Self {
        Self {
            rows,
            columns,
            entries,
            per_entry: 1.0,
            stored: entries,
            sweeps_per_column: 0.0,
            largest_gram: entries.isqrt().max(SMALL_GRAM),
            factor: (f64::INFINITY, f64::INFINITY),
            sweeps_to_order: 0.0,
        }
    }

    /// The costs of a matrix that is not stored, and whose product takes as long as reading that many entries.
    pub fn of_unstored(shape: (usize, usize), entries: usize) -> Self {
        Self { stored: 0, largest_gram: LARGEST_UNSTORED_GRAM, ..Self::of_stored(shape, entries) }
    }

    /// The costs of a band. Its Gram matrix leaves out the ends of each row's window, which is
    /// taken to halve the work of window^2 for each row.
    pub fn of_band((rows, columns): (usize, usize), entries: usize) -> Self {
        let window = entries as f64 / rows as f64;
        let factor =
            0.5 * BLOCKED * (rows + columns) as f64 * window * window + PER_NUMBER * entries as f64;
        Self { factor: (factor, factor), ..Self::of_stored((rows, columns), entries) }
    }
}
