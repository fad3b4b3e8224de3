"""GSTools' normalizers, made safe at the ends of their range and of their precision."""

from collections.abc import Callable
from typing import Any

import gstools as gs
import numpy as np

from .._checks import require
from .._types import Floats, Normalizing

#: A transform must keep this many parts of the data's spread apart.
_RESOLUTION = 1e3


def is_identity(normalizer: gs.normalizer.Normalizer) -> bool:
    """Tell whether a normalizer is GSTools' stand-in for none."""
    return type(normalizer) is gs.normalizer.Normalizer


def is_auto(normalizer: Normalizing) -> bool:
    """Tell whether a user's argument asks for a transform to be chosen."""
    if isinstance(normalizer, str) and normalizer != "auto":
        raise ValueError(
            f"normalizer must be 'auto', a GSTools normalizer or None, got {normalizer!r}"
        )
    return isinstance(normalizer, str)


def normalized(normalizer: gs.normalizer.Normalizer, values: Floats) -> Floats:
    """Normalise values, provided that they can be told from the result again."""
    if is_identity(normalizer):
        return values
    low, high = normalizer.normalize_range
    rule = f"{normalizer.name} needs detrended values in ({low}, {high})"
    require((low < values) & (values < high), values, rule, "choose another normalizer")
    off_centre = np.abs(values - np.median(values))
    allowed = np.maximum(off_centre, off_centre.mean()) / _RESOLUTION + 1e-9 * np.abs(
        values
    )
    with np.errstate(all="ignore"):
        result = normalizer.normalize(values)
        is_kept = np.abs(denormalized(normalizer, result) - values) <= allowed
        if not is_kept.all():
            # A user's normalizer may have only a rough inverse, and lose nothing.
            is_kept |= np.spacing(np.abs(result)) <= allowed * np.abs(
                normalizer.derivative(values)
            )
    require(
        is_kept,
        values,
        f"the normalizer {normalizer} must be invertible at the data, but rounding or "
        f"overflow loses a value",
        "shift or scale the values to near 1, or set milder parameters and do not fit "
        "them",
    )
    return result


def denormalized(normalizer: gs.normalizer.Normalizer, latent: Floats) -> Floats:
    """Invert a normalizer. Beyond its range lies the end of the data's domain."""
    if is_identity(normalizer):
        return latent
    (low, high), inverse = _inverse(normalizer)
    below, above = latent <= low, latent >= high
    with np.errstate(over="ignore"):
        result = np.array(inverse(np.where(below | above, np.nan, latent)))
    result[below], result[above] = normalizer.normalize_range
    return result


def latent_range(normalizer: gs.normalizer.Normalizer) -> tuple[float, float]:
    """Return the normalised values between which there is an inverse."""
    low, high = _inverse(normalizer)[0]
    return float(low), float(high)


def threshold(normalizer: gs.normalizer.Normalizer, values: Floats) -> Floats:
    """Return the largest normalised value whose inverse does not exceed each value."""
    if is_identity(normalizer):
        return values
    low, high = normalizer.normalize_range
    inside = (low < values) & (values < high)
    result = np.select([values >= high, values <= low], [np.inf, -np.inf], np.nan)
    if np.isfinite(low):
        result[values == low] = latent_range(normalizer)[0]
    with np.errstate(all="ignore"):
        result[inside] = normalizer.normalize(values[inside])
    return result


def _inverse(
    normalizer: gs.normalizer.Normalizer,
) -> tuple[Any, Callable[[Floats], Floats]]:
    """Return the range of normalised values, and the inverse on it."""
    if not normalizer._normalize.__module__.startswith("gstools.normalizer.methods"):
        return normalizer.denormalize_range, normalizer.denormalize
    # With a negative exponent, Manly declares a wrong range, and YeoJohnson and Modulus
    # none. So use the hooks that GSTools has subclasses write, which check nothing.
    with np.errstate(all="ignore"):
        ends = normalizer._normalize(np.array(normalizer.normalize_range, dtype=float))
    return ends, normalizer._denormalize
