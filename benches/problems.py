"""The inputs of the benchmarks."""

import itertools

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


def deletion_channel(bits, chance=0.3):
    """Return the sparse channel that may drop each bit of a word."""
    from scipy import sparse

    # An output is numbered by its bits behind a leading one.
    channel = sparse.csr_array(np.array([[0.0, 1.0]]))
    for _ in range(bits):
        old = channel.tocoo()
        rows = [2 * old.row + bit for bit in (0, 1) for _ in range(2)]
        columns = [column for bit in (0, 1) for column in (old.col, 2 * old.col + bit)]
        values = np.concatenate([chance * old.data, (1 - chance) * old.data] * 2)
        places = np.concatenate(rows), np.concatenate(columns)
        channel = sparse.csr_array((values, places), shape=2 * np.array(old.shape))
    return channel[:, 1:]


def twelve_bits(size=4096):
    """Return a two-sided exponential source, and its levels."""
    levels = np.arange(float(size))
    source = np.exp(-abs(levels - size / 2) / (410 * size / 4096))
    return source / source.sum(), levels


def gaussian_plane(side=64):
    levels = np.linspace(-3, 3, side)
    points = np.stack(np.meshgrid(levels, levels, indexing="ij"), axis=-1).reshape(-1, 2)
    source = np.exp(-(points**2).sum(axis=1) / 2)
    return source / source.sum(), points


def palette():
    """Return every third of the xkcd colours that Matplotlib ships, in CIELAB, and a flat prior."""
    from matplotlib import colors

    rgb = np.array([colors.to_rgb(code) for code in colors.XKCD_COLORS.values()])[::3]
    linear = np.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92)
    to_xyz = np.array(
        [[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]]
    )
    xyz = linear @ to_xyz.T / to_xyz.sum(axis=1)
    x, y, z = np.where(xyz > 0.008856, np.cbrt(xyz), 7.787 * xyz + 4 / 29).T
    return np.c_[116 * y - 16, 500 * (x - y), 200 * (y - z)], np.full(len(rgb), 1 / len(rgb))


def naming_joint(lab, prior):
    """Return the joint of colours and of what a listener may take them for."""
    meanings = np.exp(-((lab[:, None] - lab) ** 2).sum(axis=2) / 128)
    return prior[:, None] * meanings / meanings.sum(axis=1, keepdims=True)


def normal_scale_mixture(rows, columns):
    """Return the likelihoods of noisy effects under normal priors of rising width."""
    rng = np.random.default_rng(0)
    effects = np.choose(
        rng.choice(3, rows, p=[0.5, 0.2, 0.3]),
        [rng.normal(size=rows), rng.standard_t(4, rows), rng.standard_t(6, rows)],
    )
    observed = effects + rng.normal(size=rows)
    variances = 1 + np.append(0, np.geomspace(0.1, 2 * abs(observed).max(), columns - 1)) ** 2
    logs = -(observed[:, None] ** 2) / (2 * variances) - np.log(variances) / 2
    return np.exp(logs - logs.max(axis=1, keepdims=True))


def noisy_circle(count, side):
    """Return two factors: point i has the likelihood `first[i, j] * second[i, k]` at (j, k)."""
    rng = np.random.default_rng(0)
    angles = rng.uniform(0, 2 * np.pi, count)
    seen = 6 * np.array([np.cos(angles), np.sin(angles)]) + rng.normal(size=(count, 2)).T
    levels = np.linspace(seen.min(), seen.max(), side)
    return np.exp(-(np.subtract.outer(seen, levels) ** 2) / 2)


def transcript_reads(reads, components):
    """Return sparse likelihoods: a read fits some of its gene's transcripts, and rarely another."""
    from scipy import sparse

    rng = np.random.default_rng(0)
    abundance = rng.lognormal(sigma=2, size=components)
    own = rng.choice(components, reads, p=abundance / abundance.sum())
    columns = np.c_[own, own[:, None] // 8 * 8 + rng.integers(8, size=(reads, 3))]
    columns[::20, 3] = rng.integers(components, size=len(columns[::20]))
    values = rng.uniform(0.2, 1, columns.shape)
    return sparse.csr_array(
        (values.ravel(), (np.arange(reads).repeat(4), columns.ravel())), (reads, components)
    )


def random_kets(qubits, count, shots=100):
    """Return random bases as kets, and the counts of a nearly pure state in them."""
    rng, size = np.random.default_rng(0), 2**qubits
    draws = rng.normal(size=(-(-count // size), size, size, 2)).view(complex)[..., 0]
    bases = np.linalg.qr(draws)[0]
    chances = 0.98 * abs(bases[..., 0]) ** 2 + 0.02 / size
    return bases.reshape(-1, size), rng.multinomial(
        shots * size, chances / chances.sum(1, keepdims=True)
    ).ravel()


def pair_margins(shape):
    """Return every two-way margin of a random table, by the axes that it keeps."""
    rng, table = np.random.default_rng(0), np.ones(shape)
    pairs = list(itertools.combinations(range(len(shape)), 2))
    for kept in [range(len(shape)), *pairs]:
        table *= rng.lognormal(0, 0.5, [n if k in kept else 1 for k, n in enumerate(shape)])
    table /= table.sum()
    return {pair: np.einsum(table, range(table.ndim), pair) for pair in pairs}


def biased_sample(units, width):
    """Return covariates, of which half are binary, and their means in a tilted population."""
    rng = np.random.default_rng(0)
    covariates = rng.normal(size=(units, width))
    covariates[:, ::2] = covariates[:, ::2] > 0.5
    tilt = np.exp(covariates @ rng.normal(0, width**-0.5, width))
    return covariates, tilt @ covariates / tilt.sum()


def households(count=4409):
    """Return 25 controls of households and their persons, design weights, and a zone's totals."""
    rng = np.random.default_rng(0)
    sizes = rng.choice([1, 2, 3, 4], count, p=[0.3, 0.35, 0.15, 0.2])
    classes = [np.eye(4)[kind] for kind in (sizes - 1, *rng.integers(4, size=(3, count)))]
    persons = rng.multinomial(sizes, np.full(8, 1 / 8))
    controls, weights = np.hstack([np.ones((count, 1)), *classes, persons]), rng.gamma(4, 20, count)
    ratios = np.exp(controls @ rng.normal(0, 0.3, 25))
    return controls, weights, (weights * (ratios / ratios.mean()).clip(0.25, 4)) @ controls


def planar_transport(size):
    """Return two histograms on random points of a square, and squared distances of at most 1."""
    rng = np.random.default_rng(0)
    sources, targets = rng.random((2, size, 2))
    cost = sum(np.subtract.outer(sources[:, k], targets[:, k]) ** 2 for k in range(2))
    return *rng.dirichlet(np.full(size, 5), 2), cost / cost.max()


def word_counts(documents, words):
    """Return 100 words of each document, from one of 20 topics that each disturb Zipf's law."""
    from scipy import sparse

    rng = np.random.default_rng(0)
    laws = np.cumsum(rng.lognormal(sigma=0.7, size=(20, words)) / np.arange(1, words + 1), axis=1)
    topics = rng.integers(20, size=documents)
    drawn = np.ravel(
        [laws[topic].searchsorted(laws[topic, -1] * rng.random(100)) for topic in topics]
    )
    cells = np.arange(documents).repeat(100), drawn
    return sparse.csr_matrix((np.ones(len(drawn)), cells), (documents, words))
