//! Anderson acceleration of a fixed-point iteration. The caller guards each step.

use crate::kernels::dense::{Cholesky, sized};
use crate::kernels::vector::{add_scaled, dot};

/// Remembers how the last few steps changed, and extrapolates to where they would vanish.
#[derive(Default)]
pub struct Anderson {
    depth: usize,
    /// Differences of successive images and of successive residuals, in rings of `depth`.
    images: Vec<f64>,
    residuals: Vec<f64>,
    last_image: Vec<f64>,
    last_residual: Vec<f64>,
    products: Vec<f64>,
    weights: Vec<f64>,
    factor: Cholesky,
    seen: usize,
}

impl Anderson {
    pub fn new(depth: usize) -> Self {
        Self { depth, products: vec![0.0; depth * depth], ..Self::default() }
    }

    /// Forgets the past, as it must when the map or the lengths change.
    pub fn reset(&mut self) {
        self.seen = 0;
    }

    /// Replaces `image`, the map's value, by the extrapolation. `residual` is what vanishes at
    /// the fixed point. Returns false if it left `image` as it was.
    pub fn extrapolate(&mut self, image: &mut [f64], residual: &[f64]) -> bool {
        let (depth, length, width) = (self.depth, image.len(), residual.len());
        let count = self.seen.min(depth);
        if self.seen == 0 {
            sized(&mut self.images, depth * length);
            sized(&mut self.residuals, depth * width);
        } else {
            let slot = (self.seen - 1) % depth;
            let difference = |out: &mut [f64], new: &[f64], old: &[f64]| {
                out.iter_mut().zip(new).zip(old).for_each(|((out, new), old)| *out = new - old);
            };
            difference(&mut self.images[slot * length..], image, &self.last_image);
            difference(&mut self.residuals[slot * width..], residual, &self.last_residual);
            for (other, past) in self.residuals.chunks(width).take(count).enumerate() {
                let product = dot(past, &self.residuals[slot * width..][..width]);
                (self.products[slot * depth + other], self.products[other * depth + slot]) =
                    (product, product);
            }
        }
        self.seen += 1;
        sized(&mut self.last_image, length).copy_from_slice(image);
        sized(&mut self.last_residual, width).copy_from_slice(residual);
        let fill = |j: usize, column: &mut [f64]| {
            column.copy_from_slice(&self.products[j * depth..][j..count]);
            column[0] *= 1.0 + 1e-10;
        };
        if count == 0 || !self.factor.factor(count, fill) {
            return false;
        }
        self.weights.clear();
        self.weights
            .extend(self.residuals.chunks(width).take(count).map(|past| dot(past, residual)));
        self.factor.solve(&mut self.weights);
        self.images
            .chunks(length)
            .zip(&self.weights)
            .for_each(|(past, weight)| add_scaled(image, -weight, past));
        true
    }
}
