//! Tests Anderson acceleration on a linear map whose fixed point is known.
use crate::Result;
use crate::simd::vector::{difference, dot};
use crate::solver::anderson::{Anderson, FixedPoint, Parameterisation};
use crate::testing::{assert_close, for_seeds};

/// A map that multiplies each coordinate's distance from `fixed` by that coordinate's rate.
struct Contraction<const IN_LOGARITHMS: bool> {
    rates: Vec<f64>,
    fixed: Vec<f64>,
    point: Vec<f64>,
    /// Whether every extrapolation is refused.
    refuses: bool,
    /// Each extrapolation that was offered, paired with the plain step from the same point.
    offered: Vec<(Vec<f64>, Vec<f64>)>,
}

impl<const IN_LOGARITHMS: bool> Contraction<IN_LOGARITHMS> {
    fn run(rates: &[f64], fixed: &[f64], refuses: bool, depth: usize, steps: usize) -> Self {
        let (rates, fixed, point) = (rates.to_vec(), fixed.to_vec(), vec![1.0; rates.len()]);
        let (mut map, mut anderson) =
            (Self { rates, fixed, point, refuses, offered: Vec::new() }, Anderson::new(depth));
        (0..steps).for_each(|_| assert!(anderson.step(&mut map).unwrap()));
        map
    }

    fn image(&self) -> Vec<f64> {
        (0..self.point.len())
            .map(|i| self.fixed[i] + self.rates[i] * (self.point[i] - self.fixed[i]))
            .collect()
    }
}

impl<const IN_LOGARITHMS: bool> FixedPoint for Contraction<IN_LOGARITHMS> {
    const PARAMETERISATION: Parameterisation =
        if IN_LOGARITHMS { Parameterisation::Logarithms } else { Parameterisation::Masses };

    fn plain_step(&mut self, image: &mut Vec<f64>, residual: &mut Vec<f64>) {
        (*image, *residual) = (self.image(), difference(&self.image(), &self.point));
    }

    fn try_point(&mut self, point: &[f64], extrapolated: bool) -> Result<bool> {
        let [new, old] = [point, &self.point].map(|point| difference(point, &self.fixed));
        if extrapolated {
            self.offered.push((point.to_vec(), self.image()));
            if self.refuses || dot(&new, &new) > dot(&old, &old) {
                return Ok(false);
            }
        }
        self.point = point.to_vec();
        Ok(true)
    }
}

#[test]
fn a_linear_map_is_solved_in_about_as_many_steps_as_it_has_unknowns() {
    for_seeds(50, |random| {
        let size = random.size(1..5);
        let (rates, fixed) = (random.vector(size, 0.5..0.99), random.vector(size, 0.5..2.0));
        assert_close(
            &Contraction::<true>::run(&rates, &fixed, false, size, 3 * size + 3).point,
            &fixed,
            1e-6,
        );
    });
}

#[test]
fn refused_extrapolations_leave_the_plain_iteration() {
    for_seeds(20, |random| {
        let (rates, fixed) = (random.vector(6, 0.5..0.99), random.vector(6, 0.5..2.0));
        let plain = Contraction::<true>::run(&rates, &fixed, false, 0, 20);
        let refused = Contraction::<true>::run(&rates, &fixed, true, 4, 20);
        assert!(plain.offered.is_empty() && !refused.offered.is_empty());
        assert_eq!(refused.point, plain.point);
    });
}

#[test]
fn an_extrapolation_stays_in_its_trust_region() {
    let (extrapolated, plain) =
        &Contraction::<true>::run(&[0.999], &[-100.0], false, 1, 2).offered[0];
    assert_eq!(extrapolated[0], plain[0] - 2.0);
    let (extrapolated, plain) =
        &Contraction::<false>::run(&[0.999], &[-100.0], false, 1, 2).offered[0];
    assert!(0.0 < extrapolated[0] && extrapolated[0] < 0.1 * plain[0]);
}
