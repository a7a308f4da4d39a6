//! The loops allocate nothing, and memory stays within four matrices of the input's size.

use bregman_ab::{Distortion, Method, Options, RateDistortionProblem, Target};
use ndarray::{Array1, Array2};

/// A solve that needs half a megabyte first reserves address space to see whether it fits. That
/// touches no page, but the counter cannot tell.
const SIZE: usize = 128;

fn usage(target: Target, method: Method, iterations: usize) -> allocation_counter::AllocationInfo {
    let source = Array1::from_shape_fn(SIZE, |x| 1.0 + (x % 7) as f64);
    let distortion = Array2::from_shape_fn((SIZE, SIZE), |(x, y)| (x as f64 - y as f64).abs());
    let problem =
        RateDistortionProblem::new(source.view(), Distortion::Matrix(distortion.view()), target);
    let mut options = Options::default();
    (options.tolerance, options.max_iterations, options.method) = (0.0, iterations, method);
    allocation_counter::measure(|| {
        assert_eq!(problem.solve(&options).unwrap().report.iterations, iterations);
    })
}

#[test]
fn more_iterations_allocate_nothing_more() {
    for (target, method) in [
        (Target::Beta(0.5), Method::Blahut),
        (Target::MaxDistortion(2.0), Method::Em),
        (Target::MaxDistortion(2.0), Method::Bregman),
        (Target::ExactDistortion(2.0), Method::BregmanLiteral),
        (Target::Beta(0.05), Method::Auto),
    ] {
        // Each phase of `auto` has buffers of its own, and it has been through all of them by then.
        let settled = if method == Method::Auto { 600 } else { 20 };
        usage(target, method, settled);
        let (short, long) = (usage(target, method, settled), usage(target, method, settled + 300));
        assert_eq!(short.count_total, long.count_total, "{method:?}");
    }
}

#[test]
fn memory_stays_within_four_matrices() {
    for method in [Method::Auto, Method::Em, Method::Bregman, Method::BregmanLiteral] {
        usage(Target::MaxDistortion(0.5), method, 80);
        let peak = usage(Target::MaxDistortion(0.5), method, 80).bytes_max;
        assert!(peak <= 4 * 8 * (SIZE * SIZE) as u64, "{method:?} takes {peak} bytes");
    }
}
