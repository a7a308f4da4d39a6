"""
The deletion channel, without its matrix
========================================

Each bit of a block is deleted with some chance, and the receiver does not learn where. The capacity
for each bit of a block bounds that of an endless stream from above. The channel's products take
O(n 2ⁿ) steps, and its matrix has up to 4ⁿ entries.
"""

import bregman_ab as ab
import matplotlib.pyplot as plt
import numpy as np
from scipy.sparse.linalg import LinearOperator
from scipy.special import entr


def deletion_channel(bits, chance):
    """An output is numbered by its bits behind a leading one, so the number 0 is unused."""

    def transmit(inputs):
        # The axes are the output so far, and the bits still to come.
        joint = np.outer([0, 1], inputs)
        for _ in range(bits):
            joint = joint.reshape(len(joint), 2, -1)
            dropped = chance * joint.sum(axis=1)
            joint = (1 - chance) * joint.reshape(2 * len(joint), -1)
            joint[: len(dropped)] += dropped
        return joint.ravel()

    def average(values):
        means = values.reshape(-1, 1)
        for _ in range(bits):
            shorter = len(means) // 2
            kept, dropped = means.reshape(shorter, 2, -1), means[:shorter, None]
            means = ((1 - chance) * kept + chance * dropped).reshape(shorter, -1)
        return means[1]

    def entropies(rows, left):
        """Of all the inputs that go on from these rows, a few at a time."""
        if left == 0:
            return entr(rows).sum(axis=1)
        longer = np.zeros((len(rows), 2, 2 * rows.shape[1]))
        longer[:, :, : rows.shape[1]] = chance * rows[:, None]
        for bit in (0, 1):
            longer[:, bit, bit::2] += (1 - chance) * rows
        parts = np.array_split(longer.reshape(2 * len(rows), -1), 1 + (len(rows) > 16))
        return np.concatenate([entropies(part, left - 1) for part in parts])

    operator = LinearOperator((2**bits, 2 ** (bits + 1)), average, transmit, dtype=float)
    return ab.channels.Operator(operator, entropies(np.array([[0.0, 1.0]]), bits))


chances = np.linspace(0, 0.5, 6)
rates = {
    bits: [
        ab.channel_capacity(deletion_channel(bits, own), tol=1e-4).upper / bits for own in chances
    ]
    for bits in (1, 4, 8, 12)
}

for bits, own in rates.items():
    plt.plot(chances, own, marker="o", label=f"blocks of {bits}")
plt.gca().set(xlabel="chance of deletion", ylabel="capacity for each bit (bits)")
plt.legend()
plt.show()
