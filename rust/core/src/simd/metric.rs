//! Distances from one point to many.

use super::lanes::{each_group, kernel};

/// How the differences of two points' coordinates add up to a distortion.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Metric {
    /// The sum of their squares.
    SquaredError,
    /// The sum of their absolute values.
    AbsoluteError,
    /// How many are not zero.
    Hamming,
}

kernel! {
    /// Writes the distortion between `point` and each of the other points. `others` holds the first
    /// coordinate of all those points, then the second, and so on, `stride` apart.
    pub fn distances(simd, metric: Metric, point: &[f64], others: &[f64], stride: usize, out: &mut [f64]) {
        each_group!(simd, out.len(), |at| {
            let mut total = at.splat(0.0);
            for (k, coordinate) in point.iter().enumerate() {
                let difference = at.load(&others[k * stride..]) - at.splat(*coordinate);
                total = total + match metric {
                    Metric::SquaredError => difference * difference,
                    Metric::AbsoluteError => difference.abs(),
                    Metric::Hamming => at.splat(0.0).if_below(difference.abs(), at.splat(1.0), at.splat(0.0)),
                };
            }
            at.store(out, total);
        });
    }
}
