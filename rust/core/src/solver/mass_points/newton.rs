//! Newton's method on the weights and the places together.
//!
//! The model leaves out the terms that vanish at the optimum and takes each point's curvature as
//! concave, so it is definite and still converges quadratically. Every iterate meets the limit.

use std::ops::Range;

use super::peaks::{absolute, uphill};
use super::{Atom, Local, Problem, Support};
use crate::linalg::cholesky::Cholesky;
use crate::linalg::gram::{Gram, Layout, Vectors};
use crate::runtime::memory::require_memory;
use crate::runtime::threads::Workers;
use crate::simd::vector::{add_scaled, dot, stepped, sum};
use crate::tolerances::{FEASIBILITY, MINOR, NEGLIGIBLE};
use crate::{Options, Result};

/// The curvature of a place that an end of the range holds.
const HELD: f64 = 1e200;
const MAX_STEPS: usize = 24;
/// Steps in a row that may stay below the best value.
const MAX_RISKS: usize = 4;
/// With more unknowns than this, each point moves on its own.
const MAX_UNKNOWNS: usize = 1500;
/// The Levenberg-Marquardt damping after the first step that fails.
const LEAST_DAMPING: f64 = 1e-6;
/// A multiplier that changes by less than this share has converged.
const SETTLED: f64 = 1e-6;

pub fn polish(
    problem: &dyn Problem,
    support: &mut Support,
    goal: f64,
    options: &Options<'_>,
) -> Result<()> {
    let (mut best, mut damping, mut risks) = (support.clone(), 0.0, 0);
    for _ in 0..MAX_STEPS {
        let lagrangian = |atom| problem.lagrangian(atom, &support.field, support.multiplier);
        let locals: Vec<Local> = support.atoms.iter().map(lagrangian).collect();
        let unknowns = locals.len() * (1 + locals[0].gradient.len());
        let goes_on = if locals[0].curvature.is_empty()
            || (unknowns > MAX_UNKNOWNS && !problem.maximises())
        {
            options.poll()?;
            plain_step(problem, support, locals)?;
            Some(true)
        } else {
            newton_step(problem, support, &locals, (goal, damping), options)?
        };
        // Along a curved valley a good step loses at first, and the next ones win that back.
        if goes_on.is_some() && support.field.value >= best.field.value - best.field.noise {
            (best, damping, risks) = (support.clone(), 0.2 * damping, 0);
        } else if goes_on.is_none()
            || risks == MAX_RISKS
            || support.field.value < best.field.value - 0.01
        {
            (*support, damping, risks) = (best.clone(), (30.0 * damping).max(LEAST_DAMPING), 0);
        } else {
            risks += 1;
        }
        if goes_on == Some(false) && risks == 0 {
            break;
        }
    }
    *support = best;
    Ok(())
}

/// The em step of a mixture.
fn plain_step(problem: &dyn Problem, support: &mut Support, locals: Vec<Local>) -> Result<()> {
    for (atom, local) in support.atoms.iter_mut().zip(locals) {
        let (weight, scale) = (atom.weight * local.value, problem.scale(&atom.place));
        let shift = uphill(&Local { curvature: Vec::new(), ..local }, scale);
        *atom = problem.atom(&stepped(&atom.place, 1.0, &shift), weight)?;
    }
    support.field = problem.field(&support.atoms);
    Ok(())
}

/// The Gram matrix of each point's values and slopes. A place's unknown is weight times move.
fn coupling(problem: &dyn Problem, support: &Support, options: &Options<'_>) -> Result<Vec<f64>> {
    let (atoms, roots) = (&support.atoms, &support.field.roots);
    let cells: usize = atoms.iter().map(|atom| atom.values.len() * atom.place.len()).sum();
    require_memory(cells as f64, 1.0)?;
    let slopes: Vec<_> = atoms.iter().map(|atom| problem.slopes(atom)).collect();
    let each = 1 + atoms[0].place.len();
    let gather = |unknowns: Range<usize>, cells: Range<usize>, out: &mut [f64]| {
        out.fill(0.0);
        for (unknown, out) in unknowns.zip(out.chunks_mut(cells.len())) {
            let Atom { first, values, .. } = &atoms[unknown / each];
            let row = (unknown % each)
                .checked_sub(1)
                .map_or(&values[..], |k| &slopes[unknown / each][k * values.len()..]);
            for cell in cells.start.max(*first)..cells.end.min(first + values.len()) {
                let entry = row[cell - first] * roots[cell];
                out[cell - cells.start] = if entry.abs() < NEGLIGIBLE { 0.0 } else { entry };
            }
        }
    };
    let (count, length) = (atoms.len() * each, roots.len());
    require_memory((count * count) as f64, 3.0)?;
    let (mut matrix, vectors) =
        (vec![0.0; count * count], Vectors { count, length, layout: Layout::ByVector, gather });
    let workers = Workers::new(options.threads, count * length);
    Gram::default().compute(vectors, workers, || options.poll(), &mut matrix)?;
    Ok(matrix)
}

/// Returns false if there is no more to gain, and `None` if the step is of no use.
fn newton_step(
    problem: &dyn Problem,
    support: &mut Support,
    locals: &[Local],
    (goal, damping): (f64, f64),
    options: &Options<'_>,
) -> Result<Option<bool>> {
    let (atoms, each) = (&support.atoms, 1 + support.atoms[0].place.len());
    let (count, (low, high), coupling) =
        (atoms.len() * each, problem.range(), coupling(problem, support, options)?);
    let mean = sum(atoms.iter().zip(locals).map(|(atom, local)| atom.weight * local.value));
    let (mut matrix, mut factor) = (coupling, Cholesky::default());
    let [mut ascent, mut costs, mut ones] = [(); 3].map(|()| vec![0.0; count]);
    for (k, (atom, local)) in atoms.iter().zip(locals).enumerate() {
        let (own, cost, curvature) =
            (k * each, problem.cost(atom.place[0]), absolute(&local.curvature, each - 1));
        (ascent[own], ones[own], costs[own], costs[own + 1]) =
            (local.value - mean, 1.0, cost[0], cost[1]);
        for i in 0..each - 1 {
            let (row, slope, scale) =
                ((own + 1 + i) * count + own + 1, local.gradient[i], problem.scale(&atom.place));
            let held = scale == 0.0
                || (atom.place[i] <= low && slope <= 0.0)
                || (atom.place[i] >= high && slope >= 0.0);
            let bend = &curvature[i * (each - 1)..][..each - 1];
            add_scaled(&mut matrix[row..][..each - 1], atom.weight.recip(), bend);
            // The slope's term keeps a light point from moving further than its model holds.
            let stiffness = (damping / scale + 2.0 * slope.abs()) / (scale * atom.weight);
            matrix[row + i] += if held { HELD } else { stiffness };
            ascent[own + 1 + i] = if held { 0.0 } else { slope };
        }
    }
    if !factor.factor_ridged(&matrix, count) {
        return Ok(None);
    }
    let mut shared = ones.clone();
    factor.solve(&mut shared);
    let [step, cheaper] = [&ascent, &costs].map(|side| {
        let mut step = side.clone();
        factor.solve(&mut step);
        let excess = dot(&ones, &step) / dot(&ones, &shared);
        add_scaled(&mut step, -excess, &shared);
        (0..count).filter(|k| matrix[k * (count + 1)] >= HELD).for_each(|k| step[k] = 0.0);
        step
    });
    let Some((atoms, multiplier)) =
        moved(problem, support, (&step, &cheaper), dot(&costs, &cheaper), dot(&costs, &step))?
    else {
        return Ok(None);
    };
    // How far the influence is from constant at the points, and rises beside them.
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

/// The points after `step`, less as much of `cheaper` as meets the limit, and the new multiplier.
/// The step ends where a weight does. The last arguments are the two's changes of the cost.
fn moved(
    problem: &dyn Problem,
    Support { atoms, multiplier, .. }: &Support,
    (step, cheaper): (&[f64], &[f64]),
    mut saving: f64,
    spending: f64,
) -> Result<Option<(Vec<Atom>, f64)>> {
    let (each, limit, (low, high)) = (step.len() / atoms.len(), problem.limit(), problem.range());
    let spent = |points: &[(Vec<f64>, f64)]| {
        sum(points.iter().map(|(place, weight)| weight * problem.cost(place[0])[0]))
    };
    let mut points: Vec<_> = atoms.iter().map(|atom| (atom.place.clone(), atom.weight)).collect();
    let rise = if limit.is_finite() && saving > 0.0 {
        ((spent(&points) + spending - limit) / saving).max(-multiplier)
    } else {
        0.0
    };
    let apply = |points: &mut Vec<(Vec<f64>, f64)>, change: &[f64], length: f64| {
        for (((place, weight), change), atom) in
            points.iter_mut().zip(change.chunks(each)).zip(atoms)
        {
            let share = length / atom.weight;
            place
                .iter_mut()
                .zip(&change[1..])
                .for_each(|(x, change)| *x = (*x + share * change).clamp(low, high));
            let next = *weight + length * change[0];
            *weight = if next > FEASIBILITY * *weight && *weight > 0.0 { next } else { 0.0 };
        }
        let total = sum(points.iter().map(|(_, weight)| *weight));
        points.iter_mut().for_each(|(_, weight)| *weight /= total);
    };
    let change = stepped(step, -rise, cheaper);
    let falling = atoms.iter().zip(change.chunks(each)).filter(|(_, change)| change[0] < 0.0);
    let length = falling.fold(1.0, |least, (atom, change)| (atom.weight / -change[0]).min(least));
    apply(&mut points, &change, length);
    for _ in 0..12 {
        let excess = spent(&points) - limit;
        let binds = multiplier + rise > 0.0 && excess < -8.0 * f64::EPSILON * limit.abs();
        if !(saving > 0.0 && (excess > 0.0 || binds)) {
            break;
        }
        let length = (excess + 2.0 * f64::EPSILON * limit.abs()) / saving;
        apply(&mut points, cheaper, -length);
        // Points that were dropped no longer save anything.
        if MINOR * excess.abs() > f64::EPSILON * limit.abs() {
            saving = (excess - (spent(&points) - limit)) / length;
        }
    }
    let finite = points
        .iter()
        .all(|(place, weight)| weight.is_finite() && place.iter().all(|x| x.is_finite()));
    if !finite || spent(&points) > limit + 4.0 * f64::EPSILON * limit.abs() {
        return Ok(None);
    }
    let alive = points.iter().filter(|(_, weight)| *weight > 0.0);
    let atoms = alive.map(|(place, weight)| problem.atom(place, *weight)).collect::<Result<_>>()?;
    Ok(Some((atoms, multiplier + rise)))
}
