//! Traces a curve, such as rate against distortion, by continuation.
//!
//! Each point is given by a target, which is either a limit or a slope. [`spread`] chooses targets
//! that lie evenly along the curve. [`chain`] solves them in sorted order, and starts each solve
//! from the last solution.

mod spacing;
mod stretches;
pub mod tradeoff;

pub use self::spacing::{END_TOLERANCE, Knot, PILOT_TOLERANCE, spread};
use crate::error::require;
use crate::runtime::float_mode::in_callers_mode;
use crate::runtime::memory::require_memory;
use crate::simd::vector::{argsort, sort_by_key};
use crate::{Options, Progress, Report, Result};

/// Where the points of a curve lie. They come back in this order.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Places<'a> {
    /// That many, spread along the whole curve with both ends.
    Even(usize),
    /// At these limits on the distortion or the cost.
    Limits(&'a [f64]),
    /// At these values of beta.
    Slopes(&'a [f64]),
}

/// A point of a rate-distortion curve. Rates are in nats.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CurvePoint {
    /// The bounds, and how the run went.
    pub report: Report,
    /// The mutual information.
    pub rate: f64,
    /// The expected distortion.
    pub distortion: f64,
    /// The curve's slope, negated.
    pub beta: f64,
}

/// A run of targets, each of which is solved from its neighbour. A curve may be cut into several.
#[derive(Clone, Copy)]
pub struct Stretch<'a> {
    pub targets: &'a [f64],
    pub kind: Kind,
}

/// What the targets of a [`Stretch`] mean.
#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    /// Limits on the distortion or the cost.
    Limits,
    /// Values of beta.
    Slopes,
    /// Limits from [`Curve::even_targets`], which the points need only lie near. The number is the
    /// first target of the whole curve.
    Even(f64),
}

/// A problem whose limit or slope is left open, so that its solutions form a curve.
pub trait Curve {
    /// What is kept of each solve.
    type Point;

    /// Targets that spread `count` points along the curve.
    fn even_targets(&self, count: usize, options: &Options<'_>) -> Result<Vec<f64>>;

    /// One point for each target, in the targets' order.
    fn along(&self, stretch: Stretch<'_>, options: &Options<'_>) -> Result<Vec<Self::Point>>;
}

/// Checks the arguments, and calls [`Curve::even_targets`].
pub fn even_targets(curve: &impl Curve, count: usize, options: &Options<'_>) -> Result<Vec<f64>> {
    options.scope(|| {
        options.validate()?;
        require!(count >= 2, "points is {count}; give a whole number of at least 2");
        require_memory(count as f64, 100.0)?;
        curve.even_targets(count, options)
    })
}

/// Checks the targets, and calls [`Curve::along`].
pub fn along<C: Curve>(
    curve: &C,
    stretch: Stretch<'_>,
    options: &Options<'_>,
) -> Result<Vec<C::Point>> {
    options.scope(|| {
        let usable =
            !stretch.targets.is_empty() && !stretch.targets.iter().any(|target| target.is_nan());
        require!(usable, "a curve needs at least one target, and no NaN");
        require_memory(stretch.targets.len() as f64, 100.0)?;
        curve.along(stretch, options)
    })
}

/// Solves the curve at `places`, and returns each point with its target.
pub fn trace<C: Curve>(
    curve: &C,
    places: Places<'_>,
    options: &Options<'_>,
) -> Result<Vec<(f64, C::Point)>> {
    let even;
    let stretch = match places {
        Places::Limits(targets) => Stretch { targets, kind: Kind::Limits },
        Places::Slopes(targets) => Stretch { targets, kind: Kind::Slopes },
        Places::Even(count) => {
            even = even_targets(curve, count, options)?;
            Stretch { targets: &even, kind: Kind::Even(even[0]) }
        }
    };
    Ok(stretch.targets.iter().copied().zip(along(curve, stretch, options)?).collect())
}

/// The indices that sort the targets, in rising or `falling` order.
fn in_order(targets: &[f64], falling: bool) -> Vec<usize> {
    let key = |&target: &f64| if falling { -target } else { target };
    argsort(&targets.iter().map(key).collect::<Vec<_>>())
}

/// Reports a point's bounds to the progress display, which counts points in place of iterations.
fn show(options: &Options<'_>, report: &Report, done: usize) -> Result<()> {
    let Report { value, lower, upper, .. } = *report;
    let progress = Progress { iteration: done, value, lower, upper };
    options.progress.map_or(Ok(()), |show| in_callers_mode(|| show(&progress)))
}

/// Calls `solve(target, previous solution, options)` for each target, in rising or `falling` order.
/// `keep` extracts the point and the report from a solution. Returns the points in the targets'
/// original order.
pub fn chain<S, P>(
    (targets, falling): (&[f64], bool),
    options: &Options<'_>,
    mut solve: impl FnMut(f64, Option<&S>, &Options<'_>) -> Result<S>,
    keep: impl Fn(&S) -> (P, &Report),
) -> Result<Vec<P>> {
    let inner = Options { progress: None, ..options.unwatched() };
    let (mut points, mut last) = (Vec::new(), None);
    for index in in_order(targets, falling) {
        options.poll()?;
        let found = solve(targets[index], last.as_ref(), &inner)?;
        let (point, report) = keep(&found);
        points.push((index, point));
        show(options, report, points.len())?;
        last = Some(found);
    }
    sort_by_key(&mut points, |(index, _)| *index as f64);
    Ok(points.into_iter().map(|(_, point)| point).collect())
}
