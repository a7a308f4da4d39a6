//! The information bottleneck with a classical X, a quantum Y and a quantum memory T.
//!
//! Each symbol x has a probability p_x and a state rho_x of Y, and the encoder gives it a state
//! sigma_x of T. The objective H(T) - alpha H(T|X) - beta I(T;Y) is not convex. The general Bregman
//! solver minimises it from several starts, over the points eta whose blocks are p_x sigma_x.

use faer::{Mat, c64};
use ndarray::Array2;

use super::operators::{State, random_logarithms, stacked};
use crate::error::require;
use crate::geometry::presolve::Constraints;
use crate::geometry::space::Space;
use crate::geometry::states::Ensemble;
use crate::linalg::dense::Times;
use crate::linalg::hermitian::{diagonal, flat, identity, logarithm, view, write};
use crate::problems::bottleneck::{Bottleneck, BottleneckProblem};
use crate::problems::input::distribution;
use crate::problems::starts::best_of;
use crate::runtime::memory::require_memory;
use crate::simd::vector::{add_scaled, dot};
use crate::solver::bregman::{self, DescentPlan, Objective, Properties};
use crate::tolerances::{LEAST_WEIGHT, TRACE_MASS};
use crate::{Method, Options, Result};

/// The objective, which records its three terms at the last point.
#[derive(Clone)]
struct BottleneckObjective<'a> {
    source: &'a [f64],
    /// The state of Y for each x.
    states: &'a [f64],
    /// The dimension of Y.
    labels: usize,
    /// The dimension of T.
    memory: usize,
    alpha: f64,
    beta: f64,
    /// Tr rho_x log rho_Y for each x.
    overlaps: Vec<f64>,
    /// H(T)
    entropy: f64,
    /// H(T|X)
    equivocation: f64,
    /// I(T;Y)
    relevance: f64,
}

impl Objective for BottleneckObjective<'_> {
    fn omega(&mut self, eta: &[f64], omega: &mut [f64]) -> Result<()> {
        let (labels, memory, length) = (self.labels, self.memory, 2 * self.memory * self.memory);
        // With each matrix as one row, sums over x and traces over Y are matrix products.
        let (states, members) = (view(self.states, labels * labels), view(eta, memory * memory));
        let pairs = states.transpose().times(members);
        let size = labels * memory;
        let joint = Mat::from_fn(size, size, |i, j| {
            pairs[(i / memory * labels + j / memory, i % memory * memory + j % memory)]
        });
        let log_joint = logarithm(&joint);
        let regrouped = Mat::from_fn(labels * labels, memory * memory, |y, t| {
            log_joint[(y % labels * memory + t / memory, y / labels * memory + t % memory)]
        });
        // Row x is the partial trace Tr_Y rho_x log rho_YT.
        let traced = states.times(regrouped);

        let [mut average, mut log_average, mut log_state, mut relevant] =
            [(); 4].map(|()| vec![0.0; length]);
        eta.chunks(length).for_each(|member| add_scaled(&mut average, 1.0, member));
        write(logarithm(view(&average, memory)), &mut log_average);
        (self.entropy, self.equivocation, self.relevance) =
            (-dot(&average, &log_average), 0.0, 0.0);
        let identity = identity(memory);
        for (x, (member, omega)) in eta.chunks(length).zip(omega.chunks_mut(length)).enumerate() {
            let state = view(member, memory) * faer::Scale(c64::from(1.0 / self.source[x]));
            write(logarithm(&state), &mut log_state);
            write(Mat::from_fn(memory, memory, |i, j| traced[(x, i * memory + j)]), &mut relevant);
            add_scaled(&mut relevant, -1.0, &log_average);
            add_scaled(&mut relevant, -self.overlaps[x], &identity);
            self.equivocation -= dot(member, &log_state);
            self.relevance += dot(member, &relevant);
            (0..length).for_each(|k| {
                omega[k] = self.alpha * log_state[k] - log_average[k] - self.beta * relevant[k]
            });
        }
        Ok(())
    }
}

/// The information bottleneck of the ensemble (`source`, `states`), with a quantum memory of
/// `problem.clusters` dimensions. It is not convex, so the lower bound is infinite. Each row of the
/// encoder is a state, row after row, with real and imaginary parts alternating.
///
/// ```
/// use bregman_ab::quantum::{State, information_bottleneck};
/// use bregman_ab::{BottleneckProblem, Options};
/// use ndarray::array;
///
/// let states = [State::pure(array![1.0, 0.0].view())?, State::pure(array![0.0, 1.0].view())?];
/// let problem = BottleneckProblem::new(3.0);
/// let found = information_bottleneck(&problem, &[1.0, 1.0], &states, &Options::default())?;
/// assert!((found.relevance - 2f64.ln()).abs() < 1e-6);
/// # Ok::<(), bregman_ab::Error>(())
/// ```
pub fn information_bottleneck(
    problem: &BottleneckProblem<'_>,
    source: &[f64],
    states: &[State],
    options: &Options<'_>,
) -> Result<Bottleneck> {
    options.require_method(&[Method::Em])?;
    require!(
        source.len() == states.len(),
        "source must hold {} weights, one for each state",
        states.len()
    );
    require!(problem.start.is_none(), "the quantum bottleneck takes no encoder to start from");
    let ((entries, size), memory) = (stacked(states)?, problem.validate(source.len(), options)?);
    // With a tiny weight, a symbol that never occurs still gets its best state.
    let source: Vec<f64> =
        distribution("source", source, None)?.iter().map(|p| p.max(LEAST_WEIGHT)).collect();
    let mut starts = random_logarithms(problem.restarts * source.len(), memory, problem.seed)?;
    // A memory that holds nothing is always stationary, and for a small beta it is the best.
    let blank = diagonal(memory, |k| if k > 0 { TRACE_MASS.ln() } else { 0.0 });
    starts.extend(flat(blank).repeat(source.len()));
    options.scope(|| quantum_bottleneck(problem, &source, &entries, size, &starts, options))
}

/// The best of the runs from `starts`, each the logarithms of one memory state for each symbol.
/// `states` holds the `labels` by `labels` state of Y for each symbol; `source` is positive.
pub fn quantum_bottleneck(
    problem: &BottleneckProblem<'_>,
    source: &[f64],
    states: &[f64],
    labels: usize,
    starts: &[f64],
    options: &Options<'_>,
) -> Result<Bottleneck> {
    let memory = problem.validate(source.len(), options)?;
    let length = 2 * memory * memory * source.len();
    require_memory(length as f64 + ((labels * memory) as f64).powi(2), 40.0)?;
    let mut average = vec![0.0; 2 * labels * labels];
    states
        .chunks(average.len())
        .zip(source)
        .for_each(|(state, p)| add_scaled(&mut average, *p, state));
    write(logarithm(view(&average, labels)), &mut average);
    let overlaps = states.chunks(average.len()).map(|state| dot(state, &average)).collect();
    let (alpha, beta) = (problem.alpha, problem.beta);
    let mut objective = BottleneckObjective {
        source,
        states,
        labels,
        memory,
        alpha,
        beta,
        overlaps,
        entropy: 0.0,
        equivocation: 0.0,
        relevance: 0.0,
    };
    let solve = |start: usize, options: &Options<'_>| {
        let mut system = Ensemble::new(source, memory);
        let (space, free) = (Space::of_system(&mut system), Constraints::default());
        let plan = DescentPlan::new(starts[start * length..][..length].to_vec(), None, options);
        let (mut objective, properties) = (objective.clone(), Properties::default());
        let found = bregman::solve(space, &free, &mut objective, plan, &properties, options)?;
        Ok((found.report, found.point.to_vec()))
    };
    let (report, point) = best_of(starts.len() / length, 3000 * length, false, options, solve)?;
    objective.omega(&point, &mut vec![0.0; length])?;
    let width = length / source.len();
    Ok(Bottleneck {
        report,
        compression: (objective.entropy - objective.equivocation).max(0.0),
        relevance: objective.relevance.max(0.0),
        entropy: objective.entropy.max(0.0),
        encoder: Array2::from_shape_fn((source.len(), width), |(x, k)| {
            point[x * width + k] / source[x]
        }),
    })
}
