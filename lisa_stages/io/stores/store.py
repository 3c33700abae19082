"""A store: one step's datasets for a batch, a group a sample, checked whenever they are read."""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import asdict, dataclass, field
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from lisa_stages.errors import LisaError
from lisa_stages.io import whole_files
from lisa_stages.io.stores import layout

if TYPE_CHECKING:
    import numpy as np
    import xarray as xr

# Large enough for few files and seeks, small enough to read a corner of a huge image cheaply.
_CHUNK_BYTES = 2**21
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


class Array(NamedTuple):
    """A variable as either format takes it."""

    dims: tuple[str, ...]
    values: np.ndarray
    attrs: dict[str, Any]

    @property
    def description(self) -> dict[str, Any]:
        """All that a reader needs besides the values, and a checksum of those."""
        dims, values, attrs = self
        form = {"dims": dims, "shape": values.shape, "dtype": values.dtype.name}
        return {**form, "attrs": attrs, "crc32": _crc32(values)}

    @property
    def chunks(self) -> tuple[int, ...]:
        """Found by halving, so that the chunks at the edges are nearly full."""
        sides, size = [max(side, 1) for side in self.values.shape], self.values.nbytes
        while size > _CHUNK_BYTES:
            longest = sides.index(max(sides))
            sides[longest], size = (sides[longest] + 1) // 2, size // 2
        return tuple(sides)


def group_name(sample: str, step: layout.Step | None = None) -> str:
    """A sample's group. A store of several steps has one for each step."""
    if not _PLAIN_NAME.fullmatch(sample):
        tag = hashlib.sha256(sample.encode(errors="surrogatepass")).hexdigest()[:8]
        sample = f"{re.sub('[^A-Za-z0-9-]+', '_', sample).strip('_')[:60]}~{tag}"
    return f"{sample}.{step}" if step else sample


class StoreWriter:
    def __init__(self, backend: Any) -> None:
        self._backend = backend

    def put(self, group: str, dataset: xr.Dataset, **labels: str) -> None:
        """`labels` are further attributes."""
        arrays = {str(name): _array(name, each) for name, each in dataset.variables.items()}
        attrs = _plain({**dataset.attrs, **labels, "format_version": layout.FORMAT_VERSION})
        coords = [str(name) for name in dataset.coords]
        # One attribute describes the group, which is far quicker to read than one a variable.
        variables = {name: array.description for name, array in arrays.items()}
        contents = {"attrs": attrs, "coords": coords, "variables": variables}
        if loose := [name for name in coords if name not in dataset.dims]:
            attrs = {**attrs, "coordinates": " ".join(loose)}
        self._backend.put(group, arrays, {**attrs, "contents": json.dumps(contents)})


@contextmanager
def write_store(path: Path, index: Index) -> Iterator[StoreWriter]:
    """A new store, which appears only once complete. `index` is saved as it is at the end."""
    with whole_files.replacing(path) as partial, closing(_backend(path).Writer(partial)) as backend:
        yield StoreWriter(backend)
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
        self, group: str, without: frozenset[str] = frozenset(), indexed: bool = True
    ) -> xr.Dataset:
        """A group, in memory. Variables on the dimensions `without` are named in `dropped`.

        Only selecting by coordinates needs them `indexed`, which doubles xarray's time.
        """
        import xarray as xr  # not at the top: a job with nothing to do reads only the index

        with self._naming_damage():
            contents = json.loads(self._backend.attr(group, "contents"))
            variables = {
                name: (each["dims"], self._checked(group, name, each), each["attrs"])
                for name, each in contents["variables"].items()
                if without.isdisjoint(each["dims"])
            }
        if dropped := [name for name in contents["variables"] if name not in variables]:
            contents["attrs"]["dropped"] = json.dumps(dropped)
        coords = {name: variables.pop(name) for name in contents["coords"] if name in variables}
        return xr.Dataset(
            variables, xr.Coordinates(coords, None if indexed else {}), contents["attrs"]
        )

    def close(self) -> None:
        self._backend.close()

    def _checked(self, group: str, name: str, description: Mapping[str, Any]) -> np.ndarray:
        import numpy as np

        values = np.empty(description["shape"], description["dtype"])
        self._backend.fill(group, name, values)
        if _crc32(values) != description["crc32"]:
            raise OSError(f"{group}/{name} does not match its checksum")
        return values

    @contextmanager
    def _naming_damage(self) -> Iterator[None]:
        try:
            yield
        except (LisaError, PermissionError):
            raise
        except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
            raise layout.damaged(self.path, " ".join(str(error).split())) from error


def _backend(path: Path) -> Any:
    (store,) = (name for name, suffix in layout.SUFFIXES.items() if suffix == path.suffix)
    return import_module(f"{__package__}.{store}")


def _crc32(values: np.ndarray) -> int:
    from imagecodecs import deflate_crc32  # zlib's checksum, in a fraction of zlib's time

    content: Any = values.reshape(-1).view("u1")
    return deflate_crc32(content)


def _array(name: object, variable: xr.Variable) -> Array:
    values = variable.values
    if values.dtype.kind not in "iuf":
        raise TypeError(f"a store holds real numbers, but {name} is {values.dtype}")
    contiguous = values.astype(values.dtype.newbyteorder("="), order="C", copy=False)
    return Array(tuple(map(str, variable.dims)), contiguous, _plain(variable.attrs))


def _plain(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Attributes as the int, float and str that JSON, netCDF and Zarr all hold."""
    plain = {key: value.item() if hasattr(value, "item") else value for key, value in attrs.items()}
    return {key: int(value) if isinstance(value, bool) else value for key, value in plain.items()}
