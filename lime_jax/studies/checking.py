from typing import Any

import msgspec

from lime_jax.data.settings import _check_keys
from lime_jax.errors import InputError


def converted(given: Any, kind: Any, source: str, prefix: str = "") -> Any:
    _check_keys(given, kind, source, prefix)
    try:
        return msgspec.convert(given, kind)
    except msgspec.ValidationError as error:
        raise InputError(f"{source}: {error}") from None
