//! The outcomes of local Pauli measurements as a linear map of the state, applied one qubit at a
//! time.
//!
//! Each of n qubits has the six outcomes X+, X-, Y+, Y-, Z+ and Z-, and the first qubit's is the
//! slowest index. An outcome of all qubits has an effect E, and the probability Tr(E rho). A word
//! is a tensor product of n of the matrices I, X, Y and Z.
//!
//! A state is first transformed to the expectations of the 4^n words. Those are expanded to the 6^n
//! probabilities depth first, and contracted by the adjoint on the way back, so that the
//! probabilities are never all in memory. A run is the contiguous numbers that belong to one letter
//! or outcome of a qubit.

use std::iter::zip;

use crate::runtime::threads::Workers;
use crate::simd::lanes::{each_group, kernel, splat};

/// This many of the last qubits are expanded first, which makes every later run long enough for
/// SIMD.
const INNER_QUBITS: usize = 2;
/// Up to this length of run, all six outcomes of a qubit are expanded together, and not depth
/// first.
const SHORT_RUN: usize = 144;
/// An outcome takes as long as this many cells of a stored matrix.
const WORK_PER_OUTCOME: usize = 4;

/// A function of some outcomes' data and probabilities. It replaces the probabilities by weights,
/// and returns a number that is added up over all outcomes.
pub type Weighing<'a> = &'a (dyn Fn(&[f64], &mut [f64]) -> f64 + Sync);

kernel! {
    /// Turns each four runs of the words I, X, Y and Z into six of outcomes.
    fn expand(_simd, words: &[f64], run: usize, outcomes: &mut [f64]) {
        for (words, outcomes) in zip(words.chunks_exact(4 * run), outcomes.chunks_exact_mut(6 * run)) {
            let (identity, letters) = words.split_at(run);
            for (letter, pair) in zip(letters.chunks_exact(run), outcomes.chunks_exact_mut(2 * run)) {
                let (plus, minus) = pair.split_at_mut(run);
                for k in 0..run {
                    (plus[k], minus[k]) = (identity[k] + letter[k], identity[k] - letter[k]);
                }
            }
        }
    }
}

kernel! {
    /// The adjoint of [`expand`].
    fn contract(_simd, outcomes: &[f64], run: usize, words: &mut [f64]) {
        for (words, outcomes) in zip(words.chunks_exact_mut(4 * run), outcomes.chunks_exact(6 * run)) {
            let (identity, letters) = words.split_at_mut(run);
            identity.fill(0.0);
            for (letter, pair) in zip(letters.chunks_exact_mut(run), outcomes.chunks_exact(2 * run)) {
                let (plus, minus) = pair.split_at(run);
                for k in 0..run {
                    (identity[k], letter[k]) = (identity[k] + plus[k] + minus[k], plus[k] - minus[k]);
                }
            }
        }
    }
}

kernel! {
    /// Turns each qubit's entries 00, 01, 10 and 11 into I, X, Y / i and Z. This transform is
    /// self-adjoint.
    fn butterflies(_simd, values: &mut [f64]) {
        let mut run = 1;
        while run < values.len() {
            for four in values.chunks_exact_mut(4 * run) {
                let (top, bottom) = four.split_at_mut(2 * run);
                let ((a, b), (c, d)) = (top.split_at_mut(run), bottom.split_at_mut(run));
                for k in 0..run {
                    (a[k], b[k], c[k], d[k]) = (a[k] + d[k], b[k] + c[k], b[k] - c[k], a[k] - d[k]);
                }
            }
            run *= 4;
        }
    }
}

kernel! {
    /// Replaces each probability by frequency / probability. Returns the sum of frequency times
    /// log(probability), or NaN if an outcome that was seen is not possible.
    pub fn likelihood_ratios(simd, frequencies: &[f64], probabilities: &mut [f64]) -> f64 {
        let (mut total, mut impossible) = (splat(simd, 0.0), splat(simd, 0.0));
        each_group!(simd, probabilities.len(), |at| {
            let (frequency, zero) = (at.load(frequencies), at.splat(0.0));
            let probability = zero.if_below(frequency, at.load(probabilities), at.splat(1.0));
            impossible = impossible + zero.if_below(probability, zero, frequency).folded();
            total = total + (frequency * probability.clipped_log(f64::MIN_POSITIVE)).folded();
            at.store(probabilities, frequency / probability);
        });
        if impossible.sum() > 0.0 { f64::NAN } else { total.sum() }
    }
}

/// The number whose digits in the base `to` are those of `number` in the base `from`.
pub fn rebased(number: usize, from: usize, to: usize) -> usize {
    if number == 0 { 0 } else { number % from + to * rebased(number / from, from, to) }
}

/// Expands `words` to probabilities, calls `reweigh` on those, and overwrites `words` with the
/// adjoint's image of the weights. `run` is the length of the slowest qubit's runs, and `inner`
/// that of the qubits already expanded. Returns the total of what `reweigh` returns.
fn recurse(
    words: &mut [f64],
    (run, inner): (usize, usize),
    (data, reweigh): (&[f64], Weighing<'_>),
    (scratch, workers): (&mut [f64], Workers),
) -> f64 {
    let (outcomes, scratch) = scratch.split_at_mut(words.len() / 4 * 6);
    expand(words, run, outcomes);
    let (next, mut totals) = ((run / 4, inner), [0.0; 6]);
    if run == inner {
        totals[0] = reweigh(data, outcomes);
    } else if run <= SHORT_RUN {
        totals[0] = recurse(outcomes, next, (data, reweigh), (scratch, Workers::ONE));
    } else {
        let (per_thread, each) = (workers.share(6), data.len() / 6);
        let parts = zip(outcomes.chunks_mut(per_thread * run), data.chunks(per_thread * each));
        let buffers = scratch.chunks_mut(scratch.len() / workers.count());
        let tasks = zip(parts, zip(totals.chunks_mut(per_thread), buffers));
        workers.run(tasks, |((outcomes, data), (totals, scratch))| {
            let branches = zip(outcomes.chunks_mut(run), data.chunks(each));
            for ((words, data), total) in zip(branches, totals) {
                *total = recurse(words, next, (data, reweigh), (scratch, Workers::ONE));
            }
        });
    }
    contract(outcomes, run, words);
    totals.iter().sum()
}

/// The map for a fixed number of qubits, with its buffers.
pub struct Pauli {
    /// Each index with its bits spread out to base 4. The entry (i, j) of a state goes to the word
    /// 2 places(i) + places(j).
    places: Vec<usize>,
    /// For each word, the sign that its letters Y contribute, times the effects' factor 2^-n.
    scales: Vec<f64>,
    /// The words, and then the same with one more of the inner qubits expanded each time.
    stages: Vec<Vec<f64>>,
    scratch: Vec<f64>,
    workers: Workers,
}

impl Pauli {
    pub fn new(qubits: usize, threads: Option<usize>) -> Self {
        let (side, words) = (1usize << qubits, 1usize << (2 * qubits));
        let scale = |word: usize| {
            let letters_y = (0..qubits).filter(|qubit| word >> (2 * qubit) & 3 == 2).count();
            [1.0, -1.0, -1.0, 1.0][letters_y % 4] / side as f64
        };
        let lengths = std::iter::successors(Some(words), |length| Some(length / 4 * 6));
        let stages: Vec<_> =
            lengths.take(qubits.min(INNER_QUBITS + 1)).map(|n| vec![0.0; n]).collect();
        let workers =
            Workers::new(threads, WORK_PER_OUTCOME * 6usize.pow(qubits as u32)).at_most(6);
        // Each level of the recursion needs a quarter of the scratch of the one above, until the
        // runs are short.
        let longest = stages[stages.len() - 1].len();
        let below = longest / 2 + 16 * SHORT_RUN;
        Self {
            places: (0..side).map(|index| rebased(index, 2, 4)).collect(),
            scales: (0..words).map(scale).collect(),
            scratch: vec![0.0; longest / 4 * 6 + workers.count() * below],
            stages,
            workers,
        }
    }

    /// Fills the stages from a Hermitian matrix. Each word's expectation depends only on the real
    /// or only on the imaginary part, so one real transform of their sum serves for both.
    fn load(&mut self, matrix: &[f64]) {
        let (places, words) = (&self.places, &mut self.stages[0]);
        for (row, high) in zip(matrix.chunks(2 * places.len()), places) {
            zip(row.chunks(2), places).for_each(|(z, low)| words[2 * high + low] = z[0] + z[1]);
        }
        butterflies(words);
        zip(words, &self.scales).for_each(|(word, scale)| *word *= scale);
        for k in 1..self.stages.len() {
            let (done, next) = self.stages.split_at_mut(k);
            expand(&done[k - 1], 6usize.pow(k as u32 - 1), &mut next[0]);
        }
    }

    /// Runs [`recurse`] on the last stage.
    fn recurse(&mut self, data: &[f64], reweigh: Weighing<'_>) -> f64 {
        let last = self.stages.len() - 1;
        let runs = (self.stages[last].len() / 4, 6usize.pow(last as u32));
        recurse(&mut self.stages[last], runs, (data, reweigh), (&mut self.scratch, self.workers))
    }

    /// The adjoint of [`Self::load`], with each word times its `factor`.
    fn unload(&mut self, matrix: &mut [f64], factor: impl Fn(usize) -> f64) {
        for k in (1..self.stages.len()).rev() {
            let (next, done) = self.stages.split_at_mut(k);
            contract(&done[0], 6usize.pow(k as u32 - 1), &mut next[k - 1]);
        }
        let (places, words) = (&self.places, &mut self.stages[0]);
        zip(&mut *words, &self.scales)
            .enumerate()
            .for_each(|(k, (word, scale))| *word *= scale * factor(k));
        butterflies(words);
        for (row, i) in zip(matrix.chunks_mut(2 * places.len()), places) {
            for (z, j) in zip(row.chunks_mut(2), places) {
                let (entry, mirrored) = (words[2 * i + j], words[2 * j + i]);
                (z[0], z[1]) = (0.5 * (entry + mirrored), 0.5 * (entry - mirrored));
            }
        }
    }

    /// Writes the sum of the effects E, each times the weight that `reweigh` computes from Tr(E
    /// `matrix`) and from the outcome's entry in `data`. Returns the total of what `reweigh`
    /// returns.
    pub fn sweep(
        &mut self,
        matrix: &[f64],
        data: &[f64],
        reweigh: Weighing<'_>,
        out: &mut [f64],
    ) -> f64 {
        self.load(matrix);
        let total = self.recurse(data, reweigh);
        self.unload(out, |_| 1.0);
        total
    }

    /// The least-squares state, if the frequencies give all settings the same weight. A word with k
    /// letters other than I is measured by a fraction 3^-k of the settings, and so is multiplied by
    /// 3^k.
    pub fn linear_inversion(&mut self, frequencies: &[f64], out: &mut [f64]) {
        let copy = |frequencies: &[f64], weights: &mut [f64]| {
            weights.copy_from_slice(frequencies);
            0.0
        };
        self.recurse(frequencies, &copy);
        self.unload(out, |word| {
            3f64.powi(((word | word >> 1) & (usize::MAX / 3)).count_ones() as i32)
        });
    }

    /// Tr(E `matrix`) for all the effects.
    pub fn probabilities(&mut self, matrix: &[f64]) -> Vec<f64> {
        self.load(matrix);
        let last = self.stages.len() - 1;
        let (mut values, mut run) = (self.stages[last].clone(), 6usize.pow(last as u32));
        while run < values.len() {
            crate::runtime::memory::claim(values.len() / 4 * 6);
            let mut outcomes = vec![0.0; values.len() / 4 * 6];
            expand(&values, run, &mut outcomes);
            (values, run) = (outcomes, 6 * run);
        }
        values
    }
}
