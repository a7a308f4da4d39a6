//! What each way to finish costs, in evaluations of the model.
//!
//! The unit behind the counts is one multiply-add on a matrix that streams through the cache.

use super::model::{Character, Form, Storage};
use super::{Model, State};
use crate::kernels::vector::dot;

/// Multiply-adds of a dense product, of a sparse one and of an exponential, in that unit.
const BLOCKED: f64 = 0.1;
const SCATTERED: f64 = 4.0;
const EXPONENTIAL: f64 = 6.0;
/// What an interior-point step spends on each symbol and each cell, apart from its products.
const PER_SYMBOL: f64 = 600.0;
const PER_CELL: f64 = 20.0;
/// Steps of a working set, and its work for each cube of its size. A well-conditioned problem needs
/// one factor a step. On a smooth one most of the set changes in each.
const EASY: (f64, f64) = (5.0, 0.4 * BLOCKED);
pub const SMOOTH: (f64, f64) = (12.0, 1.0);
/// Which of the two a problem is shows only later. So it is taken as easy, but for the first this
/// many evaluations, which show whether extrapolated steps do well.
pub const TRIAL: f64 = 80.0;
const INTERIOR_STEPS: f64 = 12.0;
/// A working set is this many times the symbols that the problem can tell apart.
pub const SET_PER_LEVERAGE: f64 = 5.0;

/// The cheaper kind of Newton finish.
#[derive(Clone, Copy)]
pub struct Finish {
    pub interior: bool,
    pub evaluations: f64,
}

impl Finish {
    /// For a working set of that size, on an [`EASY`] or a [`SMOOTH`] problem.
    pub fn for_set(
        character: Character,
        symbols: usize,
        size: f64,
        (steps, per_cube): (f64, f64),
    ) -> Self {
        let Character { form, cells, length, storage, dear, .. } = character;
        let (cells, length, symbols) = (cells as f64, length as f64, symbols as f64);
        let sweeps = if form == Form::Information { 2.0 } else { 1.0 };
        let each = if storage == Storage::Sparse { SCATTERED } else { 1.0 };
        let pass =
            cells * if dear { EXPONENTIAL } else { sweeps * each } + 20.0 * (symbols + length);
        // No optimum needs more symbols than there are numbers to tell them apart.
        let size = size.min(length);
        let by_set = steps
            * (1.0
                + size * (length * (SCATTERED + 0.5 * BLOCKED * size) + per_cube * size * size)
                    / pass);
        let window = cells / length;
        let matrices = match storage {
            Storage::Dense => f64::INFINITY,
            Storage::Sparse => SCATTERED * length * window * window,
            // The Hessian leaves out the ends of each window, which halves its square.
            Storage::Banded => {
                0.5 * BLOCKED * (length + symbols) * window * window + PER_CELL * cells
            }
        };
        let by_interior = INTERIOR_STEPS * (1.0 + (matrices + PER_SYMBOL * symbols) / pass);
        Self {
            interior: storage == Storage::Banded && by_interior < by_set,
            evaluations: by_set.min(by_interior),
        }
    }

    /// If all the symbols that have weight now stay, and make no trouble.
    pub(super) fn for_all_alive<M: Model>(state: &State<'_, M>) -> Self {
        Self::for_set(state.model.character(), state.symbols(), alive(state), EASY)
    }

    /// With the support judged by the leverage, weight times curvature, where that can matter.
    pub(super) fn estimated<M: Model>(state: &mut State<'_, M>) -> Self {
        let (character, symbols, alive) = (state.model.character(), state.symbols(), alive(state));
        let most = Self::for_set(character, symbols, alive, SMOOTH);
        if most.evaluations < 4.0 * SMOOTH.0 {
            return most;
        }
        state.model.diagonal(&mut state.trial.gradient);
        let leverage = dot(&state.current.weights, &state.trial.gradient);
        let size = alive.min(SET_PER_LEVERAGE * leverage);
        let [easy, smooth] =
            [EASY, SMOOTH].map(|kind| Self::for_set(character, symbols, size, kind));
        Self { evaluations: easy.evaluations.max(smooth.evaluations.min(TRIAL)), ..smooth }
    }
}

pub(super) fn alive<M: Model>(state: &State<'_, M>) -> f64 {
    let least = 0.01 / state.symbols() as f64;
    state.current.weights.iter().filter(|&&weight| weight > least).count() as f64
}
