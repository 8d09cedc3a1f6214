"""Length-based fish stock assessment in JAX.

Names are imported on first use, so reading data does not load JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from lime_jax.version import __version__

if TYPE_CHECKING:
    from lime_jax import densities, observations
    from lime_jax.assessment.assess import Assessment, assess
    from lime_jax.assessment.comparison import Comparison, compare
    from lime_jax.assessment.diagnostics.checks import Diagnostics, diagnose
    from lime_jax.assessment.fit import Fit, fit
    from lime_jax.assessment.measures import Measures, measures
    from lime_jax.assessment.overview import Overview, assess_many
    from lime_jax.assessment.posterior import Posterior
    from lime_jax.assessment.projection import Projection, project
    from lime_jax.assessment.sampling import sample
    from lime_jax.data.stock import Stock, read_stock
    from lime_jax.engine.marginal import marginal
    from lime_jax.engine.model import Model
    from lime_jax.engine.parameters import Output, Parameter
    from lime_jax.engine.solve import estimate
    from lime_jax.errors import InputError
    from lime_jax.management.advice import Advice, advise
    from lime_jax.management.evaluation import Evaluation
    from lime_jax.management.mse import mse
    from lime_jax.models.catch_at_age.model import CatchAtAge
    from lime_jax.models.integrated.model import Integrated
    from lime_jax.models.lbspr.model import Lbspr
    from lime_jax.models.lime.model import Lime
    from lime_jax.models.mean_length.model import BevertonHolt, GedamkeHoenig
    from lime_jax.models.production.model import Production
    from lime_jax.results.result import Result
    from lime_jax.saved import load
    from lime_jax.studies.recovery import study
    from lime_jax.studies.study import Study

__all__ = [
    "Advice",
    "Assessment",
    "BevertonHolt",
    "CatchAtAge",
    "Comparison",
    "Diagnostics",
    "Evaluation",
    "Fit",
    "GedamkeHoenig",
    "InputError",
    "Integrated",
    "Lbspr",
    "Lime",
    "Measures",
    "Model",
    "Output",
    "Overview",
    "Parameter",
    "Posterior",
    "Production",
    "Projection",
    "Result",
    "Stock",
    "Study",
    "__version__",
    "advise",
    "assess",
    "assess_many",
    "compare",
    "densities",
    "diagnose",
    "estimate",
    "fit",
    "load",
    "marginal",
    "measures",
    "mse",
    "observations",
    "project",
    "read_stock",
    "sample",
    "study",
]

_HOMES = {
    "Advice": "management.advice",
    "BevertonHolt": "models.mean_length.model",
    "CatchAtAge": "models.catch_at_age.model",
    "Comparison": "assessment.comparison",
    "Diagnostics": "assessment.diagnostics.checks",
    "Evaluation": "management.evaluation",
    "Fit": "assessment.fit",
    "GedamkeHoenig": "models.mean_length.model",
    "InputError": "errors",
    "Lbspr": "models.lbspr.model",
    "Lime": "models.lime.model",
    "Measures": "assessment.measures",
    "measures": "assessment.measures",
    "Model": "engine.model",
    "Output": "engine.parameters",
    "Overview": "assessment.overview",
    "assess_many": "assessment.overview",
    "Parameter": "engine.parameters",
    "Posterior": "assessment.posterior",
    "Production": "models.production.model",
    "Projection": "assessment.projection",
    "Result": "results.result",
    "Stock": "data.stock",
    "Study": "studies.study",
    "advise": "management.advice",
    "compare": "assessment.comparison",
    "diagnose": "assessment.diagnostics.checks",
    "estimate": "engine.solve",
    "fit": "assessment.fit",
    "load": "saved",
    "marginal": "engine.marginal",
    "assess": "assessment.assess",
    "Assessment": "assessment.assess",
    "Integrated": "models.integrated.model",
    "mse": "management.mse",
    "project": "assessment.projection",
    "read_stock": "data.stock",
    "sample": "assessment.sampling",
    "study": "studies.recovery",
}


def __getattr__(name: str) -> Any:
    if name in __all__ and name not in _HOMES:
        return import_module(f"lime_jax.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'lime_jax' has no attribute {name!r}")
    return getattr(import_module(f"lime_jax.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
