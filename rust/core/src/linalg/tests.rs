//! The factorisations at sizes that take their blocked paths.

use super::band::{Band, Windows};
use super::band_gram::BandGram;
use crate::runtime::threads::Workers;
use crate::simd::testing::on_each_instruction_set;

#[test]
fn a_band_solves_its_gram_system() {
    // Both narrow enough for the plain factor, and wide enough for panels.
    for (size, reach) in [(1, 1), (70, 9), (400, 150)] {
        let windows: Vec<_> =
            (0..size).map(|x: usize| x.saturating_sub(reach / 3)..size.min(x + reach)).collect();
        let mut band = Band::zeros(Windows::new(size, &windows)).unwrap();
        band.values.iter_mut().enumerate().for_each(|(k, value)| *value = 1.5 + (k as f64).sin());
        let (ones, mut gram) = (vec![1.0; size], BandGram::default());
        let expected: Vec<f64> = (0..size).map(|k| (k as f64).cos()).collect();
        assert!(gram.arrange(&band, &vec![0.0; size]));
        on_each_instruction_set(|| {
            for threads in [1, 2] {
                let workers = Workers::new(Some(threads), 1 << 30);
                assert!(gram.factor((&band, &ones), &ones, workers).unwrap());
                let (mut found, mut image) = (expected.clone(), vec![0.0; size]);
                band.products(0, &expected, &mut image);
                band.combine(0, &image, &mut found);
                gram.solve(&mut found);
                assert!(found.iter().zip(&expected).all(|(a, b)| (a - b).abs() < 1e-9));
            }
        });
    }
}

#[test]
fn a_factor_by_panels_solves_its_system_and_drops_a_repeated_unknown() {
    let size = 2700;
    // The last unknown repeats the first, which lies in another panel.
    let place = |k: usize| (k % (size - 1)) as f64;
    let entry = |i: usize, j: usize| 0.9f64.powf((place(i) - place(j)).abs());
    let fill =
        |j: usize, column: &mut [f64]| (j..).zip(column).for_each(|(i, out)| *out = entry(i, j));
    let mut factor = crate::linalg::cholesky::Cholesky::default();
    for dropping in [false, true] {
        if dropping {
            assert_eq!(factor.factor_dropping(size, 1e-8, fill), Some(1));
        } else {
            assert!(factor.factor(size - 1, fill));
        }
        let mut image: Vec<f64> = (0..size).map(|i| entry(i, 5) - 2.0 * entry(i, 2000)).collect();
        factor.solve(&mut image);
        let expected = |k: usize| f64::from(k == 5) - 2.0 * f64::from(k == 2000);
        assert!((0..size - 1).all(|k| (image[k] - expected(k)).abs() < 1e-11));
    }
}
