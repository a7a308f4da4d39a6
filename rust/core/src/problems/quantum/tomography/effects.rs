//! The effects of measurements, and sums over them.

use faer::{Mat, MatRef, c64};

use crate::linalg::dense::Times;
use crate::linalg::hermitian::{Complex, congruence, flat, identity, view};
use crate::runtime::memory::claim;
use crate::simd::products::{Dense, Fused, Rows};
use crate::simd::vector::{add_scaled, binary_scale, dot, max_abs};

/// Kets that are worked on together.
const BLOCK: usize = 256;

/// Kets or matrices, one after another, each scaled to entries of about one.
pub struct Effects {
    entries: Vec<f64>,
    are_kets: bool,
    pub dimension: usize,
    /// The logarithm of the factor by which each true effect is larger.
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

    /// The sum of the scaled effects, each times `weight(its place)`.
    pub fn sum(&self, weight: impl Fn(usize) -> f64) -> Vec<f64> {
        let (unit, dots) = (identity(self.dimension), &mut vec![0.0; self.log_sizes.len()]);
        let (mut sums, weight) = (vec![0.0; unit.len()], |k, _| weight(k));
        self.sweep(Fused { first: 0, vector: &unit, weight, dots, sums: &mut sums });
        sums
    }

    /// Writes Tr(E `matrix`) for the effects from `first` on, and adds each times `weight` of that.
    pub fn sweep(&self, pass: Fused<'_, impl Fn(usize, f64) -> f64>) {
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
                let (ket, image) = (
                    &self.entries[2 * size * (first + k)..][..2 * size],
                    bytemuck::cast_slice_mut(images.col_as_slice_mut(k)),
                );
                *trace = dot(ket, image);
                let factor = weight(first + k, *trace);
                image.iter_mut().zip(ket).for_each(|(entry, ket)| *entry = factor * ket);
            }
            total += images.times(kets.adjoint());
        }
        add_scaled(sums, 1.0, &flat(total));
    }
}
