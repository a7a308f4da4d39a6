//! Arithmetic, sums and sorting on slices of doubles.

use super::lanes::{Cursor, LONG, each_group, each_vector, kernel, splat};

/// Up to this length a plain loop beats the dispatch.
const SHORT: usize = 8;
/// Scales a sum of finite numbers so that it cannot overflow.
const SHRINK: f64 = 1e-20;

/// The dot product, without compensation; see [`expectation`] for long sums that enter a bound.
#[inline]
pub fn dot(left: &[f64], right: &[f64]) -> f64 {
    if left.len() <= SHORT {
        return left.iter().zip(right).map(|(a, b)| a * b).sum();
    }
    long_dot(left, right)
}

kernel! {
    fn long_dot(simd, left: &[f64], right: &[f64]) -> f64 {
        let (length, lanes) = (left.len(), S::F64_LANES);
        let right = &right[..length];
        // Four sums hide the latency of the multiply-add.
        let mut sums = [splat(simd, 0.0); 4];
        for (left, right) in left.chunks_exact(4 * lanes).zip(right.chunks_exact(4 * lanes)) {
            for (k, sum) in sums.iter_mut().enumerate() {
                let at = Cursor::<S, 1, true>::new(simd, k * lanes, 4 * lanes);
                *sum = at.load(left).mul_add(at.load(right), *sum);
            }
        }
        each_vector!(simd, length - length % (4 * lanes), length, |at| {
            sums[0] = at.load(left).mul_add(at.load(right), sums[0]);
        });
        ((sums[0] + sums[1]) + (sums[2] + sums[3])).sum()
    }
}

/// Defines a kernel that adds up one term for each pair of entries.
macro_rules! pairwise_sum {
    ($name:ident($left:ident, $right:ident) = $term:expr) => {
        kernel! {
            pub fn $name(simd, $left: &[f64], $right: &[f64]) -> f64 {
                let (mut total, $right) = (splat(simd, 0.0), &$right[..$left.len()]);
                each_group!(simd, $left.len(), |at| {
                    let ($left, $right) = (at.load($left), at.load($right));
                    total = total + $term.folded();
                });
                total.sum()
            }
        }
    };
}

pairwise_sum!(weighted_squares(values, weights) = values * weights * values);
pairwise_sum!(absolute_difference(left, right) = (left - right).abs());
// The rounding error of a dot product is proportional to this sum.
pairwise_sum!(absolute_dot(left, right) = (left * right).abs());

kernel! {
    /// `target += factor * values^2`
    pub fn add_squares(_simd, target: &mut [f64], factor: f64, values: &[f64]) {
        for (sum, value) in target.iter_mut().zip(values) {
            *sum += factor * value * value;
        }
    }
}

/// `target += factor * values`
#[inline]
pub fn add_scaled(target: &mut [f64], factor: f64, values: &[f64]) {
    if target.len() <= SHORT {
        return target.iter_mut().zip(values).for_each(|(sum, value)| *sum += factor * value);
    }
    long_add_scaled(target, factor, values);
}

kernel! {
    fn long_add_scaled(_simd, target: &mut [f64], factor: f64, values: &[f64]) {
        for (sum, value) in target.iter_mut().zip(values) {
            *sum += factor * value;
        }
    }
}

#[inline]
pub fn scale(values: &mut [f64], factor: f64) {
    values.iter_mut().for_each(|value| *value *= factor);
}

pub fn difference(left: &[f64], right: &[f64]) -> Vec<f64> {
    left.iter().zip(right).map(|(left, right)| left - right).collect()
}

/// `point + length * direction`
pub fn stepped(point: &[f64], length: f64, direction: &[f64]) -> Vec<f64> {
    let mut moved = point.to_vec();
    add_scaled(&mut moved, length, direction);
    moved
}

/// `out = (1 - fraction) * first + fraction * second`
pub fn mix(out: &mut [f64], first: &[f64], fraction: f64, second: &[f64]) {
    let pairs = out.iter_mut().zip(first).zip(second);
    pairs.for_each(|((out, first), second)| *out = (1.0 - fraction) * first + fraction * second);
}

#[inline]
pub fn multiply_each(values: &mut [f64], factors: &[f64]) {
    values.iter_mut().zip(factors).for_each(|(value, factor)| *value *= factor);
}

/// The Euclidean length.
pub fn norm(values: &[f64]) -> f64 {
    dot(values, values).sqrt()
}

/// Scales the values to sum to one, and returns their previous sum.
#[inline]
pub fn normalise(values: &mut [f64]) -> f64 {
    let total = sum(values.iter().copied());
    values.iter_mut().for_each(|value| *value /= total);
    total
}

/// A compensated sum. Knuth's TwoSum gives the exact error of each addition, and those errors are
/// added at the end. The result is about as accurate as a sum in twice the precision that is then
/// rounded (Ogita, Rump and Oishi, "Accurate sum and dot product", 2005).
#[inline]
pub fn sum(terms: impl IntoIterator<Item = f64>) -> f64 {
    let (mut total, mut lost) = (0.0, 0.0);
    for term in terms {
        let next: f64 = total + term;
        let added = next - total;
        lost += (total - (next - added)) + (term - added);
        total = next;
    }
    if total.is_finite() { total + lost } else { total }
}

/// The dot product of `weights` and `values`, as a compensated sum of plain dot products of 256
/// terms. So its error, relative to the sum of the terms' magnitudes, does not grow with the
/// length.
#[inline]
pub fn expectation(weights: &[f64], values: &[f64]) -> f64 {
    sum(weights.chunks(256).zip(values.chunks(256)).map(|(weights, values)| dot(weights, values)))
}

/// The largest value that is not NaN, or minus infinity if there is none.
#[inline]
pub fn largest(values: &[f64]) -> f64 {
    if values.len() > LONG {
        return long_largest(values, 1.0);
    }
    values.iter().fold(f64::NEG_INFINITY, |best, &value| if value > best { value } else { best })
}

/// The smallest value that is not NaN, or infinity if there is none.
#[inline]
pub fn smallest(values: &[f64]) -> f64 {
    if values.len() > LONG {
        return -long_largest(values, -1.0);
    }
    values.iter().fold(f64::INFINITY, |best, &value| if value < best { value } else { best })
}

kernel! {
    /// The largest of `sign * values`. Like the plain loop, it ignores NaN.
    fn long_largest(simd, values: &[f64], sign: f64) -> f64 {
        let (mut best, lanes) = ([splat(simd, f64::NEG_INFINITY); 4], S::F64_LANES);
        for run in values.chunks_exact(4 * lanes) {
            for (k, best) in best.iter_mut().enumerate() {
                let at = Cursor::<S, 1, true>::new(simd, k * lanes, 4 * lanes);
                *best = (at.load(run) * at.splat(sign)).max(*best);
            }
        }
        let rest = values.chunks_exact(4 * lanes).remainder().iter();
        rest.fold(best[0].max(best[1]).max(best[2].max(best[3])).largest(), |best, value| best.max(sign * value))
    }
}

/// The largest absolute value.
pub fn max_abs(values: &[f64]) -> f64 {
    largest(values).max(-smallest(values)).max(0.0)
}

/// The power of two that brings `size` to between a half and one.
pub fn binary_scale(size: f64) -> f64 {
    if size > 0.0 { (-size.log2().ceil().clamp(-1000.0, 1000.0)).exp2() } else { 1.0 }
}

/// The index of the first largest value, or zero if no value exceeds minus infinity.
pub fn argmax(values: impl IntoIterator<Item = f64>) -> usize {
    let mut best = (0, f64::NEG_INFINITY);
    for (place, value) in values.into_iter().enumerate() {
        if value > best.1 {
            best = (place, value);
        }
    }
    best.0
}

kernel! {
    /// Replaces each value by `exp(value - shift)`, and returns the sum.
    pub fn exp_shifted(simd, values: &mut [f64], shift: f64) -> f64 {
        let mut total = splat(simd, 0.0);
        each_group!(simd, values.len(), |at| {
            let power = (at.load_or(values, f64::NEG_INFINITY) - at.splat(shift)).exp();
            at.store(values, power);
            total = total + power.folded();
        });
        total.sum()
    }
}

kernel! {
    /// `logs = log(max(values, floor))`
    pub fn clipped_log(simd, values: &[f64], floor: f64, logs: &mut [f64]) {
        let logs = &mut logs[..values.len()];
        each_group!(simd, values.len(), |at| {
            at.store(logs, at.load(values).clipped_log(floor));
        });
    }
}

kernel! {
    /// `logs = -log(max(-values, floor))`
    pub fn negated_log_of_negated(simd, values: &[f64], floor: f64, logs: &mut [f64]) {
        let logs = &mut logs[..values.len()];
        each_group!(simd, values.len(), |at| {
            at.store(logs, at.splat(0.0) - (at.splat(0.0) - at.load(values)).clipped_log(floor));
        });
    }
}

/// Replaces logits by their distribution, and returns their log-sum-exp.
pub fn softmax(values: &mut [f64]) -> f64 {
    let shift = largest(values);
    let total = exp_shifted(values, shift);
    scale(values, 1.0 / total);
    shift + total.ln()
}

/// Statistics of a vector of probabilities, from [`mass_summary`].
pub struct MassSummary {
    /// NaN if any value is. The other fields then mean nothing.
    pub sum: f64,
    /// At most zero and at most every value. So it is negative just if some value is.
    pub smallest: f64,
    /// The smallest positive value, or one if that is less.
    pub smallest_positive: f64,
    /// The sum of `value * log(value)`.
    pub negentropy: f64,
}

kernel! {
    pub fn mass_summary(simd, values: &[f64]) -> MassSummary {
        let (zero, one) = (splat(simd, 0.0), splat(simd, 1.0));
        let (mut total, mut least, mut least_positive, mut negentropy) = (zero, zero, one, zero);
        // The slow loop goes first, and hides the wait for memory.
        each_group!(simd, values.len(), |at| {
            let value = at.load(values);
            negentropy = negentropy + (value * value.clipped_log(f64::MIN_POSITIVE)).folded();
            total = total + value.folded();
        });
        each_vector!(simd, 0, values.len(), |at| {
            let value = at.load(values);
            least = least.min(value);
            least_positive = least_positive.min(zero.if_below(value, value, one));
        });
        MassSummary {
            sum: total.sum(),
            smallest: least.smallest(),
            smallest_positive: least_positive.smallest(),
            negentropy: negentropy.sum(),
        }
    }
}

kernel! {
    /// The least and the greatest finite value, and a sum that is NaN or infinite if any value is.
    pub fn finite_range(simd, values: &[f64]) -> (f64, f64, f64) {
        let (top, bottom) = (splat(simd, f64::INFINITY), splat(simd, f64::NEG_INFINITY));
        let (mut least, mut greatest, mut total) = (top, bottom, splat(simd, 0.0));
        each_vector!(simd, 0, values.len(), |at| {
            let value = at.load_or(values, values[0]);
            least = least.min(value);
            greatest = greatest.max(value.if_below(top, value, bottom));
            total = value.mul_add(splat(simd, SHRINK), total);
        });
        (least.smallest(), greatest.largest(), total.sum())
    }
}

/// Whether two of the caller's numbers could be equal but for the rounding of a short computation.
/// `precision` is the relative precision of inputs that are coarser than doubles, or else zero. The
/// 16 epsilons are a convention for "short", and not a derived bound.
pub fn equal_to_rounding(first: f64, second: f64, precision: f64) -> bool {
    (first - second).abs() <= precision.max(16.0 * f64::EPSILON) * first.abs().min(second.abs())
}

/// The indices that sort the keys in rising order. Equal keys keep their order.
pub fn argsort(keys: &[f64]) -> Vec<usize> {
    let mut order: Vec<usize> = (0..keys.len()).collect();
    order.sort_unstable_by(|&a, &b| keys[a].total_cmp(&keys[b]).then(a.cmp(&b)));
    order
}

/// A stable sort by rising key. It goes through [`argsort`], because the standard library's sort is
/// compiled anew for every closure.
pub fn sort_by_key<T>(items: &mut Vec<T>, key: impl Fn(&T) -> f64) {
    let order = argsort(&items.iter().map(key).collect::<Vec<_>>());
    let mut old: Vec<Option<T>> = items.drain(..).map(Some).collect();
    items.extend(order.into_iter().filter_map(|k| old[k].take()));
}
