//! Chooses the inputs at which to sample a family that is known only through its `pmf`.
//!
//! An evenly spaced grid misses a response that rises within a small part of a wide range, as a
//! dose response does. So we add geometric sequences of inputs that approach both ends and zero,
//! and bisect every gap between neighbours whose outputs are far apart.
//!
//! The distance of two outputs p and q is `2 |sqrt(p) - sqrt(q)|`. This multiple of the Hellinger
//! distance agrees with the Fisher metric for close inputs, so one scale is a distance of one.

use crate::Result;
use crate::error::require;
use crate::runtime::memory::claim;
use crate::simd::vector::sort_by_key;

/// The number of gaps of the evenly spaced grid.
const EVEN_GAPS: usize = 1024;
/// A geometric sequence descends this many octaves below the range's length, or below one if that
/// is less.
const OCTAVES: f64 = 64.0;
const RUNGS_PER_OCTAVE: f64 = 4.0;
/// Neighbours are at most this far apart, except across a jump.
const FAR: f64 = 1.0 / 8.0;
/// A sample off the even grid is dropped if its output is this close to that of the previous
/// sample.
const SAME: f64 = 1.0 / 256.0;
/// A scale is at most this many gaps long, however flat the family is.
const GAPS_PER_SCALE: f64 = 32.0;
const MAX_CALLS: usize = 200_000;

/// The sampled inputs of a family, with an estimate of its scale between them.
#[derive(Default)]
pub struct FamilySamples {
    /// The inputs in rising order, including both ends of the range.
    pub places: Vec<f64>,
    /// The scale within each gap.
    scales: Vec<f64>,
}

/// The inputs that are tried for every family, in rising order, each with whether it is on the even
/// grid.
fn seeds((low, high): (f64, f64)) -> Vec<(f64, bool)> {
    let range = high - low;
    let even = (0..EVEN_GAPS).map(|k| low + range * k as f64 / EVEN_GAPS as f64).chain([high]);
    let mut seeds: Vec<(f64, bool)> = even.map(|x| (x, true)).collect();
    for rung in 0..(RUNGS_PER_OCTAVE * (OCTAVES + range.log2().max(0.0))) as usize {
        let offset = range * (-(rung as f64) / RUNGS_PER_OCTAVE).exp2();
        let places = [low + offset, high - offset, offset, -offset, 0.0].into_iter();
        seeds.extend(places.filter(|x| low < *x && *x < high).map(|x| (x, false)));
    }
    sort_by_key(&mut seeds, |seed| seed.0);
    seeds.dedup_by_key(|seed| seed.0);
    seeds
}

impl FamilySamples {
    /// Samples `pmf` over `range`, from left to right.
    pub fn new(range: (f64, f64), pmf: impl Fn(f64) -> Result<Vec<f64>>) -> Result<Self> {
        let mut calls = 0;
        let mut roots_at = |x: f64| -> Result<Vec<f64>> {
            calls += 1;
            require!(
                calls <= MAX_CALLS,
                "pmf changes too often to be sampled, as near {x}; give a smooth one, or a narrower range"
            );
            let masses = pmf(x)?;
            claim(masses.len());
            Ok(masses.into_iter().map(f64::sqrt).collect())
        };
        let mut this = Self { places: vec![range.0], scales: Vec::new() };
        let (mut last, mut reached) = (roots_at(range.0)?, range.0);
        for (seed, is_even) in seeds(range).into_iter().skip(1) {
            let mut ahead = vec![(seed, roots_at(seed)?)];
            while let Some((x, roots)) = ahead.pop() {
                let squares = roots.iter().zip(&last).map(|(a, b)| (a - b) * (a - b));
                let (distance, middle) = (2.0 * squares.sum::<f64>().sqrt(), 0.5 * (reached + x));
                if distance > FAR && reached < middle && middle < x {
                    ahead.extend([(x, roots), (middle, roots_at(middle)?)]);
                    continue;
                }
                reached = x;
                if distance > SAME || (is_even && x == seed) {
                    let gap = x - this.places[this.places.len() - 1];
                    this.scales.push(gap / distance.max(GAPS_PER_SCALE.recip()));
                    this.places.push(x);
                    last = roots;
                }
            }
        }
        Ok(this)
    }

    /// The scale at `x`. It is that of the gap around `x`, but at most a neighbouring gap's scale
    /// plus the distance to that gap, so that it does not jump up next to a steep stretch.
    pub fn scale(&self, x: f64) -> f64 {
        let last = self.scales.len().saturating_sub(1);
        let around = self.places.partition_point(|place| *place <= x).saturating_sub(1).min(last);
        let radius = |gap: usize| {
            let outside = (self.places[gap] - x).max(x - self.places[gap + 1]).max(0.0);
            self.scales[gap] + outside
        };
        let nearby = around.saturating_sub(1)..self.scales.len().min(around + 2);
        nearby.map(radius).reduce(f64::min).unwrap_or(0.0)
    }

    /// A subset of the inputs that are about one scale apart, including both ends.
    pub fn a_scale_apart(&self) -> Vec<f64> {
        let (mut chosen, mut travelled) = (vec![self.places[0]], 0.0);
        for (k, (ends, scale)) in self.places.windows(2).zip(&self.scales).enumerate() {
            travelled += (ends[1] - ends[0]) / scale;
            if travelled > 0.99 || k + 1 == self.scales.len() {
                chosen.push(ends[1]);
                travelled = 0.0;
            }
        }
        chosen
    }
}
