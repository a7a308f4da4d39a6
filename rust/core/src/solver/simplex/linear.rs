//! Solves (Hessian + diagonal) x = b over all symbols, in memory proportional to the input: by a
//! banded, sparse or dense Cholesky factor, or by preconditioned conjugate gradients.

use std::cell::RefCell;

use super::{BandedHessian, Model, SparseHessian, Structure};
use crate::linalg::band_gram::BandGram;
use crate::linalg::cholesky::Cholesky;
use crate::linalg::conjugate_gradients::conjugate_gradients;
use crate::linalg::sparse_gram::SparseGram;
use crate::runtime::memory::require_memory;
use crate::simd::buffers::sized;
use crate::simd::vector::{add_scaled, dot, scale};
use crate::{Options, Result};

/// Conjugate gradients end at eight digits, which is more than a Newton step needs.
const ACCURACY: f64 = 1e-8;

#[derive(Clone, Copy, Default)]
enum Way {
    #[default]
    Dense,
    Sparse,
    Banded,
    Iterative,
}

#[derive(Default)]
pub struct LinearSystem {
    way: Way,
    factor: Option<Cholesky>,
    band: BandGram,
    /// The band's solution for the coupling, scaled for Sherman and Morrison's formula.
    coupled: Vec<f64>,
    /// Built when first needed; the inner `None` says that the matrix would not be sparse.
    sparse: Option<Option<SparseGram>>,
    /// The dense matrix, or else its diagonal.
    matrix: Vec<f64>,
    added: Vec<f64>,
    all: Vec<usize>,
    work: Vec<f64>,
    /// How many products conjugate gradients have taken.
    pub products: usize,
}

impl LinearSystem {
    pub fn step_kind(&self) -> &'static str {
        match self.way {
            Way::Dense => "interior-point",
            Way::Sparse => "interior-point/sparse",
            Way::Banded => "interior-point/band",
            Way::Iterative => "interior-point/cg",
        }
    }

    /// Returns false if the matrix cannot be factored.
    pub fn prepare(
        &mut self,
        model: &mut dyn Model,
        diagonal: &[f64],
        options: &Options<'_>,
    ) -> Result<bool> {
        let size = diagonal.len();
        let too_large = size > model.workload().largest_set();
        match model.structure() {
            Structure::Banded(hessian) if self.factor_band(&hessian, diagonal, options)? => {
                self.way = Way::Banded;
                return Ok(true);
            }
            Structure::Sparse(SparseHessian { rows, scales, weights }) if too_large => {
                let build = || SparseGram::whole_or_by_clusters(rows, options.threads);
                let gram = self.sparse.get_or_insert_with(build);
                gram.take_if(|gram| !gram.factor(rows, scales, weights, diagonal));
                if let Some(gram) = gram {
                    self.way = if gram.is_exact() { Way::Sparse } else { Way::Iterative };
                    return Ok(true);
                }
            }
            _ => {}
        }
        self.way = if too_large { Way::Iterative } else { Way::Dense };
        if too_large {
            model.diagonal(sized(&mut self.matrix, size));
            add_scaled(&mut self.matrix, 1.0, diagonal);
            sized(&mut self.added, size).copy_from_slice(diagonal);
            return Ok(true);
        }
        require_memory((size * size) as f64, if self.factor.is_some() { 0.0 } else { 2.0 })?;
        self.all.clear();
        self.all.extend(0..size);
        let matrix = sized(&mut self.matrix, size * size);
        model.block(&self.all, matrix)?;
        diagonal.iter().enumerate().for_each(|(i, added)| matrix[i * size + i] += added);
        Ok(self.factor.get_or_insert_default().factor_ridged(matrix, size))
    }

    fn factor_band(
        &mut self,
        hessian: &BandedHessian<'_>,
        diagonal: &[f64],
        options: &Options<'_>,
    ) -> Result<bool> {
        let BandedHessian { band, scales, cuts, coupling, workers } = *hessian;
        if !(self.band.arrange(band, cuts)
            && self.band.factor((band, scales), diagonal, workers, || options.poll())?)
        {
            return Ok(false);
        }
        sized(&mut self.coupled, coupling.len()).copy_from_slice(coupling);
        if !coupling.is_empty() {
            self.band.solve(&mut self.coupled);
            let root = (1.0 + dot(coupling, &self.coupled)).sqrt();
            scale(&mut self.coupled, root.recip());
        }
        Ok(true)
    }

    pub fn solve(
        &mut self,
        model: &mut dyn Model,
        vector: &mut [f64],
        options: &Options<'_>,
    ) -> Result<()> {
        match (self.way, &self.factor, &mut self.sparse) {
            (Way::Dense, Some(factor), _) => factor.solve(vector),
            (Way::Sparse, _, Some(Some(gram))) => gram.solve(vector),
            (Way::Banded, ..) => {
                let count = self.coupled.len();
                let along = dot(&self.coupled, &vector[..count]);
                self.band.solve(vector);
                add_scaled(&mut vector[..count], -along, &self.coupled);
            }
            _ => self.conjugate_gradients(model, vector, options)?,
        }
        Ok(())
    }

    fn conjugate_gradients(
        &mut self,
        model: &mut dyn Model,
        solution: &mut [f64],
        options: &Options<'_>,
    ) -> Result<()> {
        let Self { sparse, matrix, added, work, products, .. } = self;
        let gram = sparse.as_mut().and_then(Option::as_mut).map(RefCell::new);
        let mut times = |direction: &[f64], image: &mut [f64]| {
            *products += 1;
            if let Some(gram) = &gram {
                return gram.borrow().times(direction, image);
            }
            model.times(direction, image);
            (0..image.len()).for_each(|i| image[i] += added[i] * direction[i]);
        };
        let mut precondition = |residual: &[f64], image: &mut [f64]| match &gram {
            Some(gram) => {
                image.copy_from_slice(residual);
                gram.borrow_mut().solve(image);
            }
            None => (0..image.len()).for_each(|i| image[i] = residual[i] / matrix[i]),
        };
        let poll = || options.poll();
        conjugate_gradients((&mut times, &mut precondition), solution, ACCURACY, work, &poll)
    }
}
