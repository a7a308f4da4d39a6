//! The BROJA partial information decomposition: the least I(S;X|Y) over the joints with given
//! marginals on (S, X) and (S, Y). Bertschinger, Rauh, Olbrich, Jost and Ay, Entropy 16, 2161
//! (2014).
//!
//! S is the target, and X and Y are the first and the second input. The marginals fix H(S|Y), so
//! the problem is to minimise the convex function -H(S|X,Y). [`dual`] does that by an
//! interior-point method for this problem, and [`general`] by the general Bregman solver.

mod dual;
mod general;
mod marginals;
mod system;

use ndarray::{Array2, Array3, ArrayView3, Axis};

use self::dual::BrojaDual;
use self::marginals::PairMarginals;
use super::input::{distribution, row_major};
use crate::error::require;
use crate::runtime::memory::require_memory;
use crate::simd::vector::mass_summary;
use crate::solver::driver::run;
use crate::tolerances::SUM_ROUNDING;
use crate::{Method, Options, Report, Result, Status};

/// The dual method usually takes about ten steps. After this many the general solver takes over.
const DUAL_STEPS: usize = 80;
/// The dual method works on all cells (s, x, y), and the general solver only on those that the
/// marginals allow. The general solver is quicker if those are fewer than this fraction.
const SPARSE: f64 = 0.1;
/// With at most this many unknowns in its dense factor, the dual method takes only milliseconds.
const SMALL: usize = 400;

/// I(S; X, Y) in four parts, in nats.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Decomposition {
    /// The bounds on the information that is unique to X, and how the run went.
    pub report: Report,
    /// The information about S that only X has, and that only Y has.
    pub unique: [f64; 2],
    /// The information that both have.
    pub shared: f64,
    /// The information that they have only together.
    pub synergy: f64,
    /// The optimal joint distribution, which has the given marginals on (S, X) and (S, Y).
    pub joint: Array3<f64>,
}

/// The BROJA partial information decomposition of what X and Y know about a target S.
///
/// ```
/// use bregman_ab::{Options, UniqueInformationProblem};
/// use ndarray::Array3;
///
/// let xor = Array3::from_shape_fn((2, 2, 2), |(s, x, y)| f64::from(s == x ^ y));
/// let found = UniqueInformationProblem::new(xor.view())?.solve(&Options::default())?;
/// assert!((found.synergy - 2f64.ln()).abs() < 1e-8 && found.unique[0] < 1e-8);
/// # Ok::<(), bregman_ab::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct UniqueInformationProblem {
    joint: Array3<f64>,
    start: Option<Array3<f64>>,
}

/// The marginals on (S, X) and on (S, Y).
type Pairs<'a> = (&'a Array2<f64>, &'a Array2<f64>);
/// A run's report, and the optimal joint with the axes (S, X, Y).
type Optimum = (Report, Array3<f64>);

fn entropy<'a>(masses: impl IntoIterator<Item = &'a f64>) -> f64 {
    -mass_summary(&masses.into_iter().copied().collect::<Vec<_>>()).negentropy
}

/// Minimises `offset` - H(S|X,Y). Runs the method that should be quicker, and the other one too if
/// the first does not converge.
fn minimise(
    pairs: Pairs<'_>,
    offset: f64,
    start: Option<&Array3<f64>>,
    options: &Options<'_>,
) -> Result<Optimum> {
    let by_general = || general::solve(pairs, offset, start, options);
    if options.method != Method::Auto || options.tolerance == 0.0 {
        return by_general();
    }
    // The history and the callback must show only the run whose answer is returned. So the dual
    // method first runs unobserved, and is repeated for them if it converges.
    let is_watched = options.history || options.callback.is_some();
    let max_iterations = options.max_iterations.min(DUAL_STEPS);
    let quiet = Options { max_iterations, ..options.unwatched() };
    let unwatched = || by_dual(pairs, offset, &quiet);
    let dual_first = !suits_general(pairs);
    let mut dual = if dual_first { unwatched()? } else { None };
    if let Some(found) = dual.take_if(|(report, _)| report.status == Status::Converged) {
        let again = if is_watched { by_dual(pairs, offset, options)? } else { None };
        return Ok(again.unwrap_or(found));
    }
    let found = by_general()?;
    if is_watched || found.0.status != Status::Stalled {
        return Ok(found);
    }
    let dual = if dual_first { dual } else { unwatched()? };
    let better = dual.filter(|(report, _)| report.gap() < found.0.gap());
    Ok(better.map_or(found, |(mut report, joint)| {
        if report.status == Status::MaxIterations {
            report.status = Status::Stalled;
        }
        (report, joint)
    }))
}

/// Whether the problem is large and sparse enough for the general solver to be quicker.
fn suits_general((with_first, with_second): Pairs<'_>) -> bool {
    let used = |pair: &Array2<f64>| pair.mapv(|mass| f64::from(mass > 0.0)).sum_axis(Axis(1));
    let allowed = (used(with_first) * used(with_second)).sum();
    with_first.len().min(with_second.len()) > SMALL
        && allowed < SPARSE * (with_first.len() * with_second.ncols()) as f64
}

/// Solves by the dual method. `None` if memory is short. It takes no start, because from its
/// default start it is quicker than the general solver is from any.
fn by_dual(pairs: Pairs<'_>, offset: f64, options: &Options<'_>) -> Result<Option<Optimum>> {
    // Only the second input's unknowns enter the dense factor, so that input should be the smaller.
    let swapped = pairs.0.ncols() < pairs.1.ncols();
    let (first, second) = if swapped { (pairs.1, pairs.0) } else { pairs };
    let shape = (first.ncols(), second.ncols(), first.nrows());
    let given =
        PairMarginals { shape, masses: first.t().iter().chain(second.t()).copied().collect() };
    let Some(mut dual) = BrojaDual::new(&given, offset, options) else { return Ok(None) };
    let report = run(&mut dual, options)?;
    let joint = Array3::from_shape_vec(shape, dual.point.0).expect("it has that shape");
    let joint = joint.permuted_axes(if swapped { [2, 1, 0] } else { [2, 0, 1] });
    Ok(Some((report, joint.as_standard_layout().into_owned())))
}

/// Checks the probabilities or counts, and scales them to sum to one.
fn checked(name: &str, cells: ArrayView3<'_, f64>) -> Result<Array3<f64>> {
    let flat = distribution(&format!("{name}.flat"), &row_major(&cells)?, None)?;
    Ok(Array3::from_shape_vec(cells.dim(), flat).expect("it has that shape"))
}

impl UniqueInformationProblem {
    /// `joint[[s, x, y]]` holds probabilities or counts.
    pub fn new(joint: ArrayView3<'_, f64>) -> Result<Self> {
        require_memory(joint.len() as f64, 60.0)?;
        Ok(Self { joint: Options::default().scope(|| checked("joint", joint))?, start: None })
    }

    /// Sets a joint of the same shape to start from.
    pub fn with_start(self, start: ArrayView3<'_, f64>) -> Result<Self> {
        let shape = self.joint.dim();
        require!(start.dim() == shape, "init has shape {:?}; give one of {shape:?}", start.dim());
        Ok(Self { start: Some(checked("init", start)?), ..self })
    }

    /// Finds the four parts.
    pub fn solve(&self, options: &Options<'_>) -> Result<Decomposition> {
        options.require_method(&[Method::Em, Method::Bregman])?;
        options.scope(|| self.decompose(options))
    }

    fn decompose(&self, options: &Options<'_>) -> Result<Decomposition> {
        let (joint, start) = (&self.joint, self.start.as_ref());
        let (with_first, with_second) = (joint.sum_axis(Axis(2)), joint.sum_axis(Axis(1)));
        let target = with_first.sum_axis(Axis(1));
        let given = |pair: &Array2<f64>| entropy(pair) - entropy(&pair.sum_axis(Axis(0)));
        let (given_first, given_second) = (given(&with_first), given(&with_second));
        let given_both = entropy(joint) - entropy(&joint.sum_axis(Axis(0)));
        let (report, joint) = minimise((&with_first, &with_second), given_second, start, options)?;
        let report = report.not_negative();
        // The other three parts follow from the first. None is negative at the optimum, so a
        // negative value within the gap is set to zero. A larger one would be a fault, and is left
        // to show.
        let error = report.gap().max(SUM_ROUNDING);
        let [second, shared, synergy] = [
            report.value + given_first - given_second,
            entropy(&target) - given_first - report.value,
            given_second - given_both - report.value,
        ]
        .map(|part| if part >= -error { part.max(0.0) } else { part });
        Ok(Decomposition { unique: [report.value, second], report, shared, synergy, joint })
    }
}
