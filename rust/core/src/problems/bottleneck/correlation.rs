//! The maximal correlation of X and Y, by the Lanczos method with full reorthogonalisation.

use faer::Mat;
use faer::linalg::evd::ComputeEigenvectors;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::joint::JointXY;
use crate::linalg::dense::eigen;
use crate::runtime::memory::claim;
use crate::simd::vector::{add_scaled, dot, scale};
use crate::tolerances::{TIE, TINY};

const MAX_STEPS: usize = 100;

/// The squared maximal correlation: the second eigenvalue of the map `f -> E[E[f(X)|Y]|X]`. That
/// map is symmetric in the inner product weighted by p(x). Its first eigenvector is the constant,
/// which starts the basis and so is projected out.
pub fn squared_correlation(joint: &JointXY) -> f64 {
    let (source, symbols) = (&joint.source, joint.source.len());
    let weighted = |f: &[f64]| -> Vec<f64> { f.iter().zip(source).map(|(f, p)| f * p).collect() };
    let mut random = Xoshiro256PlusPlus::seed_from_u64(0);
    let mut next: Vec<f64> = (0..symbols).map(|_| random.random()).collect();
    let (mut basis, mut given_label) = (vec![vec![1.0; symbols]], vec![0.0; joint.labels]);
    let (mut diagonal, mut off_diagonal) = (Vec::new(), Vec::new());
    while diagonal.len() < MAX_STEPS {
        // Gram-Schmidt runs twice, because one round leaves rounding error along the basis.
        for earlier in basis.iter().chain(&basis) {
            let along = dot(&weighted(earlier), &next);
            add_scaled(&mut next, -along, earlier);
        }
        let length = dot(&weighted(&next), &next).sqrt();
        if length < TIE {
            break;
        }
        scale(&mut next, length.recip());
        claim(symbols);
        basis.push(next.clone());
        joint.tabulate(&next, &mut given_label);
        given_label.iter_mut().zip(&joint.marginal).for_each(|(sum, p)| *sum /= p.max(TINY));
        joint.expect(&given_label, &mut next);
        diagonal.push(dot(&weighted(&basis[basis.len() - 1]), &next));
        off_diagonal.push(length);
    }
    let entry = |i: usize, j: usize| match i.abs_diff(j) {
        0 => diagonal[i],
        1 => off_diagonal[i.max(j)],
        _ => 0.0,
    };
    let tridiagonal = Mat::from_fn(diagonal.len(), diagonal.len(), entry);
    let found = eigen(tridiagonal.as_ref(), ComputeEigenvectors::No);
    found.and_then(|(values, _)| values.last().copied()).unwrap_or(0.0)
}
