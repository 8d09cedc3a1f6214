"""The built-in models by method name, imported only when asked for."""

from collections.abc import Callable
from importlib import import_module
from typing import TYPE_CHECKING

from lime_jax.errors import InputError, suggestion

if TYPE_CHECKING:
    from lime_jax.data.stock import Stock
    from lime_jax.models.base import StockModel

METHODS = {
    "integrated": "lime_jax.models.integrated.model:Integrated",
    "lime": "lime_jax.models.lime.model:Lime",
    "lbspr": "lime_jax.models.lbspr.model:Lbspr",
    "gedamke-hoenig": "lime_jax.models.mean_length.model:GedamkeHoenig",
    "beverton-holt": "lime_jax.models.mean_length.model:BevertonHolt",
    "catch-at-age": "lime_jax.models.catch_at_age.model:CatchAtAge",
    "production": "lime_jax.models.production.model:Production",
}


def model_class(method: str) -> "Callable[[Stock], StockModel]":
    if method not in METHODS:
        raise InputError(f"There is no method {method!r}. {suggestion(method, METHODS)}")
    module, name = METHODS[method].split(":")
    return getattr(import_module(module), name)
