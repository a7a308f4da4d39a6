//! Certified solvers for the optimisation problems of information theory, built on the
//! Bregman-divergence Arimoto-Blahut algorithm (M. Hayashi, arXiv:2408.05454).
//!
//! Every convex answer comes with a lower and an upper bound on the optimum; a bound that cannot be
//! proved is infinite. Information is in nats.
//!
//! ```
//! use bregman_ab::{Distortion, Options, RateDistortionProblem, Target};
//! use ndarray::array;
//!
//! let (source, hamming) = (array![0.7, 0.3], array![[0.0, 1.0], [1.0, 0.0]]);
//! let distortion = Distortion::Matrix(hamming.view());
//! let problem = RateDistortionProblem::new(source.view(), distortion, Target::MaxDistortion(0.1));
//! let answer = problem.solve(&Options::default())?;
//!
//! let entropy = |p: f64| -p * p.ln() - (1.0 - p) * (1.0 - p).ln();
//! assert!((answer.rate - (entropy(0.3) - entropy(0.1))).abs() < 1e-9);
//! assert!(answer.report.gap() <= 1e-9);
//! # Ok::<(), bregman_ab::Error>(())
//! ```
//!
//! | To find | Use |
//! |---|---|
//! | A point of a rate-distortion curve | [`RateDistortionProblem`] |
//! | A channel's capacity, with or without costs | [`CapacityProblem`] |
//! | The minimum of your own [`Objective`], on a [`Simplex`] or your own [`System`] | [`Minimization`] |
//! | The least divergence between two families | [`Minimization::minimum_divergence`] |
//! | The same under sparse constraints, with a certificate if they are infeasible | [`Constraints`] |
//! | A table with given margins (IPF), or a log-linear model | [`TableProblem`] |
//! | Calibrated survey weights (raking, entropy balancing) | [`CalibrationProblem`] |
//! | An entropic transport plan (Sinkhorn) | [`TransportProblem`] |
//! | An information bottleneck | [`BottleneckProblem`] |
//! | The capacity of an AWGN, Poisson or binomial channel | [`ParametricChannel`], [`Constellation`] |
//! | Maximum-likelihood mixture proportions (NPMLE) | [`MixtureProblem`] |
//! | A partial information decomposition | [`UniqueInformationProblem`] |
//! | QKD key rates, tomography, quantum capacities and the other quantum problems | [`quantum`] |
//!
//! A `curve` method traces a whole curve, at [`Places`]. All solvers take the same [`Options`] and
//! give the same [`Report`]. A closure is an objective:
//!
//! ```
//! use bregman_ab::{Minimization, Options, Simplex};
//! use ndarray::array;
//!
//! // The distribution of greatest entropy on {0, 1, 2} with a mean of 10/7.
//! let mut negentropy = |eta: &[f64], omega: &mut [f64]| {
//!     omega.iter_mut().zip(eta).for_each(|(out, mass)| *out = mass.ln());
//!     Ok(())
//! };
//! let (rows, targets) = (array![[0.0, 1.0, 2.0]], array![10.0 / 7.0]);
//! let mut problem = Minimization::default();
//! problem.constraints = Some((rows.view(), targets.view()));
//! problem.convex = true;
//! let found = problem.solve(&mut Simplex::new(3), &mut negentropy, &Options::default())?;
//! assert!((found.point[2] - 4.0 / 7.0).abs() < 1e-9);
//! # Ok::<(), bregman_ab::Error>(())
//! ```

#![deny(unsafe_code)]
#![warn(missing_docs)]

mod error;
mod geometry;
mod linalg;
mod maps;
mod options;
mod problems;
mod report;
mod runtime;
mod simd;
mod solver;
#[cfg(test)]
mod testing;
mod tolerances;

pub use error::{Error, Result};
pub use geometry::presolve::{Constraints, SparseMatrix};
pub use geometry::{Euclidean, Simplex, System};
pub use options::{Callback, Method, Options};
pub use problems::bottleneck::{Bottleneck, BottleneckProblem};
pub use problems::capacity::constellation::Constellation;
pub use problems::capacity::{Capacity, CapacityProblem, Channel};
pub use problems::continuous::MassPoints;
pub use problems::continuous::parametric::ParametricChannel;
pub use problems::divergence::MinimumDivergence;
pub use problems::minimize::Minimization;
pub use problems::mixture::Mixture;
pub use problems::mixture::problem::MixtureProblem;
pub use problems::projection::calibration::{Calibration, CalibrationProblem, Controls};
pub use problems::projection::table::{FittedTable, TableProblem};
pub use problems::projection::transport::{Transport, TransportProblem};
pub use problems::rate_distortion::{
    Distortion, RateDistortion, RateDistortionProblem, Schedule, Target,
};
pub use problems::unique_information::{Decomposition, UniqueInformationProblem};
pub use report::{Cause, Progress, Report, Status};
pub use simd::metric::Metric;
pub use solver::bregman::{Minimum, Objective};
pub use solver::curve::{CurvePoint, Places};

pub mod quantum {
    //! The quantum solvers. Their matrices may be real or complex, and are checked when they are built.

    pub use faer::c64 as Complex64;

    pub use crate::problems::quantum::bottleneck::information_bottleneck;
    pub use crate::problems::quantum::channel::Channel;
    pub use crate::problems::quantum::divergence::DivergenceProblem;
    pub use crate::problems::quantum::expectations::{Expectations, Optimum};
    pub use crate::problems::quantum::holevo::cq_capacity;
    pub use crate::problems::quantum::key_rate::KeyRateProblem;
    pub use crate::problems::quantum::operators::{Observable, State};
    pub use crate::problems::quantum::rate_distortion::source::RateDistortionProblem;
    pub use crate::problems::quantum::tomography::TomographyProblem;
    pub use crate::problems::quantum::tomography::pauli::pauli_tomography;
}

/// For the Python bindings alone, and free to change.
#[doc(hidden)]
#[allow(missing_docs, reason = "not part of the interface")]
pub mod internal {
    pub use crate::geometry::states::States;
    pub use crate::linalg::band::Band;
    pub use crate::linalg::sparse::Sparse;
    pub use crate::maps::compact::{CompactMatrix, Factored, PointExponent};
    pub use crate::maps::dense::{DenseMatrix, Numbers};
    pub use crate::maps::grid::Axis;
    pub use crate::maps::operator::CallerProducts;
    pub use crate::maps::stored::StoredMatrix;
    pub use crate::problems::bottleneck::curve::{Annealing, Known};
    pub use crate::problems::bottleneck::joint::Counts;
    pub use crate::problems::bottleneck::run::Compact;
    pub use crate::problems::capacity::curve::CostCurve;
    pub use crate::problems::capacity::operator::OperatorChannel;
    pub use crate::problems::continuous::Law;
    pub use crate::problems::divergence::ExponentialFamily;
    pub use crate::problems::free_points::{FreePoints, Samples};
    pub use crate::problems::mixture::operator::mixture_of_operator;
    pub use crate::problems::mixture::{Likelihoods, blocks, row_weights};
    pub use crate::problems::projection::transport::CompactPlan;
    pub use crate::problems::quantum;
    pub use crate::problems::quantum::tomography::pauli::pauli_tomography_from;
    pub use crate::problems::rate_distortion::curve::RateCurve;
    pub use crate::problems::rate_distortion::{CompactAnswer, Pivots};
    pub use crate::runtime::batch::for_each;
    pub use crate::runtime::float_mode;
    pub use crate::runtime::instruction_set::instruction_set;
    pub use crate::runtime::memory::require_memory;
    pub use crate::simd::vector::expectation;
    pub use crate::solver::curve;
}
