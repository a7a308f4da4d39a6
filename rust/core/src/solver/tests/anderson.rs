use crate::kernels::vector::add_scaled;
use crate::solver::anderson::Anderson;
use crate::testing::{assert_close, for_seeds};

#[test]
fn a_linear_map_is_solved_in_about_as_many_steps_as_it_has_unknowns() {
    for_seeds(50, |random| {
        let size = random.size(1..5);
        let (rates, fixed) = (random.vector(size, 0.5..0.99), random.vector(size, -1.0..1.0));
        let (mut anderson, mut point) = (Anderson::new(size), vec![0.0; size]);
        for _ in 0..3 * size + 3 {
            let mut image: Vec<f64> =
                (0..size).map(|i| fixed[i] + rates[i] * (point[i] - fixed[i])).collect();
            let mut residual = image.clone();
            add_scaled(&mut residual, -1.0, &point);
            anderson.extrapolate(&mut image, &residual);
            point = image;
        }
        assert_close(&point, &fixed, 1e-6);
    });
}
