"""GSTools' normalizers, made safe at the ends of their range and of their precision.

A user's own is read as GSTools reads it, through ``normalize`` and ``denormalize``.
"""

from dataclasses import dataclass

import gstools as gs
import numpy as np

from .._checks import require
from .._locks import cached_property
from .._types import Floats, Normalizing

#: A transform must keep this many parts of the data's spread apart.
_RESOLUTION = 1e3
_FORMULAS = "normalize", "_normalize", "denormalize", "_denormalize"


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


def is_from_gstools(normalizer: gs.normalizer.Normalizer) -> bool:
    """Tell whether GSTools itself wrote all of a normalizer's formulas."""
    classes = type(normalizer).__mro__
    return all(
        classes[_depth(normalizer, name)].__module__.startswith("gstools.")
        for name in _FORMULAS
    )


@dataclass(frozen=True, eq=False)
class Monotone:
    """A normalizer that may rise or fall, and some ``typical`` values that it takes."""

    normalizer: gs.normalizer.Normalizer
    typical: Floats

    @cached_property
    def sign(self) -> float:
        """1 if it rises, and -1 if it falls."""
        if is_from_gstools(self.normalizer):
            return 1.0
        return -1.0 if np.nansum(np.sign(self._difference(self.typical))) < 0 else 1.0

    @cached_property
    def domain(self) -> tuple[float, float]:
        """The values between which it is defined."""
        return self._declared("normalize")

    @cached_property
    def range(self) -> tuple[float, float]:
        """The normalised values between which there is an inverse, the lower first."""
        if not is_from_gstools(self.normalizer):
            return self._declared("denormalize")
        # With a negative exponent, Manly declares a wrong range, and YeoJohnson and
        # Modulus none. So use the hooks that GSTools has subclasses write.
        with np.errstate(all="ignore"):
            low, high = self.normalizer._normalize(np.array(self.domain))
        return float(low), float(high)

    def _declared(self, method: str) -> tuple[float, float]:
        """A method that replaces GSTools' is not held to the range that it inherits."""
        normalizer, name = self.normalizer, f"{method}_range"
        if _depth(normalizer, method) < _depth(normalizer, name):
            return -np.inf, np.inf
        low, high = getattr(normalizer, name)
        return float(low), float(high)

    def normalized(self, values: Floats) -> Floats:
        """Normalise values, provided that they can be told from the result again."""
        if is_identity(self.normalizer):
            return values
        low, high = self.domain
        rule = f"{self.normalizer.name} needs detrended values in ({low}, {high})"
        is_inside = (low < values) & (values < high)
        require(is_inside, values, rule, "choose another normalizer")
        off_centre = np.abs(values - np.median(values))
        allowed = np.maximum(off_centre, off_centre.mean()) / _RESOLUTION
        allowed += 1e-9 * np.abs(values)
        with np.errstate(all="ignore"):
            result = self.normalizer.normalize(values)
            is_kept = np.abs(self.denormalized(result) - values) <= allowed
            if not is_kept.all():
                # A user's normalizer may have only a rough inverse, and lose nothing.
                is_kept |= np.spacing(np.abs(result)) <= allowed * self.slopes(values)
        require(
            is_kept,
            values,
            f"the normalizer {self.normalizer} must be invertible at the data, but "
            "rounding or overflow loses a value",
            "shift or scale the values to near 1, or set milder parameters and do not "
            "fit them",
        )
        return result

    def denormalized(self, latent: Floats) -> Floats:
        """Invert it. Beyond its range lies the end of its domain."""
        normalizer = self.normalizer
        if is_identity(normalizer):
            return latent
        is_ours = is_from_gstools(normalizer)
        inverse = normalizer._denormalize if is_ours else normalizer.denormalize
        below, above = latent <= self.range[0], latent >= self.range[1]
        with np.errstate(over="ignore"):
            result = np.array(inverse(np.where(below | above, np.nan, latent)))
        result[below], result[above] = self.domain[:: int(self.sign)]
        return result

    def threshold(self, values: Floats) -> Floats:
        """Return the largest t whose ``denormalized(sign * t)`` is at most a value."""
        if is_identity(self.normalizer):
            return values
        low, high = self.domain
        inside = (low < values) & (values < high)
        result = np.full(values.shape, np.nan)
        with np.errstate(all="ignore"):
            result[inside] = self.sign * self.normalizer.normalize(values[inside])
            # A formula also gives NaN beyond a domain that nobody declared.
            beyond = np.sign(values - np.median(self.typical)) * np.inf
        result = np.where(np.isnan(result), beyond, result)
        if np.isfinite(low):
            result[values == low] = min(self.sign * end for end in self.range)
        return result

    def slopes(self, values: Floats) -> Floats:
        """Return the size of its derivative."""
        normalizer = self.normalizer
        if is_identity(normalizer):
            return np.ones(values.shape)
        formula, derivative = (
            min(_depth(normalizer, name), _depth(normalizer, f"_{name}"))
            for name in ("normalize", "derivative")
        )
        # An inherited derivative is another formula's, or has a fixed step of 1e-6.
        if formula < derivative:
            return np.abs(self._difference(values))
        return np.abs(normalizer.derivative(values))

    def _difference(self, values: Floats) -> Floats:
        """Take central differences with ever smaller steps, and keep the steadiest."""
        low, high = self.domain
        step = np.maximum(np.abs(values), np.abs(self.typical).max() or 1.0)
        step = np.minimum(step, np.minimum(values - low, high - values))
        best, before = np.full((2, *values.shape), np.nan)
        least = np.full(values.shape, np.inf)
        with np.errstate(all="ignore"):
            for _ in range(16):
                step = step / 10
                above, below = values + step, values - step
                rise = self.normalizer.normalize(above) - self.normalizer.normalize(below)
                slope = rise / (above - below)
                change = np.abs(slope / before - 1)
                is_better = (change < least) & (least > 1e-6)
                best[is_better], least[is_better] = slope[is_better], change[is_better]
                before = slope
                if np.all(least <= 1e-6):
                    break
        return best


def _depth(normalizer: gs.normalizer.Normalizer, name: str) -> int:
    """Return how many classes up from a normalizer's own an attribute is defined."""
    owners = normalizer, *type(normalizer).__mro__
    return max(next(k for k, o in enumerate(owners) if name in vars(o)) - 1, 0)
