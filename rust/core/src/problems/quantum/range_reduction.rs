//! The key rate's maps, each restricted to its range (Hu, Im, Lin, Lütkenhaus and Wolkowicz,
//! Quantum 6, 792).
//!
//! The output G(rho) and the blocks of its pinching are often singular for every rho, and the
//! entropy has no gradient at a singular matrix. On the range of its map, each output is positive
//! definite whenever rho is, and has the same entropy. So the objective needs no perturbation, and
//! the bounds need no allowance for one.

use faer::Mat;

use super::kraus::Kraus;
use crate::Result;
use crate::error::{briefly, require};
use crate::linalg::hermitian::{Complex, Spectrum, identity, range, view};
use crate::simd::vector::{add_scaled, max_abs};
use crate::tolerances::{HUGE, LEAST_WEIGHT, TIE};

/// A direction that a map reaches with this fraction of its greatest amplitude is left out. Its
/// probability is the square, which is far below rounding.
const UNREACHED: f64 = 1e-12;

/// The map G, and then each block of the pinching after G, all on their ranges. The `projectors`
/// are Hermitian, lie one after another, and may have errors as large as `precision`.
pub fn reduced_maps(map: &Kraus, projectors: &[f64], precision: f64) -> Result<Vec<Kraus>> {
    let size = max_abs(&map.entries);
    require!(
        LEAST_WEIGHT < size && size < HUGE,
        "kraus is zero or beyond 1e100; give the operators of the map"
    );
    let blocks = blocks(projectors, map.outputs, precision)?;
    let maps = std::iter::once(map.clone()).chain(blocks.iter().map(|block| map.compressed(block)));
    Ok(maps.filter(|map| !map.entries.is_empty()).map(|map| on_its_range(&map)).collect())
}

/// Orthonormal columns that span each projector.
fn blocks(projectors: &[f64], size: usize, precision: f64) -> Result<Vec<Complex>> {
    let (mut uncovered, mut keyed) = (identity(size), vec![0.0; 2 * size * size]);
    let (mut defect, mut spectra) = (0.0f64, Vec::new());
    for (key, projector) in projectors.chunks(uncovered.len()).enumerate() {
        add_scaled(&mut uncovered, -1.0, projector);
        add_scaled(&mut keyed, key as f64, projector);
        let spectrum = Spectrum::new(view(projector, size));
        let misses = spectrum.values.iter().map(|value| (value * (1.0 - value)).abs());
        defect = misses.fold(defect, f64::max);
        spectra.push(spectrum);
    }
    let defect = defect.max(view(&uncovered, size).norm_max());
    require!(
        defect <= precision.max(TIE),
        "pinching is off by {}; give projectors that add up to the identity",
        briefly(defect, 3)
    );
    let eigenspace = |Spectrum { values, vectors }: &Spectrum, wanted: f64| {
        let [first, end] =
            [-0.5, 0.5].map(|by| values.partition_point(|value| *value < wanted + by));
        vectors.subcols(first, end - first).to_owned()
    };
    if defect <= TIE {
        return Ok(spectra.iter().map(|spectrum| eigenspace(spectrum, 1.0)).collect());
    }
    // The eigenspaces of sum k P_k are exactly orthogonal, even if the projectors P_k are not.
    let all = Spectrum::new(view(&keyed, size));
    Ok((0..spectra.len()).map(|key| eigenspace(&all, key as f64)).collect())
}

/// The map into an orthonormal basis of the span of its operators' columns.
fn on_its_range(map: &Kraus) -> Kraus {
    let (operators, inputs) = (map.operators().collect::<Vec<_>>(), map.inputs);
    crate::runtime::memory::claim(2 * map.entries.len());
    let side_by_side = Mat::from_fn(map.outputs, operators.len() * inputs, |i, j| {
        operators[j / inputs][(i, j % inputs)]
    });
    map.compressed(&range(&side_by_side, UNREACHED))
}
