"""A table in FishLife's layout, with invented fishes. Traits are in the order Linf, k, M and length at maturity."""

import numpy as np
import pandas as pd
import rdata

TAXA = {
    "Fictidae": (1, 1, 1, 1),  # the mean of a family, which no stock is drawn from
    "Fictidae_Fictus_primus": (50, 0.3, 0.5, 28),
    "Fictidae_Fictus_alter": (22, 0.8, 1.3, 13),
    "Fictidae_Fictus_predictive": (40, 0.45, 0.7, 22),
    "Fictidae_predictive_predictive": (36, 0.4, 0.6, 20),
}
_CORRELATIONS = np.array([[1, -0.5, -0.3, 0.6], [-0.5, 1, 0.6, -0.2], [-0.3, 0.6, 1, -0.1], [0.6, -0.2, -0.1, 1]])
OF_A_STOCK = _CORRELATIONS * np.outer([0.2, 0.5, 0.45, 0.2], [0.2, 0.5, 0.45, 0.2])
OF_A_MEAN = {"species": 0.01 * _CORRELATIONS, "genus": 0.1 * _CORRELATIONS, "family": 0.3 * _CORRELATIONS}


def write_table(path):
    columns, order = ["Temperature", "M", "Loo", "Lm", "K"], [1, 2, 0, 3, 1]
    levels = [("species", "genus", "family")[name.count("predictive")] for name in TAXA]
    table = {
        "ParentChild_gz": pd.DataFrame({"ChildName": [f"Pisces_Fictiformes_{name}" for name in TAXA]}, dtype=object),
        "Y_ij": pd.DataFrame(np.zeros((1, 5)), columns=columns),
        "beta_gv": np.log(list(TAXA.values()))[:, order],
        "Cov_gvv": np.array([OF_A_MEAN[level][np.ix_(order, order)] for level in levels]),
        "obsCov_jj": OF_A_STOCK[np.ix_(order, order)],
    }
    rdata.write_rda(path, {"FishBase": table})
    return path
