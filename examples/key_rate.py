"""
QKD key rates: BB84 and six-state
=================================

The asymptotic secret key rates of BB84 and of the six-state protocol against the quantum bit
error rate (QBER).
"""

import bregman_ab as ab
import matplotlib.pyplot as plt
import numpy as np

x, y, z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])
errors = [(np.eye(4) - np.kron(basis, basis.conj())) / 2 for basis in (z, x, y)]
key, rates = [np.kron(np.diag(bit), np.eye(2)) for bit in np.eye(2)], np.linspace(0.002, 0.13, 33)

figure, axes = plt.subplots(figsize=(6.5, 4), layout="constrained")
for name, bases in (("BB84", 2), ("six states", 3)):
    proved = []
    for rate in rates:
        leakage = -rate * np.log2(rate) - (1 - rate) * np.log2(1 - rate)
        proved.append(
            ab.quantum.key_rate(
                [np.eye(4)], key, (errors[:bases], [rate] * bases), leakage=leakage
            ).lower
        )
    print(f"{name}: no key from an error rate of {np.interp(0, proved[::-1], rates[::-1]):.3f} on")
    axes.plot(rates, proved, label=name)
axes.set(xlabel="error rate", ylabel="proved key bits per sifted signal", ylim=(0, 1))
axes.legend()
plt.show()
