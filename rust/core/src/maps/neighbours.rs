//! Detects whether the symbols are the points of a grid in row-major order, and finds their
//! neighbours.
//!
//! The solver is not told of a grid. It infers one from a function of the symbols, such as the
//! gradient, which varies little between neighbours along any axis. A wrong guess affects only the
//! speed.

/// Along an axis, the values of neighbours differ by less than this fraction of what values further
/// apart do.
const CONTRAST: f64 = 0.5;
/// An axis has at least this many points.
const LEAST_POINTS: usize = 6;

/// The difference in index between neighbours along each axis, starting with one for the fastest.
pub fn strides(values: &[f64]) -> Vec<usize> {
    // The mean absolute difference of values that are `stride` apart, from a few thousand pairs.
    let roughness = |stride: usize| {
        let pairs = std::iter::zip(values, &values[stride..]).step_by(1 + values.len() / 4096 * 2);
        let count = pairs.len() as f64;
        pairs.map(|(a, b)| (a - b).abs()).sum::<f64>() / count
    };
    let mut strides = vec![1];
    loop {
        let last = strides[strides.len() - 1];
        let is_axis = |&stride: &usize| {
            values.len().is_multiple_of(stride)
                && roughness(stride) <= roughness(stride + last)
                && roughness(stride)
                    < CONTRAST * roughness(stride - (stride / last / 2).min(8) * last)
        };
        match (LEAST_POINTS * last..=values.len() / LEAST_POINTS).step_by(last).find(is_axis) {
            Some(stride) => strides.push(stride),
            None => return strides,
        }
    }
}

/// The differences in index to a symbol's later neighbours: along each axis, and along both
/// diagonals of each pair of axes.
pub fn neighbours(strides: &[usize]) -> Vec<usize> {
    let mut offsets = strides.to_vec();
    for (k, long) in strides.iter().enumerate() {
        offsets.extend(strides[..k].iter().flat_map(|short| [long - short, long + short]));
    }
    offsets
}
