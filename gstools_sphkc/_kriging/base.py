"""What the kriging classes share: GSTools' interface, on checked input."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import gstools as gs
import numpy as np
from numpy.typing import ArrayLike

from .._checks import flag, whole_number
from .._data.bounds import Bounds
from .._data.dataset import Dataset, Targets
from .._data.drift import drift_list
from .._data.groups import group_labels
from .._data.normalizers import is_auto
from .._data.observations import Observations, observations
from .._data.places import Places
from .._data.positions import coordinates
from .._data.transform import Transform
from .._fitting.moments import fit_to_margin, fit_to_variogram
from .._memory import require_memory
from .._models.adapter import check_model, fingerprint
from .._models.rollback import restored_on_failure
from .._progress import Advance, progress_bar
from .._system.distribution import Distribution
from .._system.scores import CrossValidation, scored
from .._types import (
    Drifts,
    Errors,
    Floats,
    Indices,
    Limits,
    MeshType,
    Normalizing,
    OfPlace,
    Positions,
    Store,
)
from .loans import Loans
from .meshes import evaluate_on_sphere, sphere_centre


class SphereKrige(gs.Krige, ABC):
    """A ``gs.Krige`` that leaves the linear algebra to a subclass.

    Subclasses work on the latent field: detrended, normalised, and less its known mean.
    """

    _rows: Observations
    progress: bool
    #: Under ``normalizer="auto"``, the one in use. A user may replace it.
    _chosen: gs.normalizer.Normalizer | None = None

    def _take_options(
        self,
        normalizer: Normalizing,
        measurement_var: ArrayLike | None,
        bounds: Limits,
        robust: bool,
    ) -> Normalizing:
        """Keep what GSTools' constructor does not know, and return its normalizer."""
        self._bounds, self._robust = Bounds.of(bounds), flag(robust, "robust")
        self._first_measurement_var = measurement_var
        if is_auto(normalizer):
            normalizer = self._chosen = gs.normalizer.Normalizer()
        return normalizer

    @abstractmethod
    def _choose_transform(self) -> None:
        """Replace the normalizer, if that is ours to choose."""

    @abstractmethod
    def _gross(self) -> Floats:
        """Return each datum's probability of being a gross error."""

    @abstractmethod
    def _condition(self) -> None:
        """Prepare for the present data, drifts and model."""

    @abstractmethod
    def _predict(
        self, targets: Floats, design: Floats, with_variance: bool, advance: Advance
    ) -> tuple[Floats, Floats]:
        """Return the mean and the kriging variance."""

    @abstractmethod
    def _drift(self, targets: Floats, design: Floats) -> Floats:
        """Return the estimated drift."""

    @abstractmethod
    def _leave_out(self, groups: Indices | None) -> tuple[Floats, Floats, Floats]:
        """Return each datum's mean, variance without the nugget, and nugget."""

    @abstractmethod
    def _simulate(
        self, targets: Floats, design: Floats, size: int, seed: np.random.SeedSequence
    ) -> Floats:
        """Return conditional fields, one a column."""

    # The data

    def set_condition(
        self,
        cond_pos: Positions | None = None,
        cond_val: ArrayLike | None = None,
        ext_drift: ArrayLike | None = None,
        cond_err: Errors = None,
        fit_normalizer: bool = False,
        fit_variogram: bool = False,
        *,
        measurement_var: ArrayLike | None = None,
    ) -> None:
        """Replace the data, as in GSTools. A failure changes nothing.

        Arguments that are None keep their values, except that new positions drop the
        external drift. ``fit_normalizer`` and ``fit_variogram`` fit those in place.
        Under ``normalizer="auto"``, the transform is chosen again.
        """
        check_model(self.model)
        old: Observations | None = getattr(self, "_rows", None)
        if old is None and (cond_pos is None or cond_val is None):
            raise ValueError("cond_pos and cond_val must both be given")
        given: dict[str, Any] = {
            "cond_pos": cond_pos,
            "cond_val": cond_val,
            "ext_drift": ext_drift,
            "cond_err": cond_err,
            "measurement_var": self.__dict__.pop(
                "_first_measurement_var", measurement_var
            ),
        }
        rows = observations(**given) if old is None else old.updated(**given)
        if self.exact and rows.errors is not None:
            raise ValueError(
                "exact=True cannot go with measurement errors; drop it or cond_err"
            )
        self._bounds.check((rows.given or rows).values)
        with restored_on_failure(self, self.model, self.normalizer):
            self._rows = rows
            if cond_val is not None and self._is_new:
                self._data.warn_if_not_gaussian()
            if fit_normalizer and not self._data.is_auto:
                fit_to_margin(self._data)
            self._choose_transform()
            if fit_variogram:
                fit_to_variogram(self.model, self._data)
            self._condition()

    @property
    def _is_new(self) -> bool:
        """Whether the data are yet to be looked at, and not those of a saved fit."""
        return True

    def set_drift_functions(self, drift_functions: Drifts = None) -> None:
        """Set the drifts: "linear", "quadratic", a degree, or functions of (lat, lon)."""
        with restored_on_failure(self):
            self._drifts = drift_list(drift_functions)
            if hasattr(self, "_rows"):
                self._condition()

    @property
    def drift_functions(self) -> list[OfPlace]:
        """The drifts, as functions of (lat, lon)."""
        return self._drifts

    @property
    def cond_pos(self) -> Floats:
        """(lat, lon) of the data that have values, of shape (2, n)."""
        return self._rows.pos

    @property
    def cond_val(self) -> Floats:
        """The values, of shape (n,)."""
        return self._rows.values

    @property
    def cond_no(self) -> int:
        """The number of data that have values."""
        return self._rows.values.size

    @property
    def cond_ext_drift(self) -> Floats:
        """The external drifts at the data, of shape (k, n)."""
        return self._rows.ext_drift

    @property
    def cond_err(self) -> float | Floats | OfPlace:
        """The error variances of the data: those given, or else the model's nugget."""
        errors = self._rows.errors
        if errors is None:
            return self.model.nugget
        return errors if np.ptp(errors) else float(errors[0])

    @cond_err.setter
    def cond_err(self, value: Errors) -> None:
        self.set_condition(cond_err=value)

    @property
    def _data(self) -> Dataset:
        """The data, under the mean, normalizer and trend that users may change."""
        transform, auto = (
            Transform.of(self, self._bounds),
            self._chosen is self.normalizer,
        )
        return Dataset(
            self._rows, transform, self._drifts, self.unbiased, self._robust, auto
        )

    @property
    def outlier_probability(self) -> Floats | None:
        """For each of `cond_val`, the probability that it is a gross error.

        It has shape (n,), or is None without ``robust=True``.

        Examples
        --------
        >>> pos, values = (np.zeros(12), np.arange(12)), np.sin(np.arange(12) / 9)
        >>> values[5] = 40
        >>> krige = sk.SparseKrige(sk.StepKernelSphere(), pos, values, robust=True)
        >>> np.flatnonzero(krige.outlier_probability > 0.5)
        array([5])
        """
        return self._gross() if self._robust else None

    # The targets

    def set_pos(
        self, pos: Positions, mesh_type: MeshType = "unstructured", info: bool = False
    ) -> Any:
        """Check and store the targets, (lat, lon) in degrees."""
        return super().set_pos(coordinates(pos, mesh_type), mesh_type, info)

    def _targets(
        self, pos: Positions | None, mesh_type: MeshType, ext_drift: ArrayLike | None
    ) -> Targets:
        """Check the targets; by default, the last ones."""
        if pos is None:
            if self.pos is None:
                raise ValueError("there are no targets yet; pass pos=(lat, lon)")
            pos, mesh_type = self.pos, self.mesh_type
        return self._data.targets(Places.of(pos, mesh_type), ext_drift)

    def __call__(
        self,
        pos: Positions | None = None,
        mesh_type: MeshType = "unstructured",
        ext_drift: ArrayLike | None = None,
        chunk_size: int | None = None,
        only_mean: bool = False,
        return_var: bool = True,
        post_process: bool = True,
        store: Store = True,
    ) -> Any:
        """Krige at the targets, as ``gs.Krige`` does.

        Parameters
        ----------
        pos : (lat, lon), optional
            In degrees. By default, the last targets.
        mesh_type : {"unstructured", "structured"}
            If structured, `pos` holds the two axes of a grid.
        ext_drift : array_like, shape (k, m), optional
            The external drifts at the targets. Where one is NaN, so are the results.
        chunk_size : int, optional
            Not needed, since targets are tiled automatically.
        only_mean : bool
            Return just the estimated drift.
        return_var, post_process, store
            As in GSTools.

        Returns
        -------
        field, krige_var : numpy.ndarray, shape (m,) or (n_lat, n_lon)
            The variance includes the nugget. Only the field is returned if `only_mean`,
            or if not `return_var`.
        """
        places, targets, design, known = self._targets(pos, mesh_type, ext_drift)
        return_var = return_var and not only_mean
        if only_mean:
            mean = self._drift(targets, design)
        else:
            with progress_bar("kriging", len(targets), self.progress) as advance:
                mean, variance = self._predict(targets, design, return_var, advance)

        self.set_pos(places.axes, places.mesh_type)
        default = self.default_field_names[2] if only_mean else None
        names, save = super().get_store_config(store, default, 1 + return_var)
        field = self.post_field(
            np.where(known, mean, np.nan), names[0], post_process, save[0]
        )
        if not return_var:
            return field
        if not (post_process or save[0]):
            self._loans.lend(field, self._state())
        variance = np.where(known, np.maximum(variance, 0.0), np.nan)
        return field, self.post_field(variance, names[1], False, save[1])

    def distribution(
        self,
        pos: Positions | None = None,
        mesh_type: MeshType = "unstructured",
        ext_drift: ArrayLike | None = None,
    ) -> Distribution:
        """Return the distribution of a new value at each target, in the data's units.

        It includes the nugget, but no measurement error and no gross error.

        Parameters
        ----------
        pos, mesh_type, ext_drift
            As for kriging.

        Returns
        -------
        Distribution
            With ``mean``, ``var``, ``std``, ``median``, ``ppf``, ``cdf``, ``sf`` and
            ``interval`` as in SciPy, and ``crps(values)``. Results have the shape (m,)
            or (n_lat, n_lon), and arguments broadcast against that.

        Examples
        --------
        >>> model, log = sk.StepKernelSphere(len_scale=0.5), gs.normalizer.LogNormal()
        >>> krige = sk.SparseKrige(model, ([0], [0]), [2], normalizer=log, unbiased=False)
        >>> far = krige.distribution(([60], [0]))
        >>> far.median(), far.mean().round(4), far.sf(np.e).round(4)
        (array([1.]), array([1.6487]), array([0.1587]))
        """
        places, targets, design, known = self._targets(pos, mesh_type, ext_drift)
        with progress_bar("kriging", len(targets), self.progress) as advance:
            moments = self._predict(targets, design, True, advance)
        return Distribution(
            self._data.transform, places, *np.where(known, moments, np.nan)
        )

    def post_field(
        self,
        field: ArrayLike,
        name: str = "field",
        process: bool = True,
        save: bool = True,
    ) -> Floats:
        """Shape and store a field as GSTools does, with no holes in a back-transform."""
        if self.pos is not None:
            places = Places(tuple(self.pos), self.mesh_type)
            field = places.flat(field, "field")
            if process:
                field = self._data.transform.to_data(places.pos, field)
        return super().post_field(field, name, False, save)

    def get_store_config(
        self, store: Store, default: Any = None, fld_cnt: int | None = None
    ) -> Any:
        """Return GSTools' names and flags for storing results.

        ``gs.CondSRF`` asks this first. With a stale map, it must find no variance.
        """
        names, save = super().get_store_config(store, default, fld_cnt)
        if fld_cnt == 2 and names[1] in self and self._loans.any_stale(self._state()):
            if save[1]:
                del self[names[1]]
            else:
                names = [names[0], ""]
        return names, save

    @cached_property
    def _loans(self) -> Loans:
        return Loans()

    def _state(self) -> list[Any]:
        """Return a value that differs after any change to what kriging gives."""
        arrays = (
            a.tobytes() for a in self._data.sample_as_given if isinstance(a, np.ndarray)
        )
        return [fingerprint(self.model), *map(hash, arrays)]

    def mesh(
        self,
        mesh: Any,
        points: str = "centroids",
        direction: str | Sequence[int] = "all",
        name: str | Sequence[str] = "field",
        **kwargs: Any,
    ) -> Any:
        """Krige on a PyVista or meshio mesh, and store the results on it.

        A sphere of any radius is read as the globe, with +x at (0, 0) and +z north. A
        flat mesh, or any with `direction` given, is read as GSTools reads it: as degrees
        of latitude and longitude. Any other, such as a terrain, needs `direction`.

        Parameters
        ----------
        mesh : pyvista.DataSet or meshio.Mesh
        points : {"centroids", "points"}
            Where to krige.
        direction : str or list
            The axes of a flat mesh that hold latitude and longitude.
        name : str or list of str
            Names for the mean and the variance; by default "field" and "field1".
        **kwargs
            Passed on to the call.

        Examples
        --------
        >>> import pyvista as pv
        >>> krige = sk.SparseKrige(sk.StepKernelSphere(), ([90, 70], [0, 0]), [1, 3])
        >>> ball = pv.Sphere(radius=6371)
        >>> _ = krige.mesh(ball, points="points")
        >>> print(ball["field"][ball.points[:, 2].argmax()].round(6))
        1.0
        """
        whole = (
            isinstance(direction, str) and direction == "all" and hasattr(mesh, "points")
        )
        centre = sphere_centre(mesh.points) if whole else None
        if centre is None:
            return super().mesh(mesh, points, direction, name, **kwargs)
        return evaluate_on_sphere(self, mesh, centre, points, name, **kwargs)

    def cross_validate(self, *, groups: ArrayLike | None = None) -> CrossValidation:
        """Predict each datum from all the others, with the drift estimated again.

        The covariance parameters are not fitted again.

        Parameters
        ----------
        groups : array_like, shape (n,), optional
            A label for each datum, such as its float, cruise or box. Whole groups are
            then left out, which measures the skill across gaps.

        Returns
        -------
        CrossValidation
            With ``mean`` and ``var`` of shape (n,), ``rmse``, ``crps`` and ``coverage``.

        Examples
        --------
        >>> krige = sk.SparseKrige(sk.StepKernelSphere(), ([0, 0], [0, 10]), [1, 3])
        >>> krige.cross_validate().mean.round(6)
        array([3., 1.])
        >>> krige.set_condition(([0, 1, 80], [0, 0, 0]), [1, 2, 5])
        >>> krige.cross_validate(groups=["a", "a", "b"]).mean.round(6)
        array([5. , 5. , 1.5])
        """
        labels = None if groups is None else group_labels(groups, self._rows)
        return scored(self._data, *self._leave_out(labels))

    def simulate(
        self,
        pos: Positions | None = None,
        size: int = 1,
        seed: int | None = None,
        mesh_type: MeshType = "unstructured",
        ext_drift: ArrayLike | None = None,
        post_process: bool = True,
    ) -> Floats:
        """Draw fields conditioned on the data.

        Their mean and variance are those that kriging returns, so the nugget is in them,
        as noise that is independent from place to place. With ``exact=True`` they pass
        through the data; otherwise a datum's place gets new noise like any other.

        Parameters
        ----------
        pos, mesh_type, ext_drift, post_process
            As for kriging.
        size : int
            The number of fields.
        seed : int, optional
            The same seed and targets give the same fields.

        Returns
        -------
        numpy.ndarray, shape (size, m) or (size, n_lat, n_lon)

        Examples
        --------
        >>> krige = sk.SparseKrige(sk.StepKernelSphere(), ([0, 0], [0, 10]), [1, 3])
        >>> fields = krige.simulate(([0, 30], [10, 30]), size=3, seed=1)
        >>> fields[:, 0].round(6)
        array([3., 3., 3.])
        """
        size = whole_number(size, "size", 0)
        stream = np.random.SeedSequence(
            None if seed is None else whole_number(seed, "seed", 0)
        )
        places, targets, design, known = self._targets(pos, mesh_type, ext_drift)
        if not (size and len(targets)):
            return np.empty((size, *places.shape))
        task = f"an ensemble of {size:,} fields"
        require_memory(
            32.0 * size * (len(targets) + self.cond_no), task, "draw fewer at a time"
        )

        fields = np.ascontiguousarray(self._simulate(targets, design, size, stream).T)
        fields[:, ~known] = np.nan
        if post_process:
            fields = self._data.transform.to_data(places.pos, fields)
        return fields.reshape(size, *places.shape)
