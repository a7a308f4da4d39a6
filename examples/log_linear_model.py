"""
Log-linear models by iterative proportional fitting
===================================================

Berkeley admitted fewer of its female applicants in 1973 than of its male ones. A model in which
admission depends only on the department fits five of the six largest departments. The data is
from Bickel, Hammel and O'Connell (Science, 1975).
"""

import bregman_ab as ab
import matplotlib.pyplot as plt
import numpy as np

# By department, sex (men, women) and outcome (admitted, rejected).
counts = np.array(
    [
        [[512, 313], [89, 19]],
        [[353, 207], [17, 8]],
        [[120, 205], [202, 391]],
        [[138, 279], [131, 244]],
        [[53, 138], [94, 299]],
        [[22, 351], [24, 317]],
    ]
)
by_department = {(0, 1): counts.sum(axis=2), (0, 2): counts.sum(axis=1)}
models = {
    "department": by_department,
    "department and sex": {**by_department, (1, 2): counts.sum(axis=0)},
}

figure, panels = plt.subplots(1, 2, figsize=(10, 3.8), sharey=True, layout="constrained")
deviances = {}
for panel, (name, margins) in zip(panels, models.items(), strict=True):
    fitted = ab.fit_table(None, margins).table
    deviances[name] = 2 * (counts * np.log(counts / fitted)).sum()
    print(f"Admission by {name}: deviance {deviances[name]:.2f}")
    for sex, label in enumerate(["men", "women"]):
        places, applied = np.arange(6) + 0.4 * sex - 0.2, counts[:, sex].sum(axis=1)
        panel.bar(places, counts[:, sex, 0] / applied, 0.4, label=label)
        panel.plot(places, fitted[:, sex, 0] / applied, "k_", ms=16, label="fit" if sex else None)
    panel.set(title=f"Admission by {name}", xlabel="department")
    panel.set_xticks(range(6), "ABCDEF")
panels[0].set_ylabel("share admitted")
panels[0].legend()
plt.show()
