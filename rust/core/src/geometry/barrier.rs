//! A primal point X and a dual point Z inside a cone, as an interior-point method moves them.
//!
//! Both are kept in a frame B with X = B B', in which X is the identity and the dual point is B' Z
//! B. No eigenvalue is then lost beside a larger one, however close to the boundary X comes. On the
//! central path X Z = mu I, where mu is the barrier parameter. Steps linearise the symmetrised
//! product in this frame, so the barrier's curvature is the map D -> (D Z + Z D) / 2.

use faer::{Mat, c64};

use super::cone::{Frame, Packing};
use crate::linalg::dense::Times;
use crate::linalg::hermitian::{Complex, LEAST_EIGENVALUE, Spectrum, congruence, eigenvalues};
use crate::simd::vector::{add_scaled, difference, dot, scale, stepped, sum};

/// A primal and a dual point. The frame itself represents the primal point.
#[derive(Clone)]
pub struct Pair {
    pub frame: Frame,
    /// The packed dual point in the frame. On the central path it is mu times the identity.
    pub dual: Vec<f64>,
}

/// A change of both points, packed in their frame.
#[derive(Default)]
pub struct Step {
    pub primal: Vec<f64>,
    pub dual: Vec<f64>,
}

impl Pair {
    /// The primal `point`, with the dual point mu X^-1 that puts it on the central path.
    pub fn central(packing: Packing, point: &[f64], mu: f64) -> Self {
        let cone = packing.cone;
        let Spectrum { values, vectors } = Spectrum::new(cone.matrix(point));
        let basis = Mat::from_fn(cone.side, cone.side, |i, j| {
            vectors[(i, j)] * values[j].max(LEAST_EIGENVALUE).sqrt()
        });
        let frame = Frame { packing, basis, scales: point[cone.matrix_length()..].to_vec() };
        Self { frame, dual: packing.identity().iter().map(|one| one * mu).collect() }
    }

    pub fn packing(&self) -> Packing {
        self.frame.packing
    }

    /// Changes to a packing that includes imaginary parts.
    pub fn make_complex(&mut self) {
        let (old, new) = (self.packing(), Packing { real: false, ..self.packing() });
        self.dual =
            new.pack(old.matrix(&self.dual).as_ref(), old.scalars(&self.dual).iter().copied());
        self.frame.packing = new;
    }

    /// The primal point in the cone's coordinates.
    pub fn point(&self) -> Vec<f64> {
        self.frame.push(&self.packing().identity())
    }

    /// The barrier parameter: Tr X Z divided by the number of eigenvalues.
    pub fn mu(&self) -> f64 {
        dot(&self.dual, &self.packing().identity()) / self.packing().cone.degree() as f64
    }

    /// The complementarity target at `mu`, less the second-order term of a `predictor`.
    pub fn target(&self, mu: f64, predictor: Option<&Step>) -> Vec<f64> {
        let mut target = self.packing().identity();
        scale(&mut target, mu);
        if let Some(Step { primal, dual }) = predictor {
            add_scaled(&mut target, -1.0, &self.packing().product(primal, dual));
        }
        target
    }

    /// Adds to a primal step the dual step with which X Z becomes `target`, to first order.
    pub fn complete(&self, primal: Vec<f64>, target: &[f64]) -> Step {
        let mut dual = difference(target, &self.dual);
        add_scaled(&mut dual, -1.0, &self.packing().product(&primal, &self.dual));
        Step { primal, dual }
    }

    /// The lengths at which the primal and the dual point reach the boundary.
    pub fn step_to_boundary(&self, step: &Step) -> (f64, f64) {
        let packing = self.packing();
        let ratios = packing.scalars(&step.dual).iter().zip(packing.scalars(&self.dual));
        let whitener = Spectrum::new(packing.matrix(&self.dual)).map(|z| z.sqrt().recip());
        let whitened = whitener.times(packing.matrix(&step.dual)).times(&whitener);
        let relative = packing.pack(whitened.as_ref(), ratios.map(|(change, z)| change / z));
        let length = |least: f64| if least >= 0.0 { f64::INFINITY } else { -1.0 / least };
        (length(packing.least(&step.primal)), length(packing.least(&relative)))
    }

    /// The barrier parameter after a step of the given lengths.
    pub fn mu_after(&self, step: &Step, primal_length: f64, dual_length: f64) -> f64 {
        let primal = stepped(&self.packing().identity(), primal_length, &step.primal);
        dot(&primal, &stepped(&self.dual, dual_length, &step.dual))
            / self.packing().cone.degree() as f64
    }

    /// The change of log det X over a primal step of the given length.
    pub fn log_det_change(&self, step: &Step, length: f64) -> f64 {
        let packing = self.packing();
        let values = eigenvalues(packing.matrix(&step.primal));
        let all = values.iter().chain(packing.scalars(&step.primal));
        sum(all.map(|value| (length * value).ln_1p()))
    }

    /// The pair after a step, in the frame of the new primal point.
    pub fn moved(&self, step: &Step, primal_length: f64, dual_length: f64) -> Self {
        let (packing, mut moved) = (self.packing(), self.clone());
        add_scaled(&mut moved.dual, dual_length, &step.dual);
        let duals = &mut moved.dual[packing.matrix_length()..];
        let scalars = moved.frame.scales.iter_mut().zip(duals);
        for ((primal, dual), change) in scalars.zip(packing.scalars(&step.primal)) {
            let growth = 1.0 + primal_length * change;
            (*primal, *dual) = (*primal * growth, *dual * growth);
        }
        let changes = Spectrum::new(packing.matrix(&step.primal));
        moved.change_basis(&changes.map(|change| (1.0 + primal_length * change).sqrt()));
        moved
    }

    /// Raises the dual point's eigenvalues to at least `least`.
    pub fn raise_dual(&mut self, least: f64) {
        let packing = self.packing();
        let matrix = Spectrum::new(packing.matrix(&self.dual)).map(|z| z.max(least));
        let scalars = packing.scalars(&self.dual).iter().map(|z| z.max(least));
        self.dual = packing.pack(matrix.as_ref(), scalars);
    }

    /// Rotates the frame so that the dual point is diagonal. The barrier's curvature is then
    /// diagonal too, and is returned.
    pub fn diagonalise(&mut self) -> Vec<f64> {
        let packing = self.packing();
        let Spectrum { values, vectors } = Spectrum::new(packing.matrix(&self.dual));
        self.change_basis(&vectors);
        let means = packing.entries().map(|(i, j)| 0.5 * (values[i] + values[j]));
        means.chain(packing.scalars(&self.dual).iter().copied()).collect()
    }

    /// Rotates the frame to the eigenvectors of X. Returns, for the coordinate of each entry (i,
    /// j), the lesser of the eigenvalues i and j, and for each scalar its value.
    pub fn grade(&mut self) -> Vec<f64> {
        let (packing, basis) = (self.packing(), &self.frame.basis);
        self.change_basis(&Spectrum::new(basis.adjoint().times(basis)).vectors);
        let values: Vec<f64> = self.frame.basis.col_iter().map(|v| v.squared_norm_l2()).collect();
        let sizes = packing.entries().map(|(i, j)| values[i].min(values[j]));
        sizes.chain(self.frame.scales.iter().copied()).collect()
    }

    /// Adds the barrier's curvature to a dense matrix of all the coordinates.
    pub fn add_curvature(&self, hessian: &mut [f64]) {
        let packing = self.packing();
        let (length, side, dual) =
            (packing.length(), packing.cone.side, packing.matrix(&self.dual));
        let mut columns = hessian.chunks_mut(length);
        for ((i, j), column) in packing.entries().zip(&mut columns) {
            // The coordinate's matrix has two entries, so its product with the dual has two rows.
            let half = std::f64::consts::FRAC_1_SQRT_2;
            let entry = if i < j { c64::new(half, 0.0) } else { c64::new(0.0, half) };
            for k in 0..side {
                if i == j {
                    packing.add_entry(column, (i, k), dual[(i, k)]);
                } else {
                    packing.add_entry(column, (i, k), entry * dual[(j, k)]);
                    packing.add_entry(column, (j, k), entry.conj() * dual[(i, k)]);
                }
            }
        }
        (packing.matrix_length()..).zip(columns).for_each(|(k, column)| column[k] += self.dual[k]);
    }

    /// Replaces the frame's basis B by B `factor`, and rewrites the dual point in the new frame.
    fn change_basis(&mut self, factor: &Complex) {
        let packing = self.packing();
        if packing.cone.side > 0 {
            let dual = congruence(factor, packing.matrix(&self.dual));
            self.dual = packing.pack(dual.as_ref(), packing.scalars(&self.dual).iter().copied());
            self.frame.basis = self.frame.basis.times(factor);
        }
    }
}
