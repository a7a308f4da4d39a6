"""What other packages and published tables hand over gives the answer of the clean input."""

import bregman_ab as ab
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import sympy
import xarray as xr
from bregman_ab import quantum
from peers import dit, qutip

Z_CHANNEL, Z_CAPACITY = np.array([[1, 0], [0.5, 0.5]]), np.log2(1.25)
COUNTS = pd.DataFrame([[30, 0], [7, 7]], ["a", "b"], ["u", "v"])
HAMMING = 1 - np.eye(2)
DAMPING = np.array([[[1, 0], [0, 0.7**0.5]], [[0, 0.3**0.5], [0, 0]]])


def entropy(p):
    return -p * np.log2(p) - (1 - p) * np.log2(1 - p)


def with_totals(table):
    table = table.assign(All=table.sum(axis=1))
    return pd.concat([table, table.sum().to_frame("All").T])


@pytest.mark.parametrize(
    ("channel", "normalize"),
    [
        (100 * Z_CHANNEL, False),
        (Z_CHANNEL - [[0, 1e-17], [0, 0]], False),
        (sympy.Matrix([[1, 0], [sympy.Rational(1, 2)] * 2]), False),
        ({"a": {"u": 1, "v": 0}, "b": {"v": 0.5, "u": 0.5}}, False),
        (COUNTS, True),
        (with_totals(COUNTS), True),
        (COUNTS.stack().drop(("a", "v")), True),
        (scipy.sparse.csr_array(COUNTS.to_numpy()), True),
    ],
)
def test_forms_of_a_channel(channel, normalize):
    assert ab.channel_capacity(channel, normalize=normalize).capacity == pytest.approx(
        Z_CAPACITY, abs=1e-9
    )


def test_counts_are_refused_with_the_way_out():
    with pytest.raises(ValueError, match="normalize=True"):
        ab.channel_capacity(COUNTS)


def test_a_label_that_only_sounds_like_a_total_stays():
    channel = pd.DataFrame(np.eye(3), ["a", "b", "total"], ["a", "b", "total"])
    assert ab.channel_capacity(channel).capacity == pytest.approx(np.log2(3))


def test_sparse_channels_in_a_list():
    batch = ab.channel_capacity_batch([scipy.sparse.csr_array(w) for w in (Z_CHANNEL, np.eye(2))])
    np.testing.assert_allclose(batch.values, [Z_CAPACITY, 1], atol=1e-9)


def test_xarray_dimensions_go_by_name():
    source = xr.DataArray([0.3, 0.7], {"x": ["a", "b"]})
    distortion = xr.DataArray([[0, 1], [3, 0]], {"x": ["a", "b"], "y": ["a", "b"]})
    expected = ab.rate_distortion(source.values, distortion.values, beta=2).value
    assert ab.rate_distortion(source, distortion.T, beta=2).value == pytest.approx(expected)


def test_levels_of_a_multiindex_go_by_name():
    index = pd.MultiIndex.from_product([[0, 1], [0, 1]], names=["first", "second"])
    source = pd.Series([0.1, 0.2, 0.6, 0.1], index)
    distortion = pd.DataFrame([[0, 1], [0, 1], [1, 0], [1, 0]], index)
    result = ab.rate_distortion(source.swaplevel(), distortion, max_distortion=0.1)
    assert result.rate == pytest.approx(entropy(0.3) - entropy(0.1), abs=1e-9)


@pytest.mark.parametrize("base", ["linear", 2])
def test_a_dit_distribution_as_a_source(base):
    source = dit.Distribution(["a", "b"], [0.3, 0.7]).copy(base=base)
    result = ab.rate_distortion(source, HAMMING, max_distortion=0.1)
    assert result.rate == pytest.approx(entropy(0.3) - entropy(0.1), abs=1e-9)


def test_a_function_as_the_metric_does_not_wrap_bytes():
    levels = np.arange(0, 250, 10, dtype=np.uint8)
    found, expected = (
        ab.rate_distortion(None, distortion, beta=0.01).value
        for distortion in (
            ab.PointDistortion(levels, levels, lambda x, y: abs(x - y) ** 1.5),
            abs(levels[:, None].astype(float) - levels) ** 1.5,
        )
    )
    assert found == pytest.approx(expected, abs=1e-9)


def test_hamming_keeps_large_integers_apart():
    names = [2**62, 2**62 + 1]
    result = ab.rate_distortion(
        None, ab.PointDistortion(names, names, "hamming"), max_distortion=0.1
    )
    assert result.rate == pytest.approx(1 - entropy(0.1), abs=1e-9)


@pytest.mark.parametrize(
    ("convert", "within"),
    [
        (lambda kraus: kraus.round(3), 2e-3),
        (lambda kraus: kraus.round(4), 2e-4),
        (lambda kraus: [qutip.Qobj(k) for k in kraus], 1e-9),
        (lambda kraus: qutip.kraus_to_super([qutip.Qobj(k) for k in kraus]), 1e-9),
        (lambda kraus: qutip.kraus_to_choi([qutip.Qobj(k) for k in kraus]), 1e-9),
    ],
)
def test_forms_of_a_quantum_channel(convert, within):
    p = np.linspace(0.3, 0.7, 400001)
    expected = (entropy(p) + entropy(0.7 * p) - entropy(0.3 * p)).max()
    assert quantum.ea_capacity(convert(DAMPING)).value == pytest.approx(expected, abs=within)


def test_bras_are_the_kraus_operators_of_the_trace():
    bras = [qutip.basis(2, k).dag() for k in range(2)]
    assert quantum.ea_capacity(bras).value == pytest.approx(0, abs=1e-9)


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_a_lone_numpy_matrix_as_an_observable():
    result = quantum.minimum_divergence((np.matrix([[1, 0], [0, 0]]), 0.3))
    assert result.value == pytest.approx(1 - entropy(0.3), abs=1e-9)


def test_kraus_operators_are_not_taken_for_states():
    with pytest.raises(ValueError, match="Kraus"):
        quantum.cq_capacity(DAMPING)
