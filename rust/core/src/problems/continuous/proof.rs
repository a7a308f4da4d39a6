//! Bounds on the influence between its samples, and on the error of the quadrature.
//!
//! About x0, the influence is E f(Y) + D(W_x || W_x0) with f = log(W_x0 / q). For the Gaussian,
//! Poisson and binomial laws, W_x / W_x0 is a power series in x - x0 whose k-th term is an
//! orthogonal polynomial of norm at most t^k / sqrt(k!), with t the distance in scales. So beyond
//! its parabola, E f is bounded by the norm of what no quadratic in y explains of f.

use super::law::{Law, Outputs};

use crate::simd::vector::add_scaled;
use crate::solver::mass_points::{Atom, Local, Support, parabola_peak};

/// An atom's first and second derivatives by the input, and the logarithms of its masses.
pub fn parts(atom: &Atom) -> [&[f64]; 3] {
    std::array::from_fn(|k| &atom.cache[k * atom.values.len()..][..atom.values.len()])
}

/// Bounds the influence D(W_x || q) on intervals of x, for the output q of one support.
pub struct Proof<'a> {
    outputs: &'a Outputs<'a>,
    support: &'a Support,
    /// The least slopes r with `-log q(y) <= -log q(end) + r |y - end|` for all y, where `end` is
    /// the first output and then the last.
    rises: [f64; 2],
}

impl<'a> Proof<'a> {
    pub fn new(outputs: &'a Outputs<'a>, support: &'a Support) -> Self {
        let (logs, last) = (&support.field.duals, support.field.duals.len() - 1);
        let rise = |end: usize| {
            (1..=last).map(|k| (logs[end] - logs[end.abs_diff(k)]) / k as f64).fold(0.0, f64::max)
        };
        Self { outputs, support, rises: [rise(0), rise(last)] }
    }

    /// A bound on the Lagrangian influence from `low` to `high`, given `local` at the `atom` between.
    pub fn over(&self, (low, high): (f64, f64), atom: &Atom, local: &Local) -> f64 {
        let (Support { field, multiplier, .. }, law) = (self.support, self.outputs.law);
        let (centre, radius) = (atom.place[0], (atom.place[0] - low).max(high - atom.place[0]));
        // Next to an end at which the output is certain, the series fails. There we use
        // `D(W_x || q) <= E[-log q(Y)]`, which `rises` bounds by a linear function of x.
        let (logs, charge) = (&field.duals, multiplier * law.cost(low)[0]);
        // `to_end` is the distance to such an end. `third` bounds the third derivative of D(W_x ||
        // W_x0), which is the derivative of the Fisher information.
        let (to_end, third, near_end) = match law {
            Law::Poisson { dark, .. } => {
                let at_zero = self.outputs.skipped == 0;
                let end =
                    if at_zero { (high + dark) * self.rises[0] - logs[0] } else { f64::INFINITY };
                (centre + dark, (low + dark).powi(-2), end)
            }
            Law::Binomial { trials } => {
                let n = trials as f64;
                let ends = (n * high * self.rises[0] - logs[0])
                    .min(n * (1.0 - low) * self.rises[1] - logs[trials]);
                (centre.min(1.0 - centre), n * low.min(1.0 - high).powi(-2), ends)
            }
            _ => (f64::INFINITY, 0.0, f64::INFINITY),
        };
        let t = radius / self.outputs.scale(centre);
        let series = if t <= 0.5 && radius <= 0.5 * to_end {
            // By Cauchy-Schwarz, the terms from k = 3 on add at most the unexplained norm times
            // `sqrt(sum t^2k / k!) <= t^3 exp(t^2 / 2) / sqrt(6)`.
            let rest = self.unexplained(atom) * t.powi(3) * (0.5 * t * t).exp() / 6f64.sqrt();
            local.value
                + parabola_peak(local.gradient[0], local.curvature[0], radius)
                + rest
                + third * radius.powi(3) / 6.0
        } else {
            f64::INFINITY
        };
        series.min(near_end - charge)
    }

    /// The norm of f less its projections on the first three orthogonal polynomials.
    fn unexplained(&self, atom: &Atom) -> f64 {
        let ([slopes, curvatures, logs], masses) = (parts(atom), &atom.values[..]);
        let mut rest = logs.to_vec();
        add_scaled(&mut rest, -1.0, &self.support.field.duals[atom.first..][..masses.len()]);
        let mean =
            |a: &[f64], b: &[f64]| (0..masses.len()).map(|y| masses[y] * a[y] * b[y]).sum::<f64>();
        for row in [masses, slopes, curvatures] {
            let polynomial: Vec<f64> =
                row.iter().zip(masses).map(|(entry, mass)| entry / mass).collect();
            let coefficient = mean(&rest, &polynomial) / mean(&polynomial, &polynomial);
            add_scaled(
                &mut rest,
                if coefficient.is_finite() { -coefficient } else { 0.0 },
                &polynomial,
            );
        }
        mean(&rest, &rest).sqrt()
    }

    /// An allowance for the error of the trapezoidal rule in a mean of log q under Gaussian noise.
    /// Here q has the weight `background` on each point of the scan, and lengths are in deviations.
    ///
    /// Let V bound the variance of X given Y = y. Then `|q(y + it)| >= q(y) (1 - V t^2 / 2)`, so
    /// log q is analytic in the strip |t| <= a = sqrt(1.5 / V). With the spacing h, the rule errs
    /// by at most `2 M / (exp(2 pi a / h) - 1)`, where M bounds the integral of the integrand's
    /// modulus along any line in the strip (Trefethen and Weideman, SIAM Review 56, 2014, Theorem
    /// 5.1). The Gaussian density contributes the factor exp(a^2 / 2) to M, and |log q| the rest.
    ///
    /// Two inputs of that formula are estimates with a margin, and are not proved: V and |log q|.
    pub fn quadrature_error(
        outputs: &Outputs<'_>,
        atoms: &[Atom],
        scan: &[Atom],
        background: f64,
    ) -> f64 {
        let (Law::Gaussian { sigma, .. }, spacing) = (outputs.law, outputs.spacing) else {
            return 0.0;
        };
        let mut moments = vec![[0.0; 3]; outputs.count];
        let scan = scan.iter().map(|atom| (atom, background));
        for (atom, weight) in atoms.iter().map(|atom| (atom, atom.weight)).chain(scan) {
            let x = atom.place[0] / sigma;
            for (sums, mass) in moments[atom.first..].iter_mut().zip(atom.values.iter()) {
                add_scaled(sums, weight * mass, &[1.0, x, x * x]);
            }
        }
        let variance = |[total, first, second]: [f64; 3]| second / total - (first / total).powi(2);
        // Without a background the mean is under q itself, to which rare outputs add nothing.
        let counts =
            |sums: &[f64; 3]| sums[0] > if background > 0.0 { 0.0 } else { 0.5 * f64::EPSILON };
        let at_nodes = moments.into_iter().filter(counts).map(variance).fold(0.25, f64::max);
        // The variance is known only at the nodes. A quarter more is the margin for those between.
        let strip = (1.5 / (1.25 * at_nodes)).sqrt();
        // The estimate of |log q|. Without a background, the outputs that count have
        // `-log q < -log(epsilon / 2) = 36.7`.
        let size = if background > 0.0 { 4.0 - background.ln() } else { 40.0 };
        2.0 * size * (0.5 * strip * strip).exp()
            / (std::f64::consts::TAU * strip / spacing).exp_m1()
    }
}
