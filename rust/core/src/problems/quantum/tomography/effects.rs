//! The effects E_k of measurements, with the traces Tr(E_k M) and weighted sums of the E_k.
//!
//! An effect of rank one is stored as a ket k, and means |k><k|.

use faer::{Mat, MatRef, c64};

use crate::linalg::dense::Times;
use crate::linalg::hermitian::{Complex, congruence, flat, identity, view};
use crate::runtime::memory::claim;
use crate::simd::products::{Dense, Fused};
use crate::simd::vector::{add_scaled, binary_scale, dot, max_abs};

/// The number of kets in one matrix product.
const BLOCK: usize = 256;

/// Kets or matrices, one after another, each scaled to entries of about one.
pub struct Effects {
    entries: Vec<f64>,
    are_kets: bool,
    pub dimension: usize,
    /// For each effect, the logarithm of the ratio of the caller's effect to the stored one.
    pub log_sizes: Vec<f64>,
}

impl Effects {
    pub fn new<'a>(
        given: impl Iterator<Item = &'a [f64]> + Clone,
        are_kets: bool,
        dimension: usize,
    ) -> Self {
        let length = given.clone().map(<[f64]>::len).sum();
        claim(length);
        let (mut entries, mut log_sizes) = (Vec::with_capacity(length), Vec::new());
        for effect in given {
            let (size, power) = (max_abs(effect), if are_kets { 2.0 } else { 1.0 });
            let factor = binary_scale(size);
            entries.extend(effect.iter().map(|entry| entry * factor));
            log_sizes.push(if size > 0.0 { -power * factor.ln() } else { f64::NEG_INFINITY });
        }
        Self { entries, are_kets, dimension, log_sizes }
    }

    /// Each effect E as `basis' E basis`.
    pub fn turned(&self, basis: &Complex) -> Self {
        let (size, rank) = basis.shape();
        let mut entries = Vec::new();
        claim(self.entries.len());
        entries.reserve_exact(self.entries.len());
        if self.are_kets {
            for kets in self.entries.chunks(2 * size * BLOCK) {
                let turned = basis.adjoint().times(view(kets, size).transpose());
                (0..turned.ncols()).for_each(|k| {
                    entries.extend(bytemuck::cast_slice::<_, f64>(turned.col_as_slice(k)))
                });
            }
        } else {
            for matrix in self.entries.chunks(2 * size * size) {
                entries.extend(flat(congruence(basis, view(matrix, size))));
            }
        }
        Self { entries, dimension: rank, log_sizes: self.log_sizes.clone(), ..*self }
    }

    /// The sum of the stored effects, where effect k has the factor `weight(k)`.
    pub fn sum(&self, weight: impl Fn(usize) -> f64 + Sync) -> Vec<f64> {
        let (vector, dots) = (&identity(self.dimension), &mut vec![0.0; self.log_sizes.len()]);
        let (mut sums, weight) = (vec![0.0; vector.len()], |k, _| weight(k));
        self.sweep(Fused { first: 0, vector, weight, dots, sums: &mut sums });
        sums
    }

    /// One pass over the effects from `first` on. Writes t_k = Tr(E_k `vector`) to `dots`, and adds
    /// `weight(k, t_k)` E_k to `sums`.
    pub fn sweep(&self, pass: Fused<'_, impl Fn(usize, f64) -> f64 + Sync>) {
        if !self.are_kets {
            return Dense { values: &self.entries, width: pass.vector.len() }.fused(pass);
        }
        let Fused { first, vector: matrix, weight, dots: traces, sums } = pass;
        let size = self.dimension;
        let mut total = Mat::<c64>::zeros(size, size);
        for (first, traces) in (first..).step_by(BLOCK).zip(traces.chunks_mut(BLOCK)) {
            let kets: MatRef<'_, c64> =
                view(&self.entries[2 * size * first..][..2 * size * traces.len()], size)
                    .transpose();
            let mut images = view(matrix, size).times(kets);
            for (k, trace) in traces.iter_mut().enumerate() {
                let ket = &self.entries[2 * size * (first + k)..][..2 * size];
                let image = bytemuck::cast_slice_mut(images.col_as_slice_mut(k));
                *trace = dot(ket, image);
                let factor = weight(first + k, *trace);
                image.iter_mut().zip(ket).for_each(|(entry, ket)| *entry = factor * ket);
            }
            total += images.times(kets.adjoint());
        }
        add_scaled(sums, 1.0, &flat(total));
    }
}
