import subprocess
import sys
from pathlib import Path

import arviz
import numpy as np
import pytest
from scipy.signal import lfilter

from lime_jax.assessment.convergence import bulk_ess, rank_r_hat


@pytest.mark.parametrize("correlation", [-0.6, 0.0, 0.7, 0.995])
@pytest.mark.parametrize("shape", [(2, 10), (2, 11), (3, 57), (4, 1000)])
def test_r_hat_and_effective_size_are_those_of_arviz(correlation, shape):
    chains = lfilter([1], [1, -correlation], np.random.default_rng(1).standard_normal(shape))
    for draws in (chains, np.round(chains), chains * np.arange(1, shape[0] + 1)[:, None]):
        assert rank_r_hat(draws) == pytest.approx(float(arviz.rhat(draws)), rel=1e-9)
        # NumPyro and ArviZ end the sum of autocorrelations differently, which shows in short chains.
        assert shape[1] < 1000 or bulk_ess(draws) == pytest.approx(float(arviz.ess(draws, method="bulk")), rel=0.05)


@pytest.mark.slow
def test_a_posterior_is_drawn_written_and_loaded_without_arviz_or_a_cache_folder(tmp_path):
    script = f"""
import os, sys
os.environ |= dict.fromkeys(["HOME", "XDG_CACHE_HOME"], {str(tmp_path / "file")!r})
os.environ.pop("LIME_JAX_CACHE", None)
sys.path.append({str(Path(__file__).parents[1])!r})
import lime_jax as lj, numpyro.distributions as dist
from toy_models import normal_mean
posterior = lj.sample(normal_mean([1.0, 2.0, 6.0]), priors=dict(mu=dist.Normal(0, 9)), draws=50, warmup=50, chains=2)
assert lj.load(posterior.write({str(tmp_path / "out")!r})["posterior.nc"]).to_dict() == posterior.to_dict()
assert "arviz" not in sys.modules
"""
    (tmp_path / "file").touch()  # nothing can be made under it, whoever runs this
    subprocess.run([sys.executable, "-c", script], check=True)


def test_tail_ess_is_arvizs():
    import arviz

    from lime_jax.assessment.convergence import tail_ess

    chains = np.random.default_rng(1).standard_normal((4, 1000))
    for draw in range(1, 1000):
        chains[:, draw] += 0.7 * chains[:, draw - 1]
    assert tail_ess(chains) == pytest.approx(float(arviz.ess({"x": chains}, method="tail")["x"]), rel=0.02)
