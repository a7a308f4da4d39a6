//! Products with a Kronecker product of small matrices, one factor at a time.
//!
//! A factor acts on the slowest index of a tensor, and the index of its result becomes the fastest.
//! So after all the factors, the indices are in their original order. A level is one value of the
//! slowest index, and a line is the entries that differ only in that index.
//!
//! A factor is stored in tiles of a few rows, each cut to the columns in which it is not zero, so a
//! narrow kernel costs only its band.

use std::iter::zip;
use std::ops::Range;

use crate::runtime::interrupt::checkpoint;
use crate::runtime::threads::Workers;
use crate::simd::buffers::sized;
use crate::simd::lanes::{Cursor, each_group, each_vector, kernel, splat};
use crate::simd::vector::{clipped_log, exp_shifted};
use crate::tolerances::NEGLIGIBLE;

/// The rows of a tile, and the lines of the tensor that are multiplied by it at once. Their sums
/// fill twelve registers on AVX2.
const TILE: usize = 8;
const LINES: usize = 6;
/// A sum above this is accurate, although the terms below [`NEGLIGIBLE`] were dropped from it.
const RESOLVED: f64 = 1e-130;
/// A term this many nats below the largest is 3e-20 of it, and so is dropped.
const UNSEEN_LOG: f64 = 45.0;

/// One matrix of a Kronecker product, in tiles.
#[derive(Default)]
pub struct Factor {
    pub height: usize,
    pub width: usize,
    /// For each tile, the columns that are stored.
    windows: Vec<Range<usize>>,
    /// Tile after tile, and in each column after column.
    entries: Vec<f64>,
}

impl Factor {
    /// From a matrix that lies row after row, or from its transpose.
    pub fn new(values: &[f64], width: usize, transposed: bool) -> Self {
        let height = values.len() / width;
        let strides = if transposed { (1, width) } else { (width, 1) };
        let (height, width) = if transposed { (width, height) } else { (height, width) };
        let mut factor = Self { height, width, ..Self::default() };
        for first in (0..height).step_by(TILE) {
            let at = |i: usize, j: usize| {
                if i < height { values[i * strides.0 + j * strides.1] } else { 0.0 }
            };
            let is_used = |j: &usize| (first..first + TILE).any(|i| at(i, *j) != 0.0);
            let window = (0..width).find(is_used).unwrap_or(0)
                ..(0..width).rfind(is_used).map_or(0, |j| j + 1);
            for j in window.clone() {
                factor.entries.extend((first..first + TILE).map(|i| at(i, j)));
            }
            factor.windows.push(window);
        }
        factor
    }

    /// The multiply-adds of a product with a tensor of that length.
    pub fn work(&self, length: usize) -> usize {
        length / self.width * self.entries.len()
    }

    /// The fraction of the matrix that is stored.
    pub fn fill(&self) -> f64 {
        self.entries.len() as f64 / (self.height * self.width) as f64
    }

    /// Writes the image of `tensor` to `out`, which holds the lines from `first` on. With a
    /// `scale`, it adds that multiple of the image to `out` instead.
    pub fn product(&self, scale: Option<f64>, tensor: &[f64], first: usize, out: &mut [f64]) {
        let lines = tensor.len() / self.width;
        // Levels that are a multiple of 1 KB apart fall on the same few cache sets, so their
        // entries are first copied to a contiguous panel.
        let (collide, mut panel) = (lines.is_multiple_of(128), vec![0.0; LINES * self.width]);
        for (first, out) in (first..).step_by(LINES).zip(out.chunks_mut(LINES * self.height)) {
            checkpoint(LINES * self.entries.len());
            if !collide && first + LINES <= lines {
                add_tiles(self, scale, (&tensor[first..], lines), out);
                continue;
            }
            for (packed, level) in zip(panel.as_chunks_mut::<LINES>().0, tensor.chunks_exact(lines))
            {
                match level[first..].first_chunk() {
                    Some(whole) => *packed = *whole,
                    None => packed[..lines - first].copy_from_slice(&level[first..]),
                }
            }
            add_tiles(self, scale, (&panel, LINES), out);
        }
    }
}

kernel! {
    /// Multiplies [`LINES`] lines by all tiles. `panel` holds those lines' entries at each level,
    /// and the stride from one level to the next.
    fn add_tiles(simd, factor: &Factor, scale: Option<f64>, panel: (&[f64], usize), out: &mut [f64]) {
        let (height, registers) = (factor.height, TILE / S::F64_LANES);
        let mut entries = &factor.entries[..];
        for (first, window) in (0..).step_by(TILE).zip(&factor.windows) {
            let (tile, later) = entries.split_at(TILE * window.len());
            entries = later;
            let mut sums = [[splat(simd, 0.0); TILE]; LINES];
            for (column, level) in zip(tile.chunks_exact(TILE), window.clone()) {
                let packed = &panel.0[level * panel.1..level * panel.1 + LINES];
                for line in 0..LINES {
                    for (k, sum) in sums[line][..registers].iter_mut().enumerate() {
                        let at = Cursor::<S, 1, true>::new(simd, k * S::F64_LANES, TILE);
                        *sum = at.load(column).mul_add(splat(simd, packed[line]), *sum);
                    }
                }
            }
            let mut found = [[0.0; TILE]; LINES];
            for line in 0..LINES {
                for (k, sum) in sums[line][..registers].iter().enumerate() {
                    Cursor::<S, 1, true>::new(simd, k * S::F64_LANES, TILE).store(&mut found[line], *sum);
                }
            }
            for (found, out) in zip(&found, out.chunks_exact_mut(height)) {
                match (scale, out[first..].first_chunk_mut::<TILE>()) {
                    (None, Some(out)) => *out = *found,
                    (None, None) => out[first..].copy_from_slice(&found[..height - first]),
                    (Some(scale), Some(out)) => (0..TILE).for_each(|i| out[i] += scale * found[i]),
                    (Some(scale), None) => zip(&mut out[first..], found).for_each(|(out, sum)| *out += scale * sum),
                }
            }
        }
    }
}

/// Applies the factors to `tensor` one after another. `spare` holds the intermediate tensors.
pub fn multiply(
    factors: &[&Factor],
    tensor: &[f64],
    out: &mut [f64],
    spare: &mut [Vec<f64>; 2],
    workers: Workers,
) {
    for (k, factor) in factors.iter().enumerate() {
        let [from, to] = spare;
        let from = if k == 0 { tensor } else { from };
        let length = from.len() / factor.width * factor.height;
        let to = if k + 1 == factors.len() { &mut *out } else { sized(to, length) };
        workers.fill(to, factor.height, |first, to| factor.product(None, from, first, to));
        spare.swap(0, 1);
    }
}

kernel! {
    /// log(sum(exp(logs - exponents))), most of whose terms are negligible.
    fn log_sum_exp(simd, logs: &[f64], exponents: &[f64]) -> f64 {
        let (mut top, mut total) = (splat(simd, f64::NEG_INFINITY), splat(simd, 0.0));
        each_vector!(simd, 0, logs.len(), |at| {
            top = top.max(at.load_or(logs, f64::NEG_INFINITY) - at.load(exponents));
        });
        let top = top.largest();
        if top == f64::NEG_INFINITY {
            return top;
        }
        each_group!(simd, logs.len(), |at| {
            let term = at.load_or(logs, f64::NEG_INFINITY) - at.load(exponents) - at.splat(top);
            if (term + at.splat(UNSEEN_LOG)).max(at.splat(0.0)).folded().sum() > 0.0 {
                total = total + term.exp_above(-UNSEEN_LOG).folded();
            }
        });
        top + total.sum().ln()
    }
}

/// A factor exp(-exponents) that acts on logarithms, and so neither overflows nor underflows.
#[derive(Default)]
pub struct LogFactor {
    exponents: Vec<f64>,
    factor: Factor,
}

impl LogFactor {
    /// As [`Factor::new`], from exponents that are not negative.
    pub fn new(exponents: &[f64], width: usize, transposed: bool) -> Self {
        let height = exponents.len() / width;
        let at = |k: usize| exponents[if transposed { k % height * width + k / height } else { k }];
        let exponents: Vec<f64> = (0..exponents.len()).map(at).collect();
        let mut entries: Vec<f64> = exponents.iter().map(|exponent| -exponent).collect();
        exponentiate(&mut entries);
        let factor = Factor::new(&entries, if transposed { height } else { width }, false);
        Self { exponents, factor }
    }

    /// The logarithm of the image of exp(`logs`). Each line is scaled to a largest entry of one, and
    /// only the sums that then come out too small are done again in logarithms.
    pub fn apply(&self, logs: &[f64], workers: Workers) -> Vec<f64> {
        let Factor { height, width, .. } = self.factor;
        let lines = logs.len() / width;
        let (mut tops, mut scaled) = (vec![f64::MIN; lines], logs.to_vec());
        for level in logs.chunks(lines) {
            zip(&mut tops, level)
                .for_each(|(top, log)| *top = if *log > *top { *log } else { *top });
        }
        workers.fill(&mut scaled, lines, |_, levels| {
            for level in levels.chunks_mut(lines) {
                zip(&mut *level, &tops).for_each(|(log, top)| *log -= top);
            }
            exponentiate(levels);
        });
        let mut out = vec![0.0; lines * height];
        workers.fill(&mut out, height, |first, out| {
            let (mut sums, mut line) = (vec![0.0; out.len()], Vec::new());
            self.factor.product(None, &scaled, first, &mut sums);
            clipped_log(&sums, RESOLVED, out);
            let images = zip(out.chunks_mut(height), sums.chunks(height));
            for (index, (out, sums)) in (first..).zip(images) {
                if tops[index] == f64::MIN {
                    out.fill(f64::NEG_INFINITY);
                    continue;
                }
                line.clear();
                out.iter_mut().for_each(|log| *log += tops[index]);
                for i in (0..height).filter(|&i| sums[i] <= RESOLVED) {
                    if line.is_empty() {
                        line.extend(logs[index..].iter().step_by(lines));
                    }
                    out[i] = log_sum_exp(&line, &self.exponents[i * width..][..width]);
                }
            }
        });
        out
    }
}

/// Replaces each logarithm by its exponential, or by zero if products of such numbers could be
/// subnormal.
fn exponentiate(logs: &mut [f64]) {
    exp_shifted(logs, 0.0);
    logs.iter_mut().for_each(|entry| *entry = if *entry < NEGLIGIBLE { 0.0 } else { *entry });
}
