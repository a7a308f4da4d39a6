//! Curves: where their points go, and how each is solved from its neighbour.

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

/// Targets that are solved one from the other. A curve may be cut into several.
#[derive(Clone, Copy)]
pub struct Stretch<'a> {
    pub targets: &'a [f64],
    pub kind: Kind,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Limits,
    Slopes,
    /// Some of [`Curve::even_targets`], whose first is given. Points need only lie near them.
    Even(f64),
}

/// A problem with one parameter left open.
pub trait Curve {
    /// What is kept of each solve.
    type Point;

    /// Targets that spread `count` points along the curve.
    fn even_targets(&self, count: usize, options: &Options<'_>) -> Result<Vec<f64>>;

    /// One point for each target, in the targets' order.
    fn along(&self, stretch: Stretch<'_>, options: &Options<'_>) -> Result<Vec<Self::Point>>;
}

pub fn even_targets(curve: &impl Curve, count: usize, options: &Options<'_>) -> Result<Vec<f64>> {
    options.scope(|| {
        options.validate()?;
        require!(count >= 2, "points is {count}; give a whole number of at least 2");
        require_memory(count as f64, 100.0)?;
        curve.even_targets(count, options)
    })
}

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

/// Each point with its target.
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

/// The places of the targets, by rising or falling size.
fn in_order(targets: &[f64], falling: bool) -> Vec<usize> {
    argsort(
        &targets.iter().map(|&target| if falling { -target } else { target }).collect::<Vec<_>>(),
    )
}

/// Shows the caller a point's bounds, with the count of points in place of iterations.
fn show(options: &Options<'_>, report: &Report, done: usize) -> Result<()> {
    let Report { value, lower, upper, .. } = *report;
    let progress = Progress { iteration: done, value, lower, upper };
    options.progress.map_or(Ok(()), |show| in_callers_mode(|| show(&progress)))
}

/// Calls `solve(target, last solution, options)` by rising or falling target. `keep` picks what is
/// returned of each, and its report. The caller's display counts points in place of iterations.
pub fn chain<S, P>(
    (targets, falling): (&[f64], bool),
    options: &Options<'_>,
    mut solve: impl FnMut(f64, Option<&S>, &Options<'_>) -> Result<S>,
    keep: impl Fn(&S) -> (P, &Report),
) -> Result<Vec<P>> {
    let inner = Options { progress: None, ..options.unwatched() };
    let (mut points, mut last) = (Vec::new(), None);
    for place in in_order(targets, falling) {
        options.poll()?;
        let found = solve(targets[place], last.as_ref(), &inner)?;
        let (point, report) = keep(&found);
        points.push((place, point));
        show(options, report, points.len())?;
        last = Some(found);
    }
    sort_by_key(&mut points, |(place, _)| *place as f64);
    Ok(points.into_iter().map(|(_, point)| point).collect())
}
