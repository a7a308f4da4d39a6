//! Newton's method on the weights and the places of all mass points together.
//!
//! Each point has one unknown for the change of its weight, followed by one for each coordinate:
//! the weight times the move. The quadratic model omits the terms that vanish at the optimum, and
//! takes the influence as concave at each point. So it is definite, and still converges
//! quadratically. Levenberg-Marquardt damping is added after a failure. Every iterate meets the
//! limit on the cost.

use std::ops::Range;

use super::peaks::{absolute, uphill};
use super::{Atom, Local, Problem, Support};
use crate::linalg::cholesky::Cholesky;
use crate::linalg::gram::{SlabGram, SlabLayout, Vectors};
use crate::runtime::memory::require_memory;
use crate::runtime::threads::Workers;
use crate::simd::vector::{add_scaled, dot, stepped, sum};
use crate::tolerances::{FEASIBILITY, MINOR, NEGLIGIBLE};
use crate::{Options, Result};

/// A curvature so large that it fixes a coordinate, for a point at an end of the range.
const HELD: f64 = 1e200;
const MAX_STEPS: usize = 24;
/// Steps in a row that may stay below the best value.
const MAX_LOSSES: usize = 4;
/// With more unknowns than this, a mixture takes em steps, which need no linear solve.
const MAX_UNKNOWNS: usize = 1500;
/// The Levenberg-Marquardt damping after the first step that fails.
const LEAST_DAMPING: f64 = 1e-6;
/// A multiplier that changes by less than this fraction has converged.
const SETTLED: f64 = 1e-6;

/// Improves the weights and the places until the influence at the points is level to within `goal`,
/// or the steps run out. The value never ends lower than it began, up to its rounding.
pub fn polish(
    problem: &dyn Problem,
    support: &mut Support,
    goal: f64,
    options: &Options<'_>,
) -> Result<()> {
    let (mut best, mut damping, mut losses) = (support.clone(), 0.0, 0);
    for _ in 0..MAX_STEPS {
        let lagrangian = |atom| problem.lagrangian(atom, &support.field, support.multiplier);
        let locals: Vec<Local> = support.atoms.iter().map(lagrangian).collect();
        let unknowns = locals.len() * (1 + locals[0].gradient.len());
        let is_too_large = unknowns > MAX_UNKNOWNS && !problem.maximises();
        let can_gain = if locals[0].curvature.is_empty() || is_too_large {
            options.poll()?;
            plain_step(problem, support, locals)?;
            Some(true)
        } else {
            newton_step(problem, support, &locals, (goal, damping), options)?
        };
        // In a curved valley a good step may lose at first, so a few losses are tolerated.
        if can_gain.is_some() && support.field.value >= best.field.value - best.field.noise {
            (best, damping, losses) = (support.clone(), 0.2 * damping, 0);
        } else if can_gain.is_none()
            || losses == MAX_LOSSES
            || support.field.value < best.field.value - 0.01
        {
            (*support, damping, losses) = (best.clone(), (30.0 * damping).max(LEAST_DAMPING), 0);
        } else {
            losses += 1;
        }
        if can_gain == Some(false) && losses == 0 {
            break;
        }
    }
    *support = best;
    Ok(())
}

/// The em step of a mixture: multiplies each weight by its influence, and moves by the mean shift.
fn plain_step(problem: &dyn Problem, support: &mut Support, locals: Vec<Local>) -> Result<()> {
    for (atom, local) in support.atoms.iter_mut().zip(locals) {
        let (weight, scale) = (atom.weight * local.value, problem.scale(&atom.place));
        let shift = uphill(&Local { curvature: Vec::new(), ..local }, scale);
        *atom = problem.atom(&stepped(&atom.place, 1.0, &shift), weight)?;
    }
    support.field = problem.field(&support.atoms);
    Ok(())
}

/// The Gram matrix of all points' values and slopes, with each cell scaled by `Field::roots`. It is
/// the part of the negated Hessian that couples different points.
fn coupling(problem: &dyn Problem, support: &Support, options: &Options<'_>) -> Result<Vec<f64>> {
    let (atoms, roots) = (&support.atoms, &support.field.roots);
    let cells: usize = atoms.iter().map(|atom| atom.values.len() * atom.place.len()).sum();
    require_memory(cells as f64, 1.0)?;
    let slopes: Vec<_> = atoms.iter().map(|atom| problem.slopes(atom)).collect();
    let per_atom = 1 + atoms[0].place.len();
    let gather = |unknowns: Range<usize>, cells: Range<usize>, out: &mut [f64]| {
        out.fill(0.0);
        for (unknown, out) in unknowns.zip(out.chunks_mut(cells.len())) {
            let (index, part) = (unknown / per_atom, unknown % per_atom);
            let Atom { first, values, .. } = &atoms[index];
            let row = if part == 0 { values } else { &slopes[index][(part - 1) * values.len()..] };
            for cell in cells.start.max(*first)..cells.end.min(first + values.len()) {
                let entry = row[cell - first] * roots[cell];
                out[cell - cells.start] = if entry.abs() < NEGLIGIBLE { 0.0 } else { entry };
            }
        }
    };
    let (count, length) = (atoms.len() * per_atom, roots.len());
    require_memory((count * count) as f64, 3.0)?;
    let (mut matrix, vectors) =
        (vec![0.0; count * count], Vectors { count, length, layout: SlabLayout::ByVector, gather });
    let workers = Workers::new(options.threads, count * length);
    SlabGram::default().compute(vectors, workers, || options.poll(), &mut matrix)?;
    Ok(matrix)
}

/// Takes one step, and returns whether more may be gained. `None` if no usable step was found.
fn newton_step(
    problem: &dyn Problem,
    support: &mut Support,
    locals: &[Local],
    (goal, damping): (f64, f64),
    options: &Options<'_>,
) -> Result<Option<bool>> {
    let (atoms, dimension) = (&support.atoms, support.atoms[0].place.len());
    let per_atom = 1 + dimension;
    let (count, (low, high)) = (atoms.len() * per_atom, problem.range());
    let mean = sum(atoms.iter().zip(locals).map(|(atom, local)| atom.weight * local.value));
    let (mut matrix, mut factor) = (coupling(problem, support, options)?, Cholesky::default());
    // The gradients of the Lagrangian, of the mean cost and of the total weight.
    let [mut ascent, mut costs, mut ones] = [(); 3].map(|()| vec![0.0; count]);
    for (k, (atom, local)) in atoms.iter().zip(locals).enumerate() {
        let (first, cost) = (k * per_atom, problem.cost(atom.place[0]));
        let (bends, scale) = (absolute(&local.curvature, dimension), problem.scale(&atom.place));
        (ascent[first], ones[first]) = (local.value - mean, 1.0);
        (costs[first], costs[first + 1]) = (cost[0], cost[1]);
        for i in 0..dimension {
            let (row, slope) = ((first + 1 + i) * count + first + 1, local.gradient[i]);
            let held = scale == 0.0
                || (atom.place[i] <= low && slope <= 0.0)
                || (atom.place[i] >= high && slope >= 0.0);
            let bend = &bends[i * dimension..][..dimension];
            add_scaled(&mut matrix[row..][..dimension], atom.weight.recip(), bend);
            // The slope's term keeps a light point from moving further than its model holds.
            let stiffness = (damping / scale + 2.0 * slope.abs()) / (scale * atom.weight);
            matrix[row + i] += if held { HELD } else { stiffness };
            ascent[first + 1 + i] = if held { 0.0 } else { slope };
        }
    }
    if !factor.factor_ridged(&matrix, count) {
        return Ok(None);
    }
    let mut along_ones = ones.clone();
    factor.solve(&mut along_ones);
    // Solve for both gradients, and keep the total weight at one. `step` raises the Lagrangian.
    // Subtracting `cheaper` lowers the cost at the least loss.
    let [step, cheaper] = [&ascent, &costs].map(|side| {
        let mut step = side.clone();
        factor.solve(&mut step);
        let excess = dot(&ones, &step) / dot(&ones, &along_ones);
        add_scaled(&mut step, -excess, &along_ones);
        (0..count).filter(|k| matrix[k * (count + 1)] >= HELD).for_each(|k| step[k] = 0.0);
        step
    });
    let (saving, spending) = (dot(&costs, &cheaper), dot(&costs, &step));
    let next = moved(problem, support, (&step, &cheaper), saving, spending)?;
    let Some((atoms, multiplier)) = next else { return Ok(None) };
    // At the optimum the influence equals its mean at every point, and has a peak there.
    let unevenness = support.atoms.iter().zip(locals).map(|(atom, local)| {
        let step = uphill(local, problem.scale(&atom.place));
        let inside = |(x, step): (&f64, &f64)| (low..=high).contains(&(x + step));
        let free = atom.place.iter().zip(&step).all(inside);
        (local.value - mean).abs() + if free { dot(&step, &local.gradient) } else { 0.0 }
    });
    let uneven = unevenness.fold(0.0, f64::max) > 0.1 * goal
        || (multiplier - support.multiplier).abs() > SETTLED * multiplier;
    *support = Support { field: problem.field(&atoms), atoms, multiplier };
    Ok(Some(uneven))
}

/// Returns the points after `step`, less the multiple of `cheaper` that meets the limit, and the
/// new multiplier. The step is cut short where a weight reaches zero. `saving` and `spending` are
/// the changes of the mean cost along `cheaper` and `step`. `None` if the limit cannot be met.
fn moved(
    problem: &dyn Problem,
    Support { atoms, multiplier, .. }: &Support,
    (step, cheaper): (&[f64], &[f64]),
    mut saving: f64,
    spending: f64,
) -> Result<Option<(Vec<Atom>, f64)>> {
    let (limit, (low, high)) = (problem.limit(), problem.range());
    let per_atom = step.len() / atoms.len();
    let spent = |points: &[(Vec<f64>, f64)]| {
        sum(points.iter().map(|(place, weight)| weight * problem.cost(place[0])[0]))
    };
    let mut points: Vec<_> = atoms.iter().map(|atom| (atom.place.clone(), atom.weight)).collect();
    let excess = spent(&points) + spending - limit;
    let is_limited = limit.is_finite() && saving > 0.0;
    // The change of the multiplier, which must not make it negative.
    let rise = if is_limited { (excess / saving).max(-multiplier) } else { 0.0 };
    let apply = |points: &mut Vec<(Vec<f64>, f64)>, change: &[f64], length: f64| {
        let changes = change.chunks(per_atom).zip(atoms);
        for ((place, weight), (change, atom)) in points.iter_mut().zip(changes) {
            for (x, change) in place.iter_mut().zip(&change[1..]) {
                *x = (*x + length / atom.weight * change).clamp(low, high);
            }
            let next = *weight + length * change[0];
            *weight = if next > FEASIBILITY * *weight && *weight > 0.0 { next } else { 0.0 };
        }
        let total = sum(points.iter().map(|(_, weight)| *weight));
        points.iter_mut().for_each(|(_, weight)| *weight /= total);
    };
    let change = stepped(step, -rise, cheaper);
    let falling = atoms.iter().zip(change.chunks(per_atom)).filter(|(_, change)| change[0] < 0.0);
    let length = falling.fold(1.0, |least, (atom, change)| (atom.weight / -change[0]).min(least));
    apply(&mut points, &change, length);
    // The cost is not linear in the step, so secant steps along `cheaper` restore the limit. They
    // aim 2 epsilon inside it, and accept from 8 epsilon inside. Up to 4 epsilon outside passes as
    // the rounding of the sum. These factors are safety margins.
    for _ in 0..12 {
        let excess = spent(&points) - limit;
        let binds = multiplier + rise > 0.0 && excess < -8.0 * f64::EPSILON * limit.abs();
        if !(saving > 0.0 && (excess > 0.0 || binds)) {
            break;
        }
        let length = (excess + 2.0 * f64::EPSILON * limit.abs()) / saving;
        apply(&mut points, cheaper, -length);
        // Measure the slope anew, because it changes when a point is dropped.
        if MINOR * excess.abs() > f64::EPSILON * limit.abs() {
            saving = (excess - (spent(&points) - limit)) / length;
        }
    }
    let mut numbers = points.iter().flat_map(|(place, weight)| place.iter().chain([weight]));
    let finite = numbers.all(|number| number.is_finite());
    if !finite || spent(&points) > limit + 4.0 * f64::EPSILON * limit.abs() {
        return Ok(None);
    }
    let alive = points.iter().filter(|(_, weight)| *weight > 0.0);
    let atoms = alive.map(|(place, weight)| problem.atom(place, *weight)).collect::<Result<_>>()?;
    Ok(Some((atoms, multiplier + rise)))
}
