//! The weighted Gram matrix of a map, which is the Hessian of capacity, mixtures and rate-distortion.

use std::iter::zip;

use super::LinearMap;
use super::operator::probe;
use crate::Result;
use crate::simd::vector::{add_scaled, add_squares, dot, multiply_each, scale, weighted_squares};

/// The second derivatives H of a convex function, at one point.
pub trait Hessian {
    /// Writes the whole block of H for the unknowns in `set`.
    fn block(&mut self, set: &[usize], out: &mut [f64]) -> Result<()>;

    /// `out = H vector`
    fn times(&mut self, vector: &[f64], out: &mut [f64]) -> Result<()>;

    /// Writes the diagonal, or an estimate whose mean under the distribution `point` is about right.
    fn diagonal(&mut self, point: &[f64], out: &mut [f64]) -> Result<()>;

    /// Factors H + diag(added), as [`LinearMap::factor_gram`] does.
    fn factor(&mut self, _added: &[f64]) -> Result<bool> {
        Ok(false)
    }

    /// As [`LinearMap::solve_gram`].
    fn solve(&mut self, _vector: &mut [f64], _accuracy: f64) -> Result<usize> {
        unreachable!("this Hessian has no factor")
    }
}

/// S A' diag(weights) A S + u u', where the diagonal matrix S scales the columns of the map A.
pub struct WeightedGram<M: ?Sized> {
    pub map: Box<M>,
    pub weights: Vec<f64>,
    /// The diagonal of S. Empty for the identity.
    pub scales: Vec<f64>,
    /// The vector u. Empty for zero.
    pub rank_one: Vec<f64>,
    /// For each row of A, the size of the entries that a factor may leave out. May be empty.
    pub negligible: Vec<f64>,
    /// B^-1 u / sqrt(1 + u' B^-1 u), where B is the matrix last factored, which lacks u u'.
    solved_rank_one: Vec<f64>,
}

impl<M: LinearMap + ?Sized> WeightedGram<M> {
    pub fn new(map: Box<M>) -> Self {
        let [weights, scales, rank_one, negligible, solved_rank_one] = Default::default();
        Self { map, weights, scales, rank_one, negligible, solved_rank_one }
    }

    /// Solves with B = S (A' diag(weights) A + diag(added) / S^2) S, through the map's factor.
    fn solve_without_rank_one(&mut self, vector: &mut [f64], accuracy: f64) -> Result<usize> {
        zip(&mut *vector, &self.scales).for_each(|(entry, scale)| *entry /= scale);
        let products = self.map.solve_gram(vector, accuracy)?;
        zip(vector, &self.scales).for_each(|(entry, scale)| *entry /= scale);
        Ok(products)
    }

    /// Estimates sum point * diagonal by Hutchinson's method, from one product with random signs.
    /// The diagonal written gives each unknown with mass an equal part of that sum.
    fn probe_diagonal(&mut self, point: &[f64], out: &mut [f64]) -> Result<()> {
        let (mut signed, mut image) = (probe(out.len(), -1.0..1.0), vec![0.0; self.weights.len()]);
        zip(&mut signed, point).for_each(|(sign, mass)| *sign = mass.sqrt().copysign(*sign));
        self.map.apply(&signed, &mut image)?;
        let least_mass = 0.01 / out.len() as f64;
        let alive: f64 = point.iter().map(|mass| mass / mass.max(least_mass)).sum();
        let leverage = weighted_squares(&image, &self.weights).max(1.0) / alive;
        zip(out, point).for_each(|(out, mass)| *out = leverage / mass.max(least_mass));
        Ok(())
    }
}

impl<M: LinearMap + ?Sized> Hessian for WeightedGram<M> {
    fn block(&mut self, set: &[usize], out: &mut [f64]) -> Result<()> {
        self.map.gram(&self.weights, set, out)?;
        let of_set = |all: &[f64]| Vec::from_iter(set.iter().filter_map(|&j| all.get(j).copied()));
        let (scales, rank_one) = (of_set(&self.scales), of_set(&self.rank_one));
        for (line, factor) in zip(out.chunks_mut(set.len()), &scales) {
            zip(line, &scales).for_each(|(entry, scale)| *entry *= factor * scale);
        }
        for (line, factor) in zip(out.chunks_mut(set.len()), &rank_one) {
            add_scaled(line, *factor, &rank_one);
        }
        Ok(())
    }

    fn times(&mut self, vector: &[f64], out: &mut [f64]) -> Result<()> {
        let mut scaled = vector.to_vec();
        multiply_each(&mut scaled, &self.scales);
        self.map.gram_times(&self.weights, &scaled, out)?;
        multiply_each(out, &self.scales);
        add_scaled(out, dot(&self.rank_one, vector), &self.rank_one);
        Ok(())
    }

    fn diagonal(&mut self, point: &[f64], out: &mut [f64]) -> Result<()> {
        if !self.map.weighted_squares(&self.weights, out)? {
            self.probe_diagonal(point, out)?;
        }
        zip(&mut *out, &self.scales).for_each(|(entry, scale)| *entry *= scale * scale);
        add_squares(out, 1.0, &self.rank_one);
        Ok(())
    }

    /// S G S + D is S (G + D / S^2) S, and Sherman and Morrison's formula adds u u' to that.
    fn factor(&mut self, added: &[f64]) -> Result<bool> {
        let mut added = added.to_vec();
        zip(&mut added, &self.scales).for_each(|(entry, scale)| *entry /= scale * scale);
        if !self.map.factor_gram(&self.weights, &self.negligible, &added)? {
            return Ok(false);
        }
        let mut solved = self.rank_one.clone();
        if !solved.is_empty() {
            self.solve_without_rank_one(&mut solved, f64::EPSILON)?;
            let root = (1.0 + dot(&self.rank_one, &solved)).sqrt();
            scale(&mut solved, root.recip());
        }
        self.solved_rank_one = solved;
        Ok(true)
    }

    fn solve(&mut self, vector: &mut [f64], accuracy: f64) -> Result<usize> {
        let along = dot(&self.solved_rank_one, vector);
        let products = self.solve_without_rank_one(vector, accuracy)?;
        add_scaled(vector, -along, &self.solved_rank_one);
        Ok(products)
    }
}
