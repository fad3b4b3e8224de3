"""Kriging as GSTools calls it, stores it and puts it on meshes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import gstools as gs
import numpy as np
from numpy.typing import ArrayLike

from .._data.dataset import Targets
from .._data.labels import Labels
from .._data.layouts import is_from_gis
from .._data.normalizers import is_identity
from .._data.places import Places
from .._data.results import kriged_labels
from .._data.targets import read_targets, wanted
from .._data.times import Times
from .._fitting.sampled_lags import noted_lags
from .._geometry.points import VERTICAL, Points
from .._locks import cached_property
from .._models.adapter import fingerprint
from .._progress import progress_bar
from .._types import Floats, MeshType, Positions, Store
from .._warnings import warn
from .conditioned import Conditioned
from .latent import Latent
from .meshes import evaluate_on_sphere, sphere_centre
from .stored_fields import SharedMaps

#: Values that are transformed at a time.
_HELD = 2**20
#: Days by which numbers may miss a record of dates before they look like a mistake.
_YEAR = 366


class KrigedField(Conditioned, Latent):
    """A ``gs.Krige`` that leaves the linear algebra to a subclass."""

    progress: bool
    #: The last targets that were given to us, and the labels of the data kriged there.
    _last_places: Places | None = None
    _last_labels = Labels()
    #: Those that each stored array had when it was made.
    _stored_labels: Mapping[str, Labels] = {}

    def set_pos(
        self, pos: Positions, mesh_type: MeshType = "unstructured", info: bool = False
    ) -> Any:
        """Check and store the targets, (lat, lon) in degrees and any time."""
        places = read_targets(pos, mesh_type, "pos", self.temporal)
        places = places.counted_like(self._rows.places, "the targets", "the data")
        return self._set_places(places, info)

    @property
    def pos(self) -> Any:
        """The last targets. Dates are days since 1970."""
        return super().pos

    @pos.setter
    def pos(self, pos: Any) -> None:
        before, last = self.pos, self._last_places
        is_ours = last and pos is last.for_gstools[0]
        if not is_ours and (self.temporal or is_from_gis(pos) or (last and last.raster)):
            # gs.CondSRF hands on what its user gave, and GSTools would cast any dates.
            self._last_places = self._as_stored(pos)
            pos, self.mesh_type = self._last_places.for_gstools
        gs.Krige.pos.fset(self, pos)
        # GSTools' tolerance is relative, and takes times hours apart for the same.
        if self.temporal and not (
            before is None or np.array_equal(before[2], self.pos[2])
        ):
            self.delete_fields()

    def _as_stored(self, pos: Positions) -> Places:
        """Read targets whose times may also be days since 1970, as `pos` has them."""
        places = read_targets(pos, self.mesh_type, "pos", self.temporal)
        own, theirs = places.times, (data := self._rows.places).times
        if own and theirs and theirs.calendar and not own.calendar and own.is_in_days:
            places = places.at_times(Times.of_days(own.numbers, theirs.calendar))
            gaps = np.abs(own.numbers - np.median(theirs.numbers))
            if gaps.size and gaps.min() > np.ptp(theirs.numbers) + _YEAR:
                warn(
                    "the data have dates, so numbers count days since 1970, and these "
                    f"are far from the data, such as {own.numbers[0]:g}; pass dates"
                )
        return places.counted_like(data, "the targets", "the data")

    def _set_places(self, places: Places, info: bool = False) -> Any:
        # GSTools would keep stored fields, since it sees only the same positions.
        if (last := self._last_places) and not _are_on_same_levels(last, places):
            self.delete_fields()
        self._last_places = places
        return super().set_pos(*places.for_gstools, info)

    @property
    def _places(self) -> Places | None:
        """The stored targets, with their shape unless GSTools has replaced them since."""
        last = self._last_places
        if self.pos is None:
            return None
        is_same = last and all(map(np.array_equal, last.for_gstools[0], self.pos))
        if last and is_same and last.for_gstools[1] == self.mesh_type:
            return last
        return Places.of(self.pos, self.mesh_type, "pos", self.temporal)

    def _store(
        self, field: ArrayLike, name: str, save: bool, kind: str, is_processed: bool
    ) -> Floats:
        field, is_linear = (
            super().post_field(field, name, False, save),
            is_identity(self.normalizer),
        )
        if save:
            labels = kriged_labels(self._last_labels, kind, is_linear, is_processed)
            self._stored_labels = {**self._stored_labels, name: labels}
        return field

    def _targets(
        self,
        pos: Positions | None,
        mesh_type: MeshType,
        ext_drift: ArrayLike | None,
        vertical: ArrayLike | None,
        levels: ArrayLike | None,
        platform: ArrayLike | None,
        mask: Any,
    ) -> Targets:
        """Check the targets; by default, the last ones."""
        places = (
            self._places
            if pos is None
            else read_targets(pos, mesh_type, "pos", self.temporal)
        )
        if places is None:
            raise ValueError("there are no targets yet; pass pos=(lat, lon)")
        data = self._data
        places = data.placed(places, vertical, levels)
        places = replace(places, platforms=None, is_masked=mask is not None)
        if platform is not None:
            places = data.measured_by(places, platform)
        targets = data.targets(places, ext_drift, wanted(places, mask))
        vertical = targets.points.columns.get(VERTICAL, np.empty(0))
        self._warn_if_unseen(targets.points, vertical)
        return targets

    @property
    def _fitted_model(self) -> gs.CovModel:
        """The model as it was fitted, if it was; it is not to be changed."""
        return self.model

    def _warn_if_unseen(self, targets: Points, vertical: Floats) -> None:
        """Warn of targets at lags or ``vertical`` positions that no data have."""
        if own := self._rows.sound.places.vertical:
            own.warn_if_beyond(vertical)
        if self.temporal and (lags := noted_lags(model := self._fitted_model)):
            lags.warn_if_unseen(model, self._rows.sound.points, targets)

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
        *,
        vertical: ArrayLike | None = None,
        levels: ArrayLike | None = None,
        platform: ArrayLike | None = None,
        mask: Any = None,
    ) -> Any:
        """Krige at the targets, as ``gs.Krige`` does.

        Parameters
        ----------
        pos : (lat, lon) or (lat, lon, time), optional
            In degrees. By default, the last targets. Points from GeoPandas in any CRS,
            or a raster from rioxarray, may take the place of ``lat, lon``. A raster is a
            grid of shape (n_y, n_x), whose own values are not used.
        mesh_type : {"unstructured", "structured"}
            If structured, `pos` holds the axes of a grid.
        ext_drift : array_like, shape (k, m), optional
            The external drifts at the targets. Where one is NaN, so are the results. On a
            grid, those that do not change may lack the axis of time.
        chunk_size : int, optional
            Not needed, since targets are tiled automatically.
        only_mean : bool
            Return just the estimated drift.
        return_var, post_process, store
            As in GSTools.
        vertical : float or array_like, shape (m,), optional
            If the data have a vertical coordinate, that of the targets: one level, or a
            surface, shaped like one external drift. Where it is NaN, so are the results.
        levels : array_like, shape (n_levels,), optional
            In place of `vertical`, several levels for every target. Results gain an axis
            after those of the places, and before a grid's time. External drifts may run
            over the places, the levels, or both.
        platform : label or array_like of shape (m,), optional
            If the data have platforms, predict what these would read, with their errors.
            A new or missing label is an unknown platform. By default, predict the field.
        mask : polygons, or array_like of bool, optional
            Polygons from GeoPandas in any CRS, or from Shapely in degrees; or True at the
            targets that are wanted, shaped like one external drift. All other targets
            get NaN, and cost nothing.

        Returns
        -------
        field, krige_var : numpy.ndarray, shape (m,) or (n_lat, n_lon[, n_time])
            The variance includes the nugget. Only the field is returned if `only_mean`,
            or if not `return_var`. With many fields, there is a first axis of length t.
        """
        where = self._targets(pos, mesh_type, ext_drift, vertical, levels, platform, mask)
        places, targets, design, _ = where
        return_var = return_var and not only_mean
        if only_mean:
            mean = variance = self._drift(targets, design)
        else:
            with progress_bar("kriging", len(targets), self.progress) as advance:
                mean, variance = self._predict(targets, design, return_var, advance)

        mean, variance = map(self._data.by_field, (mean, variance))

        self._set_places(places)
        self._last_labels, kinds = self._rows.labels, self.default_field_names
        kind = kinds[2] if only_mean else kinds[0]
        default = kind if only_mean else None
        names, save = super().get_store_config(store, default, 1 + return_var)
        if post_process:
            # In place and a few fields at a time, since many would fill the memory twice.
            fields, step = np.atleast_2d(mean), _HELD // max(len(targets), 1) + 1
            for some in np.split(fields, range(step, len(fields), step)):
                some[:] = self._data.transform.to_data(where.pos, some)
        field = self._store(where.filled(mean), names[0], save[0], kind, post_process)
        if not return_var:
            return field
        if not (post_process or save[0]):
            self._shared_maps.note(field, self._state())
        variance = where.filled(np.maximum(variance, 0.0, out=variance))
        return field, self._store(variance, names[1], save[1], kinds[1], False)

    @property
    def field_shape(self) -> tuple[int, ...] | None:
        """The shape of a result, with a first axis over the fields if they are many."""
        shape = super().field_shape
        if shape and (places := self._places):
            shape = places.shape
        return shape and (*self._rows.values.shape[:-1], *shape)

    def post_field(
        self,
        field: ArrayLike,
        name: str = "field",
        process: bool = True,
        save: bool = True,
    ) -> Floats:
        """Shape and store a field as GSTools does, with no holes in a back-transform."""
        if places := self._places:
            field = places.read(field, "field", self._rows.labels).values
            is_many = self._rows.values.ndim > 1
            field = (places.stacked if is_many else places.flat)(field, "field")
            if process:
                field = self._data.transform.to_data(places.pos, field)
        return self._store(field, name, save, name, process)

    def get_store_config(
        self, store: Store, default: Any = None, fld_cnt: int | None = None
    ) -> Any:
        """Return GSTools' names and flags for storing results.

        ``gs.CondSRF`` asks this first. With a stale map, it must find no variance.
        """
        names, save = super().get_store_config(store, default, fld_cnt)
        if (
            fld_cnt == 2
            and names[1] in self
            and self._shared_maps.any_stale(self._state())
        ):
            if save[1]:
                del self[names[1]]
            else:
                names = [names[0], ""]
        return names, save

    @cached_property
    def _shared_maps(self) -> SharedMaps:
        return SharedMaps()

    def _state(self) -> list[Any]:
        """Return a value that differs after any change to what kriging gives."""
        sample = self._data.sample_as_given
        parts = sample.points.table, *sample
        arrays = (a.tobytes() for a in parts if isinstance(a, np.ndarray))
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


def _are_on_same_levels(ours: Places, theirs: Places) -> bool:
    if not (ours.vertical and theirs.vertical):
        return ours.vertical is theirs.vertical
    both = ours.vertical.values, theirs.vertical.values
    return ours.shape == theirs.shape and np.array_equal(*both, equal_nan=True)
