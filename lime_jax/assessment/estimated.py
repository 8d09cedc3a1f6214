"""What fits and posteriors share: a model's estimates, alone or side by side."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

from msgspec.structs import asdict

from lime_jax.assessment.diagnostics.residuals import residual_rows
from lime_jax.assessment.estimates import as_frame, own_levels, reference_levels
from lime_jax.assessment.storage.records import encode
from lime_jax.data.stock import Stock, derived_values
from lime_jax.engine.model.definition import Model
from lime_jax.engine.model.fitted import Fitted
from lime_jax.files import Files
from lime_jax.models import METHODS, model_class
from lime_jax.models.base import StockModel
from lime_jax.reporting.estimates import View, named, single_value, yearly
from lime_jax.reporting.messages import bearing_on_answer
from lime_jax.reporting.reports.fits import Account, Quality, status_of
from lime_jax.reporting.result import Plots, Result
from lime_jax.reporting.sections import Status
from lime_jax.reporting.status import Caveats, is_vague, left_out
from lime_jax.text import Row

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Estimated(Result):
    """The base of `Fit` and `Posterior`."""

    model: Model | None
    method: str
    message: str
    tables: dict[str, list[Row]]

    if TYPE_CHECKING:  # a field in one subclass and a property in another

        @property
        def converged(self) -> bool: ...
        @property
        def seed(self) -> int | None: ...
        @property
        def inference(self) -> str: ...

    def _figures(self) -> Quality:
        raise NotImplementedError

    def _run(self) -> dict[str, Any]:
        """The options that it takes to repeat this result."""
        return {"method": self.method, "seed": "not recorded" if self.seed is None else self.seed}

    def _expectations(self) -> list[Fitted]:
        raise NotImplementedError

    @property
    def subtitle(self) -> str:
        return f"Stock assessment by {self._method_title}, {self.inference}"

    @cached_property
    def estimates(self) -> "pd.DataFrame":
        """One row an estimate, with its standard error and 95% interval.

        For a posterior these are the median, SD and central 95%, with R-hat and bulk effective size.
        """
        return as_frame(self._rows).assign(converged=self.converged)

    @property
    def _account(self) -> Account:
        """What the reports are made from."""
        model, known = self.model, self.method in METHODS
        account = Account(
            result=self,
            title=self._method_title,
            view=self._view,
            caveats=self._caveats(),
            tables=self.tables,
            quality=self._figures(),
            run=self._run(),
            assumptions=getattr(model or (model_class(self.method) if known else None), "assumptions", ()),
            tracked=getattr(model, "tracked", ()),
            headline=getattr(model, "headline", None),
        )
        if not isinstance(model, StockModel):
            return account
        return account._replace(
            stock=model.stock,
            stored_data=partial(encode, model.stock.observations),
            inputs={name: float(model.parameters[name].value) for name in model.inputs()},
            derives=model.derives,
            own_levels=own_levels(model),
        )

    def _status(self) -> Status:
        return status_of(self._account)

    def _caveats(self) -> Caveats:
        limits = left_out(self._view, self._stock, self.model.parameters) if self.model and self._stock else []
        return Caveats(self.message, len(bearing_on_answer(self.warnings)), limits)

    def _plots(self) -> Plots:
        from lime_jax.reporting.plots import fits, status

        view = self._view
        plots: dict[str, Callable[[View], Figure]] = {
            "status": status.status,
            "mean-length": fits.mean_length,
            "estimates": status.estimates,
            "kobe": status.kobe,
            "lengths": fits.lengths,
            "series": fits.series,
            "residuals": lambda view: fits.residuals(view, residual_rows(view.fitted, self.seed or 0)),
            "selectivity": fits.selectivity,
            "priors": lambda view: status.priors(view, self._with_priors()),
            "trace": partial(status.trace, groups=getattr(self, "_groups", {})),
        }
        for name in dict.fromkeys(row["name"] for row in self._rows):
            if yearly(view, name):
                plots.setdefault(name, partial(status.through_time, name=name))
        return {kind: partial(draw, view) for kind, draw in plots.items()}

    def _with_priors(self) -> Mapping[str, Mapping[str, Any]]:
        """Draws of the posterior and of the prior, in ArviZ's groups."""
        return getattr(self, "_groups", {})

    def _tables(self) -> Mapping[str, Iterable[Row]]:
        return {
            name: [row | {"converged": row.get("converged", self.converged)} for row in rows]
            for name, rows in {"estimates": self._rows, **self.tables}.items()
        }

    def _inputs(self) -> Collection[str]:
        return dict(self._stock.observations.checksums).values() if self._stock else ()

    @property
    def _stock(self) -> Stock | None:
        return self.model.stock if isinstance(self.model, StockModel) else None

    @property
    def _method_title(self) -> str:
        return self.model.title if isinstance(self.model, StockModel) else self.method

    @cached_property
    def _view(self) -> View:
        shown, model = (self.name, self.method, self.converged, self._rows, self._expectations), self.model
        if not isinstance(model, StockModel):
            return View(*shown)
        life, data = asdict(model.stock.settings.life_history), model.stock.settings.data
        derived = derived_values(model.stock, model.derives)
        life |= {key: derived[key].value for key in ("maturity_l50", "maturity_l95") if key in derived}
        view = View(*shown, model.data, life, data.seasons, data.catch_unit, model.independent_years)
        points = reference_levels(model.stock.settings.reference_points, single_value(view, "steepness") or 1.0)
        # A model that follows dates numbers its months.
        view = replace(view, points=points, seasons=12 if named(view, "births") else data.seasons)
        return replace(view, vague=is_vague(view, self.tables))


class SeveralFits(Result):
    """The base of results that set fits side by side: of several methods, stocks or scenarios."""

    fits: Mapping[str, Estimated]

    @property
    def converged(self) -> bool:
        """Whether every fit converged."""
        return all(fit.converged for fit in self.fits.values())

    @property
    def _accounts(self) -> dict[str, Account]:
        return {label: fit._account for label, fit in self.fits.items()}

    def _folders(self) -> Mapping[str, str]:
        """For each fit that has a folder of its own within the output folder, that folder's name."""
        return {}

    def _files(self) -> Files:
        files = dict(super()._files())
        for label, folder in self._folders().items():
            files |= {f"{folder}/{name}": contents for name, contents in self.fits[label]._all_files().items()}
        return files

    def _inputs(self) -> Collection[str]:
        return {checksum for fit in self.fits.values() for checksum in fit._inputs()}
