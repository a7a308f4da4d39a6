//! A wide Gaussian kernel on a fine axis, as a product of two thin matrices.
//!
//! exp(-s (x - y)^2) is the convolution of two Gaussians of slope 2s. The trapezoidal rule on even nodes
//! gives that integral with a relative error of 2 exp(-pi^2 / (4 s h^2)) for a spacing h, whatever x
//! and y are. All terms are positive, so small sums stay as accurate as large ones.

use std::f64::consts::PI;

use crate::simd::vector::exp_shifted;

/// The rule's relative error and the tails beyond the nodes are both of the order of
/// exp(-ACCURACY), which is 3e-17.
const ACCURACY: f64 = 38.0;

/// The kernel as `rows * columns'`. Both matrices have one row for each level of their axis, and
/// one column for each node.
pub struct GaussTransform {
    pub nodes: usize,
    pub rows: Vec<f64>,
    pub columns: Vec<f64>,
}

impl GaussTransform {
    /// Factors exp(-`slope` (x - y)^2) for the rising levels x in `rows` and y in `columns`.
    /// Entries of the factors below exp(-`limit`), relative to the peak, are set to zero. `None` if
    /// that needs more than `most` nodes.
    pub fn new(
        (rows, columns): (&[f64], &[f64]),
        slope: f64,
        limit: f64,
        most: usize,
    ) -> Option<Self> {
        let low = rows[0].min(columns[0]);
        let high = rows[rows.len() - 1].max(columns[columns.len() - 1]);
        // The spacing is rounded down to 9 significant bits, so that its multiples are exact.
        let spacing = f64::from_bits((PI / (4.0 * slope * ACCURACY).sqrt()).to_bits() & !0 << 44);
        let margin = ((ACCURACY / (4.0 * slope)).sqrt() / spacing).ceil();
        let nodes = ((high - low) / spacing).ceil() + 2.0 * margin + 1.0;
        (nodes <= most as f64).then_some(())?;
        let root = (spacing * (4.0 * slope / PI).sqrt()).sqrt();
        let half = |levels: &[f64]| {
            let log = |level: f64, node: usize| {
                let exponent =
                    2.0 * slope * (level - low - (node as f64 - margin) * spacing).powi(2);
                if exponent <= limit { -exponent } else { f64::NEG_INFINITY }
            };
            let row = |&level: &f64| (0..nodes as usize).map(move |node| log(level, node));
            let mut entries: Vec<f64> = levels.iter().flat_map(row).collect();
            exp_shifted(&mut entries, -root.ln());
            entries
        };
        Some(Self { nodes: nodes as usize, rows: half(rows), columns: half(columns) })
    }
}
