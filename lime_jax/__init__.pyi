from . import densities as densities, observations as observations
from .assessment.assess import Assessment as Assessment, assess as assess
from .assessment.biology import Biology as Biology, biology as biology
from .assessment.comparison import (
    Changes as Changes,
    Comparison as Comparison,
    compare as compare,
    what_changed as what_changed,
)
from .assessment.diagnostics.checks import Diagnostics as Diagnostics, diagnose as diagnose
from .assessment.fit import Fit as Fit
from .assessment.inference import (
    MaximumLikelihood as MaximumLikelihood,
    NestedLaplace as NestedLaplace,
    Nuts as Nuts,
    fit as fit,
)
from .assessment.overview import Overview as Overview, assess_many as assess_many
from .assessment.posterior import Posterior as Posterior
from .assessment.sample import sample as sample
from .assessment.sensitivity import Sensitivity as Sensitivity, sensitivity as sensitivity
from .data.stock import Stock as Stock, read_stock as read_stock
from .engine.inference.pure import (
    by_hypothesis as by_hypothesis,
    derived as derived,
    estimate as estimate,
    log_density as log_density,
    marginal as marginal,
    modes as modes,
    simulate as simulate,
)
from .engine.model.definition import Model as Model
from .engine.model.parameters import Output as Output, Parameter as Parameter
from .errors import InputError as InputError
from .management.advice import Advice as Advice, advise as advise
from .management.loop.evaluation import Evaluation as Evaluation
from .management.loop.run import mse as mse
from .management.measures import Measures as Measures, measures as measures
from .management.mixed_catch import SharedMeasure as SharedMeasure, measures_many as measures_many
from .management.projections import Projection as Projection, project as project
from .models.catch_at_age.model import CatchAtAge as CatchAtAge
from .models.integrated.components import Component as Component
from .models.integrated.model import Integrated as Integrated
from .models.lbspr.model import Lbspr as Lbspr
from .models.lime.model import Lime as Lime
from .models.mean_length.model import BevertonHolt as BevertonHolt, GedamkeHoenig as GedamkeHoenig
from .models.production.model import Production as Production
from .reporting.result import Result as Result
from .saved import load as load
from .studies.recovery import study as study
from .studies.study import Study as Study
from .version import __version__ as __version__
