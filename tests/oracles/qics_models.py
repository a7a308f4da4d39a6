"""The convex quantum problems as QICS models. Optima are in nats."""

import numpy as np
import qics
from qics.quantum import p_tr
from qics.vectorize import lin_to_mat, mat_to_vec

from oracles import apply, von_neumann


def vec(matrix):
    return mat_to_vec(np.asarray(matrix, complex)).ravel()


def linear_map(function, source, image, compact=False):
    return lin_to_mat(
        lambda x: function(x) + 0j, (source, image), iscomplex=True, compact=(False, compact)
    )


def solve(cost, equalities, cones, images=None, offsets=None, tol=1e-8):
    rows, targets = equalities
    parts = {} if images is None else {"G": -images, "h": offsets[:, None]}
    model = qics.Model(
        c=cost[:, None],
        A=np.atleast_2d(rows),
        b=np.reshape(targets, (-1, 1)).astype(float),
        cones=cones,
        **parts,
    )
    return qics.Solver(model, verbose=0, tol_gap=tol, tol_feas=tol).solve()


def cq_capacity(states, cost=None, max_cost=None, tol=1e-8):
    """Minimise -S(sum p rho) + sum p S(rho) over (p, t) with t >= -S(sum p rho)."""
    count, size = states.shape[:2]
    limit = np.zeros((0, count + 1)) if cost is None else np.append(-np.asarray(cost), 0)[None]
    mixture = np.column_stack([*map(vec, states), np.zeros(2 * size * size)])
    images = np.vstack(
        [np.eye(count + 1)[:-1], limit, np.eye(count + 1)[-1], np.zeros(count + 1), mixture]
    )
    offsets = np.zeros(len(images))
    offsets[count : count + len(limit)] = max_cost or 0
    offsets[count + len(limit) + 1] = 1
    cones = [
        qics.cones.NonNegOrthant(count + len(limit)),
        qics.cones.QuantEntr(size, iscomplex=True),
    ]
    objective = np.append([von_neumann(state) for state in states], 1)
    info = solve(objective, (np.append(np.ones(count), 0), 1), cones, images, offsets, tol)
    return -info["p_obj"], info


def over_states(size, objective, blocks, cones, extras):
    """Minimise over (epigraph variables, rho); each block maps them into one cone."""
    basis = linear_map(lambda x: x, size, size, compact=True).T
    images = np.vstack([np.column_stack([head, body @ basis]) for head, body, _ in blocks])
    offsets = np.concatenate(
        [np.broadcast_to(offset, len(body)) for _, body, offset in blocks]
    ).astype(float)
    rows, targets = np.array([vec(a) @ basis for a in [np.eye(size), *extras[0]]]), [1, *extras[1]]
    padding = np.zeros((len(rows), images.shape[1] - size * size))
    cost = np.append(np.ones(padding.shape[1]), vec(objective) @ basis)
    return solve(cost, (np.hstack([padding, rows]), targets), cones, images, offsets)["p_obj"]


def epigraph(variable, count, body, perspective):
    """Return the blocks (t, [1], matrix) of an entropy cone."""
    zeros = np.zeros((1, body.shape[1]))
    head = [(np.eye(count)[[variable]], zeros, 0)] + [
        (np.zeros((1, count)), zeros, 1)
    ] * perspective
    return [*head, (np.zeros((len(body), count)), body, 0)]


def free_energy(hamiltonian, observables, targets):
    """Minimise Tr rho (H + log rho) under the constraints."""
    size = len(hamiltonian)
    blocks = epigraph(0, 1, np.eye(2 * size * size), True)
    return over_states(
        size,
        hamiltonian,
        blocks,
        [qics.cones.QuantEntr(size, iscomplex=True)],
        (observables, targets),
    )


def least_energy(hamiltonian, observables, targets):
    size = len(hamiltonian)
    blocks = [(np.zeros((2 * size * size, 0)), np.eye(2 * size * size), 0)]
    return over_states(
        size,
        hamiltonian,
        blocks,
        [qics.cones.PosSemidefinite(size, iscomplex=True)],
        (observables, targets),
    )


def dilation(kraus):
    """Return the isometry into output (x) environment."""
    return kraus.swapaxes(0, 1).reshape(-1, kraus.shape[2])


def ea_capacity(kraus, hamiltonian=None, max_energy=None):
    """Maximise S(B|E) + S(B); -S(B|E) is the relative entropy from the dilated state to 1 (x) E."""
    count, outputs, size = kraus.shape
    isometry = dilation(kraus)
    dilated = linear_map(lambda x: isometry @ x @ isometry.conj().T, size, count * outputs)
    blocks = epigraph(0, 2, dilated, False) + epigraph(
        1, 2, linear_map(lambda x: apply(kraus, x), size, outputs), True
    )
    blocks.append((np.zeros((2 * size * size, 2)), np.eye(2 * size * size), 0))
    cones = [
        qics.cones.QuantCondEntr((outputs, count), 0, iscomplex=True),
        qics.cones.QuantEntr(outputs, iscomplex=True),
        qics.cones.PosSemidefinite(size, iscomplex=True),
    ]
    if hamiltonian is not None:
        blocks.append((np.zeros((1, 2)), -vec(hamiltonian)[None], max_energy))
        cones.append(qics.cones.NonNegOrthant(1))
    return -over_states(size, np.zeros((size, size)), blocks, cones, ([], []))


def coherent_information(kraus, degrading):
    """Maximise S(F|E) of the degrading channel's dilation, which is S(B) - S(E)."""
    (count, environment, _), size = degrading.shape, kraus.shape[2]
    isometry = dilation(degrading)
    dilated = linear_map(
        lambda x: isometry @ apply(kraus, x) @ isometry.conj().T, size, count * environment
    )
    blocks = [
        *epigraph(0, 1, dilated, False),
        (np.zeros((2 * size * size, 1)), np.eye(2 * size * size), 0),
    ]
    cones = [
        qics.cones.QuantCondEntr((environment, count), 1, iscomplex=True),
        qics.cones.PosSemidefinite(size, iscomplex=True),
    ]
    return -over_states(size, np.zeros((size, size)), blocks, cones, ([], []))


def rate_distortion(rho, observable, max_distortion, tol=1e-8):
    """Minimise S(R) - S(R|B) over (t, joint state, slack)."""
    size = len(rho)
    marginal = linear_map(lambda x: p_tr(x, (size, size), 1), size * size, size, compact=True)
    rows = np.block(
        [
            [np.zeros((size * size, 1)), marginal, np.zeros((size * size, 1))],
            [0, vec(observable), 1],
        ]
    )
    targets = np.append(mat_to_vec(rho.T + 0j, compact=True), max_distortion)
    cones = [qics.cones.QuantCondEntr((size, size), 0, iscomplex=True), qics.cones.NonNegOrthant(1)]
    info = solve(np.eye(1, rows.shape[1])[0], (rows, targets), cones, tol=tol)
    return info["p_obj"] + von_neumann(rho), info
