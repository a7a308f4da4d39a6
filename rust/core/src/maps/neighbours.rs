//! Which symbols are neighbours, if they are the points of a grid in row-major order.
//!
//! Nothing says so but the gradient, which then varies little along each axis of the grid.

/// An axis's neighbours differ by less than this share of what symbols further apart do.
const CONTRAST: f64 = 0.5;
/// An axis has at least this many points.
const LEAST_POINTS: usize = 6;

/// The distance between neighbours along each axis, starting with one.
pub fn strides(values: &[f64]) -> Vec<usize> {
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

/// The offsets of a symbol's later neighbours: along each axis, and on the diagonals of each two.
pub fn neighbours(strides: &[usize]) -> Vec<usize> {
    let mut offsets = strides.to_vec();
    for (k, long) in strides.iter().enumerate() {
        offsets.extend(strides[..k].iter().flat_map(|short| [long - short, long + short]));
    }
    offsets
}
