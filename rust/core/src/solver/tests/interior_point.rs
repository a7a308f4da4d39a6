//! Tests the predictor-corrector loop on a problem with a closed form, and Phase I on a simplex.
use crate::geometry::cone::Cone;
use crate::geometry::presolve::{Outcome, SlaterPoint};
use crate::simd::vector::{add_scaled, dot, smallest};
use crate::solver::interior_point::{Lengths, PrimalDual, centre, predictor_corrector};
use crate::solver::phase_one::maximise_margin;
use crate::testing::{Random, assert_close, for_seeds, sparse, times, transposed_times};
use crate::{Options, Result};

/// Minimises |x - wanted|^2 / 2 over x >= 0, whose solution is max(wanted, 0). The dual variable is
/// z, and (dx, dz) is the last direction.
#[derive(Default)]
struct Nearest {
    wanted: Vec<f64>,
    x: Vec<f64>,
    z: Vec<f64>,
    dx: Vec<f64>,
    dz: Vec<f64>,
    least_target: f64,
    /// These two imitate a merit function that refuses every corrector, or every step above a
    /// length.
    refuses_correctors: bool,
    longest: f64,
    is_corrected: bool,
}

impl Nearest {
    fn new(random: &mut Random) -> Self {
        let size = random.size(2..50);
        let wanted = random.vector(size, -1.0..1.0).iter().map(|w| w + 0.1 * w.signum()).collect();
        let [x, z, dx, dz] = [(); 4].map(|()| random.vector(size, 0.5..2.0));
        Self { wanted, x, z, dx, dz, longest: 1.0, ..Self::default() }
    }

    /// Returns the number of steps, once the KKT conditions hold.
    fn solve_and_check(&mut self) -> usize {
        let mut steps = 0;
        while self.mu() > 1e-13 {
            assert!(predictor_corrector(self, &mut ()).unwrap() && steps < 500);
            assert!(smallest(&self.x) > 0.0 && smallest(&self.z) > 0.0);
            steps += 1;
        }
        assert_close(&self.x, &self.wanted.iter().map(|w| w.max(0.0)).collect::<Vec<_>>(), 1e-9);
        assert_close(&self.z, &self.wanted.iter().map(|w| -w.min(0.0)).collect::<Vec<_>>(), 1e-9);
        steps
    }
}

impl PrimalDual<()> for Nearest {
    fn mu(&self) -> f64 {
        dot(&self.x, &self.z) / self.x.len() as f64
    }

    fn mu_after(&self, Lengths { primal, dual }: Lengths) -> f64 {
        let product =
            |i: usize| (self.x[i] + primal * self.dx[i]) * (self.z[i] + dual * self.dz[i]);
        (0..self.x.len()).map(product).sum::<f64>() / self.x.len() as f64
    }

    fn least_target(&self, (): &()) -> f64 {
        self.least_target
    }

    fn factor(&mut self, (): &mut ()) -> Result<bool> {
        Ok(true)
    }

    fn solve(&mut self, (): &mut (), target: f64, corrected: bool) -> Result<()> {
        for i in 0..self.x.len() {
            let (x, z) = (self.x[i], self.z[i]);
            let product = target - if corrected { self.dx[i] * self.dz[i] } else { 0.0 };
            self.dx[i] = (product / x + self.wanted[i] - x) / (1.0 + z / x);
            self.dz[i] = (product - z * self.dx[i]) / x - z;
        }
        self.is_corrected = corrected;
        Ok(())
    }

    fn step_to_boundary(&self) -> Lengths {
        let longest = |values: &[f64], steps: &[f64]| {
            values.iter().zip(steps).map(|(value, step)| -step / value).fold(0.0, f64::max).recip()
        };
        Lengths { primal: longest(&self.x, &self.dx), dual: longest(&self.z, &self.dz) }
    }

    fn try_step(&mut self, (): &mut (), lengths: Lengths, _: f64) -> Result<bool> {
        let accepted =
            lengths.primal <= self.longest && !(self.refuses_correctors && self.is_corrected);
        if accepted {
            add_scaled(&mut self.x, lengths.primal, &self.dx);
            add_scaled(&mut self.z, lengths.dual, &self.dz);
        }
        Ok(accepted)
    }
}

#[test]
fn the_iterates_stay_inside_and_reach_the_kkt_point_in_few_steps() {
    for_seeds(100, |random| assert!(Nearest::new(random).solve_and_check() <= 15));
}

#[test]
fn centring_directions_and_backtracking_take_over_from_refused_steps() {
    for_seeds(30, |random| {
        Nearest { refuses_correctors: true, ..Nearest::new(random) }.solve_and_check();
        Nearest { longest: 0.3, ..Nearest::new(random) }.solve_and_check();
    });
    for_seeds(1, |random| {
        let mut stuck = Nearest { longest: 0.0, ..Nearest::new(random) };
        assert!(!predictor_corrector(&mut stuck, &mut ()).unwrap());
    });
}

#[test]
fn mu_stops_at_the_least_target_and_centring_equalises_the_products() {
    for_seeds(30, |random| {
        let mut problem = Nearest { least_target: 1e-3, ..Nearest::new(random) };
        (0..20).for_each(|_| assert!(predictor_corrector(&mut problem, &mut ()).unwrap()));
        assert!((1e-4..2e-3).contains(&problem.mu()), "{}", problem.mu());
        problem.z[0] *= 3.0;
        (0..10).for_each(|_| assert!(centre(&mut problem, &mut ()).unwrap()));
        let products: Vec<f64> = problem.x.iter().zip(&problem.z).map(|(x, z)| x * z).collect();
        assert_close(&products, &vec![problem.mu(); products.len()], 1e-12);
    });
}

#[test]
fn phase_one_finds_a_point_inside_or_a_vector_that_exposes_the_face() {
    for_seeds(100, |random| {
        let size = random.size(6..30);
        let cone = Cone { side: 0, scalars: size };
        let rows = [vec![1.0; size], random.vector(size, -1.0..1.0)];
        let search = |mean: f64| {
            maximise_margin(cone, &sparse(&rows), &[1.0, mean], &Options::default()).unwrap()
        };
        let least = smallest(&rows[1]);
        let Outcome::Inside(SlaterPoint { point, margin }) = search(least + 1e-6) else {
            panic!("no point")
        };
        assert!(margin > 0.0 && smallest(&point) >= margin);
        assert_close(&times(&rows, &point), &[1.0, least + 1e-6], 1e-12);
        let Outcome::Edge(weights, ..) = search(least) else { panic!("no face") };
        assert!(smallest(&transposed_times(&rows, &weights)) > -1e-12);
        assert!(dot(&weights, &[1.0, least]).abs() < 1e-12);
    });
}
