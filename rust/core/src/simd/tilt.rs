//! One row of a Gibbs kernel exp(-slope * distance) with distance = |value - origin|, and the
//! moments of the distance under that row.

use super::lanes::{each_group, each_vector, kernel, splat};
use crate::tolerances::NEGLIGIBLE;

/// Entries below exp(CUTOFF) = 2e-48 are dropped, because their products could be subnormal and
/// slow. A row has an entry of 1 and weights stay above 1e-28, so such entries are below the
/// rounding error of every sum.
pub const CUTOFF: f64 = -110.0;

/// The parameters of one row. An infinite value gets a kernel entry of zero at any slope.
#[derive(Clone, Copy)]
pub struct RowTilt {
    pub origin: f64,
    /// Not negative, and finite.
    pub slope: f64,
    /// Distances are multiplied by this in the moments, which keeps their squares in range.
    pub scale: f64,
}

kernel! {
    /// Writes the row to `kernel`, and its products with the scaled distances to `weighted`.
    /// Returns the moments of order 0, 1 and 2 of those distances under `kernel * weights`.
    pub fn tilt_row(
        simd,
        tilt: RowTilt,
        values: &[f64],
        weights: &[f64],
        kernel: &mut [f64],
        weighted: &mut [f64],
    ) -> [f64; 3] {
        let width = values.len();
        let (weights, kernel, weighted) = (&weights[..width], &mut kernel[..width], &mut weighted[..width]);
        let (zero, origin) = (splat(simd, 0.0), splat(simd, tilt.origin));
        // Two loops, because one would not fit in the registers. An infinite distance at a
        // slope of zero is NaN, and gets weight zero like any other infinite one.
        each_group!(simd, width, |at| {
            let distance = (at.load(values) - at.splat(tilt.origin)).abs();
            at.store(kernel, (distance * at.splat(-tilt.slope)).exp_above(CUTOFF));
        });
        let (scale, cap) = (splat(simd, tilt.scale), splat(simd, NEGLIGIBLE.recip()));
        let mut moments = [zero; 3];
        each_vector!(simd, 0, width, |at| {
            let distance = ((at.load(values) - origin).abs() * scale).min(cap);
            let (entry, weight) = (at.load(kernel), at.load(weights));
            let product = entry * distance;
            at.store(weighted, product);
            moments[0] = entry.mul_add(weight, moments[0]);
            moments[1] = product.mul_add(weight, moments[1]);
            moments[2] = (product * weight).mul_add(distance, moments[2]);
        });
        [moments[0].sum(), moments[1].sum(), moments[2].sum()]
    }
}

kernel! {
    /// `plain += weight * kernel` and `centred += weight * kernel * (distance - mean)`, from the
    /// two outputs of [`tilt_row`].
    pub fn add_row(simd, weight: f64, mean: f64, kernel: &[f64], weighted: &[f64], plain: &mut [f64], centred: &mut [f64]) {
        let width = kernel.len();
        let (plain, centred) = (&mut plain[..width], &mut centred[..width]);
        let (weight, mean, weighted) = (splat(simd, weight), splat(simd, -mean), &weighted[..width]);
        each_vector!(simd, 0, width, |at| {
            let entry = at.load(kernel);
            at.store(plain, entry.mul_add(weight, at.load(plain)));
            at.store(centred, entry.mul_add(mean, at.load(weighted)).mul_add(weight, at.load(centred)));
        });
    }
}

kernel! {
    /// The weighted sum of `value - origin` over the finite values.
    pub fn mean_offset(simd, weights: &[f64], values: &[f64], origin: f64) -> f64 {
        let (zero, infinity) = (splat(simd, 0.0), splat(simd, f64::INFINITY));
        let (mut total, weights) = (zero, &weights[..values.len()]);
        each_vector!(simd, 0, values.len(), |at| {
            let value = at.load(values);
            let offset = value.if_below(infinity, value - splat(simd, origin), zero);
            total = offset.mul_add(at.load(weights), total);
        });
        total.sum()
    }
}
