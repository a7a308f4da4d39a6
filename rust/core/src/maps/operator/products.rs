//! The caller's two products, and the checks on them.
//!
//! That they belong to one matrix without negative entries is a claim. It is tested on a random pair
//! of vectors, and again by every product.

use std::iter::zip;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use crate::error::{briefly, require};
use crate::runtime::float_mode::in_callers_mode;
use crate::simd::vector::{expectation, finite_range, largest, smallest};
use crate::tolerances::MINOR;
use crate::{Error, Result};

/// How far two products may disagree, in epsilons of a double and of a coarser type. Both are
/// chosen margins, which leave space for long sums and FFTs.
const DOUBLE_ROUNDINGS: f64 = 5e4;
const COARSE_ROUNDINGS: f64 = 200.0;

/// The caller's code for the two products.
pub trait CallerProducts: Sync {
    /// Its rows and columns.
    fn shape(&self) -> (usize, usize);

    /// Writes the product of the matrix, or of its transpose, with `vector`.
    fn apply(&self, transposed: bool, vector: &[f64], out: &mut [f64]) -> Result<()>;

    /// The machine epsilon of the products so far.
    fn precision(&self) -> f64;
}

/// A [`CallerProducts`], or its transpose, whose products are checked.
#[derive(Clone, Copy)]
pub struct Operator<'a> {
    map: &'a dyn CallerProducts,
    is_transposed: bool,
    /// The name of the caller's argument, for error messages.
    name: &'static str,
}

/// A pseudo-random vector with entries in `range`. It is the same in every run.
pub fn probe(length: usize, range: std::ops::Range<f64>) -> Vec<f64> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(length as u64);
    (0..length).map(|_| random.random_range(range.clone())).collect()
}

impl<'a> Operator<'a> {
    pub fn new(map: &'a dyn CallerProducts, name: &'static str) -> Self {
        Self { map, is_transposed: false, name }
    }

    pub fn transposed(self) -> Self {
        Self { is_transposed: !self.is_transposed, ..self }
    }

    pub fn shape(self) -> (usize, usize) {
        let (height, width) = self.map.shape();
        if self.is_transposed { (width, height) } else { (height, width) }
    }

    pub fn precision(self) -> f64 {
        self.map.precision().max(f64::EPSILON)
    }

    /// The largest relative error that is put down to rounding.
    pub fn tolerance(self) -> f64 {
        (DOUBLE_ROUNDINGS * f64::EPSILON).max(COARSE_ROUNDINGS * self.precision())
    }

    fn bad_entry(self, place: usize, value: f64, remedy: &str) -> Error {
        let (name, method) = (self.name, if self.is_transposed { "rmatvec" } else { "matvec" });
        Error::Invalid(format!("entry {place} of {name}.{method}(v) is {value:e}{remedy}"))
    }

    /// Writes the product with `vector`. If that has no negative entry, nor may the product have one:
    /// rounding below zero, as an FFT leaves it, becomes zero, and anything more is an error.
    pub fn times(self, vector: &[f64], out: &mut [f64]) -> Result<()> {
        in_callers_mode(|| self.map.apply(self.is_transposed, vector, out))?;
        let (least, greatest, total) = finite_range(out);
        if !total.is_finite() {
            let place = out.iter().position(|entry| !entry.is_finite()).unwrap_or(0);
            return Err(self.bad_entry(place, out[place], "; a product must be finite"));
        } else if least >= 0.0 || smallest(vector) < 0.0 {
            return Ok(());
        } else if least < -self.tolerance() * greatest {
            let place = out.iter().position(|entry| *entry == least).unwrap_or(0);
            let remedy = " for a v without negative entries; the matrix must have none either";
            return Err(self.bad_entry(place, least, remedy));
        }
        out.iter_mut().for_each(|entry| *entry = entry.max(0.0));
        Ok(())
    }

    /// Writes one column, as the product with a unit vector.
    pub fn column(self, index: usize, out: &mut [f64]) -> Result<()> {
        let mut indicator = vec![0.0; self.shape().1];
        indicator[index] = 1.0;
        self.times(&indicator, out)
    }

    /// Compares <u, A v> with <A'u, v>, and returns their difference.
    pub fn require_adjoint(self, forward: f64, backward: f64) -> Result<f64> {
        let difference = (forward - backward).abs();
        require!(
            difference <= self.tolerance() * forward.max(backward),
            "{}.rmatvec is not the adjoint of its matvec: u @ matvec(v) and rmatvec(u) @ v differ by \
             {} of their size. If they are right but for rounding, compute them in double precision \
             and without an FFT, or give the operator the dtype float32",
            self.name,
            briefly(difference / forward.max(backward), 2)
        );
        Ok(difference)
    }

    /// Tests the adjoint on a random pair of vectors, weighted so that every row counts about
    /// equally. Returns the product with a vector whose entries are between 0.1 and 1.
    pub fn test(self) -> Result<Vec<f64>> {
        let (height, width) = self.shape();
        let name = self.name;
        require!(height > 0 && width > 0, "{name} is empty; give at least one row and column");
        crate::runtime::memory::require_memory((height + width) as f64, 60.0)?;
        let (vector, mut image, mut back) =
            (probe(width, 0.1..1.0), vec![0.0; height], vec![0.0; width]);
        self.times(&vector, &mut image)?;
        let mut weights = probe(height + 1, 0.1..1.0).split_off(1);
        // An FFT resolves the smallest rows only beside the largest.
        let least = MINOR * largest(&image);
        for (weight, sum) in zip(&mut weights, &image) {
            *weight = if least.is_normal() { *weight / (sum + least) / height as f64 } else { 0.0 };
        }
        self.transposed().times(&weights, &mut back)?;
        self.require_adjoint(expectation(&weights, &image), expectation(&back, &vector))?;
        Ok(image)
    }
}
