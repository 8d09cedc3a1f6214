"""Length-based fish stock assessment in JAX.

Names are imported on first use, so reading data does not load JAX.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

from lime_jax.version import __version__

if TYPE_CHECKING:
    from lime_jax import densities, observations
    from lime_jax.assessment.assess import Assessment, assess
    from lime_jax.assessment.biology import Biology, biology
    from lime_jax.assessment.comparison import Comparison, compare
    from lime_jax.assessment.diagnostics.checks import Diagnostics, diagnose
    from lime_jax.assessment.fit import Fit
    from lime_jax.assessment.inference import MaximumLikelihood, NestedLaplace, Nuts, fit
    from lime_jax.assessment.overview import Overview, assess_many
    from lime_jax.assessment.posterior import Posterior
    from lime_jax.assessment.sample import sample
    from lime_jax.assessment.sensitivity import Sensitivity, sensitivity
    from lime_jax.data.stock import Stock, read_stock
    from lime_jax.engine.inference.pure import derived, estimate, log_density, marginal, modes, simulate
    from lime_jax.engine.model.definition import Model
    from lime_jax.engine.model.parameters import Output, Parameter
    from lime_jax.errors import InputError
    from lime_jax.management.advice import Advice, advise
    from lime_jax.management.loop.evaluation import Evaluation
    from lime_jax.management.loop.run import mse
    from lime_jax.management.measures import Measures, measures
    from lime_jax.management.projections import Projection, project
    from lime_jax.models.catch_at_age.model import CatchAtAge
    from lime_jax.models.integrated.components import Component
    from lime_jax.models.integrated.model import Integrated
    from lime_jax.models.lbspr.model import Lbspr
    from lime_jax.models.lime.model import Lime
    from lime_jax.models.mean_length.model import BevertonHolt, GedamkeHoenig
    from lime_jax.models.production.model import Production
    from lime_jax.reporting.result import Result
    from lime_jax.saved import load
    from lime_jax.studies.recovery import study
    from lime_jax.studies.study import Study

# Where each public name is defined.
_NAMES = {
    "assessment.assess": ["Assessment", "assess"],
    "assessment.biology": ["Biology", "biology"],
    "assessment.comparison": ["Comparison", "compare"],
    "assessment.diagnostics.checks": ["Diagnostics", "diagnose"],
    "assessment.fit": ["Fit"],
    "assessment.inference": ["MaximumLikelihood", "NestedLaplace", "Nuts", "fit"],
    "management.measures": ["Measures", "measures"],
    "assessment.overview": ["Overview", "assess_many"],
    "assessment.posterior": ["Posterior"],
    "management.projections": ["Projection", "project"],
    "assessment.sample": ["sample"],
    "assessment.sensitivity": ["Sensitivity", "sensitivity"],
    "data.stock": ["Stock", "read_stock"],
    "engine.model.definition": ["Model"],
    "engine.model.parameters": ["Output", "Parameter"],
    "engine.inference.pure": ["derived", "estimate", "log_density", "marginal", "modes", "simulate"],
    "errors": ["InputError"],
    "management.advice": ["Advice", "advise"],
    "management.loop.evaluation": ["Evaluation"],
    "management.loop.run": ["mse"],
    "models.catch_at_age.model": ["CatchAtAge"],
    "models.integrated.components": ["Component"],
    "models.integrated.model": ["Integrated"],
    "models.lbspr.model": ["Lbspr"],
    "models.lime.model": ["Lime"],
    "models.mean_length.model": ["BevertonHolt", "GedamkeHoenig"],
    "models.production.model": ["Production"],
    "reporting.result": ["Result"],
    "saved": ["load"],
    "studies.recovery": ["study"],
    "studies.study": ["Study"],
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names}
__all__ = [
    "Advice",
    "Assessment",
    "BevertonHolt",
    "Biology",
    "CatchAtAge",
    "Comparison",
    "Component",
    "Diagnostics",
    "Evaluation",
    "Fit",
    "GedamkeHoenig",
    "InputError",
    "Integrated",
    "Lbspr",
    "Lime",
    "MaximumLikelihood",
    "Measures",
    "Model",
    "NestedLaplace",
    "Nuts",
    "Output",
    "Overview",
    "Parameter",
    "Posterior",
    "Production",
    "Projection",
    "Result",
    "Sensitivity",
    "Stock",
    "Study",
    "__version__",
    "advise",
    "assess",
    "assess_many",
    "biology",
    "compare",
    "densities",
    "derived",
    "diagnose",
    "estimate",
    "fit",
    "load",
    "log_density",
    "marginal",
    "measures",
    "modes",
    "mse",
    "observations",
    "project",
    "read_stock",
    "sample",
    "sensitivity",
    "simulate",
    "study",
]


def __getattr__(name: str) -> Any:
    if name in __all__ and name not in _HOMES:
        return import_module(f"lime_jax.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'lime_jax' has no attribute {name!r}")
    return getattr(import_module(f"lime_jax.{_HOMES[name]}"), name)


class _Package(ModuleType):
    def __setattr__(self, name: str, value: Any) -> None:
        """Importing the subpackage `biology` must not hide the function of that name."""
        if not (name in _HOMES and isinstance(value, ModuleType)):
            super().__setattr__(name, value)


sys.modules[__name__].__class__ = _Package


def __dir__() -> list[str]:
    return __all__
