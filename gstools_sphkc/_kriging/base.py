"""What the kriging classes share: GSTools' interface, on checked input."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import whole_number
from .._data.dataset import Targets
from .._data.groups import group_labels
from .._data.places import Places
from .._data.positions import coordinates
from .._data.regions import Grid, Regions
from .._memory import require_memory
from .._models.adapter import fingerprint
from .._progress import Advance, progress_bar
from .._system.distribution import Distribution
from .._system.scores import CrossValidation, scored
from .._types import (
    Flags,
    Floats,
    Indices,
    MeshType,
    Positions,
    Store,
)
from .averages import over_cells, over_regions
from .conditioned import Conditioned
from .loans import Loans
from .meshes import evaluate_on_sphere, sphere_centre

#: Values that are transformed at a time.
_HELD = 2**20


class SphereKrige(Conditioned):
    """A ``gs.Krige`` that leaves the linear algebra to a subclass.

    Subclasses work on the latent field: detrended, normalised, and less its known mean.
    Their results have a last axis over the fields, even if there is just one.
    """

    progress: bool

    @abstractmethod
    def _gross(self) -> Floats:
        """Return each datum's probability of being a gross error."""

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
        self,
        targets: Floats,
        design: Floats,
        size: int,
        seed: np.random.SeedSequence,
        field: int,
        with_nugget: bool,
    ) -> Floats:
        """Return conditional draws of one field, one a column."""

    @abstractmethod
    def _block_moments(self, regions: Regions) -> tuple[Floats, Floats]:
        """Return the means and variances of area means."""

    @abstractmethod
    def _smooth_moments(self, targets: Floats, design: Floats) -> tuple[Floats, Floats]:
        """Return the mean and variance of the field without its nugget."""

    @abstractmethod
    def _finest_scale(self, points: Floats) -> float:
        """Return the angle over which the correlation halves, near some points."""

    @property
    def outlier_probability(self) -> Floats | None:
        """For each of `cond_val`, the probability that it is a gross error.

        It has their shape, or is None without ``robust=True``.

        Examples
        --------
        >>> pos, values = (np.zeros(12), np.arange(12)), np.sin(np.arange(12) / 9)
        >>> values[5] = 40
        >>> krige = sk.SparseKrige(sk.StepKernelSphere(), pos, values, robust=True)
        >>> np.flatnonzero(krige.outlier_probability > 0.5)
        array([5])
        """
        if not self._robust:
            return None
        return np.where(
            np.isnan(self.cond_val), np.nan, self._data.by_field(self._gross())
        )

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
            or if not `return_var`. With many fields, there is a first axis of length t.
        """
        places, targets, design, known = self._targets(pos, mesh_type, ext_drift)
        return_var = return_var and not only_mean
        if only_mean:
            mean = variance = self._drift(targets, design)
        else:
            with progress_bar("kriging", len(targets), self.progress) as advance:
                mean, variance = self._predict(targets, design, return_var, advance)

        mean, variance = map(self._data.by_field, (mean, variance))

        self.set_pos(places.axes, places.mesh_type)
        default = self.default_field_names[2] if only_mean else None
        names, save = super().get_store_config(store, default, 1 + return_var)
        mean = _blanked(mean, known)
        if post_process:
            # In place and a few fields at a time, since many would fill the memory twice.
            fields, step = np.atleast_2d(mean), _HELD // max(places.size, 1) + 1
            for some in np.split(fields, range(step, len(fields), step)):
                some[:] = self._data.transform.to_data(places.pos, some)
        field = super().post_field(mean, names[0], False, save[0])
        if not return_var:
            return field
        if not (post_process or save[0]):
            self._loans.lend(field, self._state())
        variance = _blanked(np.maximum(variance, 0.0, out=variance), known)
        return field, super().post_field(variance, names[1], False, save[1])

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
        mean, variance = (_blanked(self._data.by_field(a), known) for a in moments)
        return Distribution(self._data.transform, places, mean, variance)

    def average(
        self,
        grid: Positions,
        weights: ArrayLike | None = None,
        ext_drift: ArrayLike | None = None,
    ) -> tuple[Any, Any]:
        """Return the mean and variance of the noise-free field's mean over regions.

        They are in the data's units. With a normalizer or bounds, the variance is that
        of 400 fields with a fixed seed, and has a standard error of about 7%.

        Parameters
        ----------
        grid : (lat, lon)
            Two axes in degrees. Each node stands for the area of its cell.
        weights : array_like, shape (n_lat, n_lon) or (r, n_lat, n_lon), optional
            A mask, or each cell's fraction in the region; or those of r regions. By
            default, the region is the whole grid.
        ext_drift : array_like, shape (k, n_lat, n_lon), optional
            The external drifts at the nodes. A region where one is NaN gets NaN.

        Returns
        -------
        mean, variance : float or numpy.ndarray, shape (r,)
            With many fields, both have a first axis of length t.

        Examples
        --------
        >>> krige = sk.SparseKrige(sk.StepKernelSphere(), ([20, -20], [0, 0]), [1, 3])
        >>> grid = np.arange(-85, 90, 10), np.arange(0, 360, 10)
        >>> mean, variance = krige.average(grid)
        >>> print(f"{mean:.2f} ± {variance**0.5:.2f}")
        2.00 ± 0.69
        """
        data = self._data
        results = over_regions(self, data, Grid(data, grid, ext_drift), weights)
        is_one = results[0].shape[-1] == 1 and np.ndim(weights) < 3  # type: ignore[arg-type]
        mean, variance = (a[..., 0][()] if is_one else a for a in results)
        return mean, variance

    def cell_average(
        self, grid: Positions, ext_drift: ArrayLike | None = None
    ) -> tuple[Floats, Floats]:
        """Return the mean and variance of the noise-free field's mean over each cell.

        This is block kriging. Units and sampling errors are as for `average`.

        Parameters
        ----------
        grid : (lat, lon)
            Two axes in degrees. Cells meet halfway between the nodes.
        ext_drift : array_like, shape (k, n_lat, n_lon), optional
            The external drifts' means over the cells.

        Returns
        -------
        mean, variance : numpy.ndarray, shape (n_lat, n_lon) or (t, n_lat, n_lon)

        Examples
        --------
        >>> krige = sk.SparseKrige(sk.StepKernelSphere(), ([20, -20], [0, 0]), [1, 3])
        >>> grid = [-10, 10], [90, 110]
        >>> bool(np.all(krige.cell_average(grid)[1] < krige.structured(grid)[1]))
        True
        """
        data = self._data
        cells = Grid(data, grid, ext_drift)
        shape = *data.rows.values.shape[:-1], *cells.places.shape
        mean, variance = over_cells(self, data, cells)
        return mean.reshape(shape), variance.reshape(shape)

    @property
    def field_shape(self) -> tuple[int, ...] | None:
        """The shape of a result, with a first axis over the fields if they are many."""
        shape = super().field_shape
        return shape and (*self._rows.values.shape[:-1], *shape)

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
            is_many = self._rows.values.ndim > 1
            field = (places.stacked if is_many else places.flat)(field, "field")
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
            With many fields, there is a first axis of length t.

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
        data = self._data
        shape = *data.rows.values.shape[:-1], size, *places.shape
        if not (size and len(targets)):
            return np.empty(shape)
        task = f"an ensemble of {size:,} fields"
        require_memory(
            (24.0 + 8 * data.usable.size) * size * (len(targets) + self.cond_no),
            task,
            "draw fewer at a time",
        )

        fields = np.full((data.usable.size, size, len(targets)), np.nan)
        for field, row in enumerate(np.flatnonzero(data.usable)):
            own = (
                np.random.SeedSequence(np.append(stream.generate_state(4), row))
                if row
                else stream
            )
            fields[row] = self._simulate(targets, design, size, own, field, True).T
        fields = _blanked(fields, known)
        if post_process:
            fields = data.transform.to_data(places.pos, fields)
        return fields.reshape(shape)


def _blanked(results: Floats, known: Flags) -> Floats:
    """Put NaN, in place, at the targets whose drift is not known."""
    results[..., ~known] = np.nan
    return results
