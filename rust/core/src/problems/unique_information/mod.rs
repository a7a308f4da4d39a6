//! The BROJA partial information decomposition: the least I(S;X|Y) over the joints with given
//! marginals on (S, X) and (S, Y). Bertschinger, Rauh, Olbrich, Jost and Ay, Entropy 16, 2161 (2014).

mod dual;
mod general;
mod marginals;
mod system;

use ndarray::{Array2, Array3, ArrayView3, Axis};

use self::dual::Dual;
use self::marginals::Marginals;
use super::input::{distribution, row_major};
use crate::error::require;
use crate::runtime::memory::require_memory;
use crate::simd::vector::mass_summary;
use crate::solver::driver::run;
use crate::tolerances::SUM_ROUNDING;
use crate::{Method, Options, Report, Result, Status};

/// The dual's steps usually number about ten. After this many the general engine takes over.
const DUAL_STEPS: usize = 80;
/// The dual works on all cells, and the engine on those that the marginals allow. It is quicker
/// where they are fewer than this share.
const SPARSE: f64 = 0.1;
/// Up to this many unknowns in its dense factor, the dual takes milliseconds however sparse the joint.
const SMALL: usize = 400;

/// I(S; X, Y) in four parts, in nats.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Decomposition {
    /// The bounds on the information that is unique to X, and how the run went.
    pub report: Report,
    /// What X alone knows of S, and what Y alone does.
    pub unique: [f64; 2],
    /// What both know.
    pub shared: f64,
    /// What they know only together.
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
type Optimum = (Report, Array3<f64>);

fn entropy<'a>(masses: impl IntoIterator<Item = &'a f64>) -> f64 {
    -mass_summary(&masses.into_iter().copied().collect::<Vec<_>>()).negentropy
}

/// The least `offset` - H(S|X,Y) and its joint, by the quicker method or else by the better of the two.
fn least(
    pairs: Pairs<'_>,
    offset: f64,
    start: Option<&Array3<f64>>,
    options: &Options<'_>,
) -> Result<Optimum> {
    let by_engine = || general::solve(pairs, offset, start, options);
    if options.method != Method::Auto || options.tolerance == 0.0 {
        return by_engine();
    }
    // The caller's history and callback see only the run that counts, so the dual's is made again for them.
    let is_watched = options.history || options.callback.is_some();
    let max_iterations = options.max_iterations.min(DUAL_STEPS);
    let quiet = Options { max_iterations, ..options.unwatched() };
    let unwatched = || by_dual(pairs, offset, &quiet);
    let dual_first = !suits_engine(pairs);
    let mut dual = if dual_first { unwatched()? } else { None };
    if let Some(found) = dual.take_if(|(report, _)| report.status == Status::Converged) {
        let again = if is_watched { by_dual(pairs, offset, options)? } else { None };
        return Ok(again.unwrap_or(found));
    }
    let found = by_engine()?;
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

fn suits_engine((with_first, with_second): Pairs<'_>) -> bool {
    let used = |pair: &Array2<f64>| pair.mapv(|mass| f64::from(mass > 0.0)).sum_axis(Axis(1));
    let allowed = (used(with_first) * used(with_second)).sum();
    with_first.len().min(with_second.len()) > SMALL
        && allowed < SPARSE * (with_first.len() * with_second.ncols()) as f64
}

/// `None` if memory is short. From its own start the dual is quicker than the engine from any.
fn by_dual(pairs: Pairs<'_>, offset: f64, options: &Options<'_>) -> Result<Option<Optimum>> {
    // The first input is eliminated, so it should be the larger.
    let swapped = pairs.0.ncols() < pairs.1.ncols();
    let (first, second) = if swapped { (pairs.1, pairs.0) } else { pairs };
    let shape = (first.ncols(), second.ncols(), first.nrows());
    let given = Marginals { shape, masses: first.t().iter().chain(second.t()).copied().collect() };
    let Some(mut dual) = Dual::new(&given, offset, options) else { return Ok(None) };
    let report = run(&mut dual, options)?;
    let joint = Array3::from_shape_vec(shape, dual.point.0).expect("it has that shape");
    let joint = joint.permuted_axes(if swapped { [2, 1, 0] } else { [2, 0, 1] });
    Ok(Some((report, joint.as_standard_layout().into_owned())))
}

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
        let (report, joint) = least((&with_first, &with_second), given_second, start, options)?;
        let report = report.not_negative();
        // Only rounding makes a part negative.
        let [second, shared, synergy] = [
            report.value + given_first - given_second,
            entropy(&target) - given_first - report.value,
            given_second - given_both - report.value,
        ]
        .map(|part| {
            if part >= -(report.upper - report.lower).max(SUM_ROUNDING) {
                part.max(0.0)
            } else {
                part
            }
        });
        Ok(Decomposition { unique: [report.value, second], report, shared, synergy, joint })
    }
}
