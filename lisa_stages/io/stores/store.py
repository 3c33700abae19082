"""A store: one step's datasets for a batch, a group a sample, checked whenever they are read."""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import asdict, dataclass, field
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lisa_stages.errors import LisaError
from lisa_stages.io import machine, whole_files
from lisa_stages.io.stores import layout

if TYPE_CHECKING:
    import numpy as np
    import xarray as xr

    from lisa_stages.io.stores.arrays import Array

# A name that is safe as a group in either format, also where file names ignore case.
_PLAIN_NAME = re.compile(r"[a-z0-9][a-z0-9_-]{0,79}")


@dataclass
class Index:
    """What became of each sample that a step took up."""

    key: str  # the fingerprint of everything that went into the step
    checksums: dict[str, str | None] = field(default_factory=dict)  # of each one's input file
    failed: dict[str, str] = field(default_factory=dict)  # the cause, for those with no dataset
    finished: list[str] = field(default_factory=list)  # those that need no further round

    def holds(self, sample: str) -> bool:
        return sample in self.checksums and sample not in self.failed


def group_name(sample: str, step: layout.Step | None = None) -> str:
    """A sample's group. A store of several steps has one for each step."""
    if not _PLAIN_NAME.fullmatch(sample):
        tag = hashlib.sha256(sample.encode(errors="surrogatepass")).hexdigest()[:8]
        sample = f"{re.sub('[^A-Za-z0-9-]+', '_', sample).strip('_')[:60]}~{tag}"
    return f"{sample}.{step}" if step else sample


class StoreWriter:
    def __init__(self, backend: Any, sources: Iterable[Store]) -> None:
        self._backend, self._sources = backend, list(sources)

    def put(self, group: str, dataset: xr.Dataset, **labels: str) -> None:
        """`labels` are further attributes."""
        from lisa_stages.io.stores.repeats import find_originals

        arrays = {str(name): _array(name, each) for name, each in dataset.variables.items()}
        attrs = _plain({**dataset.attrs, **labels, "format_version": layout.FORMAT_VERSION})
        coords = [str(name) for name in dataset.coords]
        # One attribute describes the group, which is far quicker to read than one a variable.
        variables = {name: array.description for name, array in arrays.items()}
        shared = {
            name: each
            for name, each in arrays.items()
            if self._backend.can_share(each) and "plane_crc32" not in variables[name]
        }
        for name, original in find_originals(group, shared, variables, self._sources):
            arrays[name] = arrays[name]._replace(original=original)
            variables[name]["same_as"] = original.store and original.store.name, original.name
        contents = {"attrs": attrs, "coords": coords, "variables": variables}
        if loose := [name for name in coords if name not in dataset.dims]:
            attrs = {**attrs, "coordinates": " ".join(loose)}
        self._backend.put(group, arrays, {**attrs, "contents": json.dumps(contents)})


@contextmanager
def write_store(path: Path, index: Index, sources: Iterable[Store] = ()) -> Iterator[StoreWriter]:
    """A new store, which appears only once complete. `index` is saved as it is at the end.

    What repeats an array of `sources` is not stored again, so those must stay beside it.
    """
    with whole_files.replacing(path) as partial, closing(_backend(path).Writer(partial)) as backend:
        yield StoreWriter(backend, sources)
        backend.finish(
            {"format_version": layout.FORMAT_VERSION, "index": json.dumps(asdict(index))}
        )


class Store:
    """A store open for reading. Whatever is not as it was written raises LisaError."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with self._naming_damage():
            self._backend = _backend(path).Reader(path)
            layout.check_version(int(self._backend.attr("", "format_version")), path)
            self.index = Index(**json.loads(self._backend.attr("", "index")))

    def read(
        self,
        group: str,
        without: frozenset[str] = frozenset(),
        indexed: bool = True,
        lazy: bool = False,
    ) -> xr.Dataset:
        """A group, in memory.

        `without` names variables or dimensions. The variables left out are listed in `dropped`.
        Only selecting by coordinates needs them `indexed`, which doubles xarray's time.
        If `lazy`, a stack that was too large to hold is read by planes, while the store is open.
        """
        import xarray as xr  # not at the top: a job with nothing to do reads only the index

        contents = self._contents(group)
        variables = {
            name: self._by_planes(group, name, each)
            if lazy and "plane_crc32" in each
            else (each["dims"], self.values(group, name, each), each["attrs"])
            for name, each in contents["variables"].items()
            if without.isdisjoint([name, *each["dims"]])
        }
        if dropped := [name for name in contents["variables"] if name not in variables]:
            contents["attrs"]["dropped"] = json.dumps(dropped)
        coords = {name: variables.pop(name) for name in contents["coords"] if name in variables}
        return xr.Dataset(
            variables, xr.Coordinates(coords, None if indexed else {}), contents["attrs"]
        )

    def descriptions(self, group: str) -> dict[str, dict[str, Any]]:
        """Those of a group's variables; none if there is no such group."""
        return self._contents(group)["variables"] if self._backend.has(group) else {}

    def values(self, group: str, name: str, description: Mapping[str, Any]) -> np.ndarray:
        import numpy as np

        from lisa_stages.io.stores.arrays import crc32

        with self._naming_damage():
            if "same_as" in description and self._backend.NEEDS_ORIGINALS:
                values = self._original(group, *description["same_as"])
            else:
                values = np.empty(description["shape"], description["dtype"])
                self._backend.fill(group, name, values)
            if crc32(values) != description["crc32"]:
                raise OSError(f"{group}/{name} does not match its checksum")
        return values

    def close(self) -> None:
        self._backend.close()

    def _contents(self, group: str) -> dict[str, Any]:
        with self._naming_damage():
            return json.loads(self._backend.attr(group, "contents"))

    def _by_planes(self, group: str, name: str, description: Mapping[str, Any]) -> xr.Variable:
        import numpy as np

        from lisa_stages.common.planes import Planes
        from lisa_stages.io.stores.arrays import crc32

        def plane(number: int) -> np.ndarray:
            values = np.empty((1, *description["shape"][1:]), description["dtype"])
            with self._naming_damage():
                self._backend.fill(group, name, values, number)
                if crc32(values) != description["plane_crc32"][number]:
                    raise OSError(f"{group}/{name} does not match its checksum")
            return values[0]

        planes = Planes(tuple(description["shape"]), plane)
        return planes.variable(tuple(description["dims"]), description["attrs"])

    def _original(self, group: str, store_name: str | None, name: str) -> np.ndarray:
        """Read from its own store, so that damage is laid to that one."""
        path = self.path.with_name(store_name or self.path.name)
        if not path.exists():
            raise LisaError(
                f"{self.path} takes {name} from {path.name}, which is not beside it; "
                "bring that back, or repeat the run"
            )
        with closing(Store(path)) as store:
            return store.values(group, name, store.descriptions(group)[name])

    @contextmanager
    def _naming_damage(self) -> Iterator[None]:
        try:
            yield
        except (LisaError, PermissionError):
            raise
        except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
            if machine.is_to_blame(error):
                raise
            raise layout.damaged(self.path, " ".join(str(error).split())) from error


def _backend(path: Path) -> Any:
    (store,) = (name for name, suffix in layout.SUFFIXES.items() if suffix == path.suffix)
    return import_module(f"{__package__}.{store}")


def _array(name: object, variable: xr.Variable) -> Array:
    from lisa_stages.common.planes import PLANES
    from lisa_stages.io.stores.arrays import Array, Streamed

    if planes := variable.encoding.get(PLANES):
        return Array(tuple(map(str, variable.dims)), Streamed(planes), _plain(variable.attrs))
    values = variable.values
    if values.dtype.kind not in "iuf":
        raise TypeError(f"a store holds real numbers, but {name} is {values.dtype}")
    contiguous = values.astype(values.dtype.newbyteorder("="), order="C", copy=False)
    return Array(tuple(map(str, variable.dims)), contiguous, _plain(variable.attrs))


def _plain(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Attributes as the int, float and str that JSON, netCDF and Zarr all hold."""
    plain = {key: value.item() if hasattr(value, "item") else value for key, value in attrs.items()}
    return {key: int(value) if isinstance(value, bool) else value for key, value in plain.items()}
