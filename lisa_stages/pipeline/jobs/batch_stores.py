"""The stores that one job reads and writes."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import TYPE_CHECKING, TypeVar

from lisa_stages.io import machine
from lisa_stages.io.stores.layout import Step
from lisa_stages.io.stores.store import Index, Store, StoreWriter, group_name
from lisa_stages.pipeline.batch import Batch, Member
from lisa_stages.pipeline.jobs import check_key, explain
from lisa_stages.pipeline.jobs.crashes import fail

if TYPE_CHECKING:
    import xarray as xr

_T = TypeVar("_T")


@contextmanager
def open_inputs(batch: Batch, step: Step) -> Iterator[dict[Step, Store]]:
    with ExitStack() as stack:
        stores = {}
        for read in dict.fromkeys(batch.reads(step)):
            store = stores[read] = stack.enter_context(closing(Store(batch.store_path(read))))
            check_key(store.path, store.index.key, batch.keys[str(read)])
        yield stores


def load(store: Store, member: Member, without: frozenset[str] = frozenset()) -> xr.Dataset:
    """A sample's dataset just as its stage returned it, but for the variables `without`."""
    dataset = store.read(group_name(member.name), without, indexed=False, lazy=True)
    for label in ("sample", "provenance", "format_version", "dropped"):
        dataset.attrs.pop(label, None)
    return dataset


def save(writer: StoreWriter, index: Index, member: Member, dataset: xr.Dataset) -> None:
    from lisa_stages.io.provenance import provenance

    origin = provenance(member.path, index.checksums[member.name], member.settings)
    labels = {"sample": _printable(member.name), "provenance": json.dumps(origin)}
    writer.put(group_name(member.name), dataset, **labels)


def attempt(
    batch: str, index: Index, member: Member, work: Callable[..., _T], *inputs: object
) -> _T | None:
    """Work on one sample. If it fails, the index gets the cause and the batch goes on."""
    try:
        return work(*inputs)
    except Exception as error:
        if machine.tells_of_full_disk(str(error)):  # every later sample would fail too
            raise
        fail(batch, member, index.failed, explain(error), retry=machine.is_to_blame(error))
        return None


def _printable(text: str) -> str:
    """File names can hold bytes that are no text in any encoding."""
    return text.encode(errors="backslashreplace").decode()
