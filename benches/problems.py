"""The inputs of the benchmarks."""

import numpy as np


def photograph():
    from matplotlib import cbook, image

    grey = image.imread(cbook.get_sample_data("grace_hopper.jpg")) @ [0.299, 0.587, 0.114]
    counts = np.bincount(np.rint(grey).astype(int).ravel(), minlength=256)
    levels = np.arange(256.0)
    return counts / counts.sum(), (levels[:, None] - levels) ** 2


def on_a_grid(log_density, reach, size):
    levels = np.linspace(-reach, reach, size)
    source = np.exp(log_density(levels))
    return source / source.sum(), (levels[:, None] - levels) ** 2


def gaussian(size=256):
    return on_a_grid(lambda x: -(x**2) / 2, 4, size)


def laplacian(size=256):
    return on_a_grid(lambda x: -abs(x), 8, size)


def random_source(rows, columns):
    rng = np.random.default_rng(0)
    return rng.dirichlet(np.ones(rows)), rng.random((rows, columns))


def random_channel(rows, columns):
    """Rows drawn uniformly from the simplex."""
    return np.random.default_rng(0).dirichlet(np.ones(columns), size=rows)


def gaussian_channel(size):
    levels = np.linspace(-1, 1, size)
    channel = np.exp(-((5 * levels[:, None] - 10 * levels) ** 2) / 2)
    return channel / channel.sum(axis=1, keepdims=True)


def banded_channel(size, band=5):
    from scipy import sparse

    columns = np.arange(size)[:, None] + np.arange(band)
    return sparse.csr_array(
        (random_channel(size, band).ravel(), columns.ravel(), band * np.arange(size + 1))
    )


def pair_marginals(joint):
    """Return the sparse rows and targets that fix a table's first axis with each of the others."""
    from scipy import sparse

    s, x, y = joint.shape
    rows = sparse.vstack(
        [
            sparse.kron(sparse.eye(s * x), np.ones((1, y))),
            sparse.kron(sparse.eye(s), sparse.kron(np.ones((1, x)), sparse.eye(y))),
        ],
        format="csr",
    )
    rows.eliminate_zeros()
    return rows, rows @ joint.ravel()


def random_joint(size):
    return np.random.default_rng(0).dirichlet(np.ones(size**3)).reshape(size, size, size)
