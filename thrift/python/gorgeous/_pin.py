"""Keeps a call that takes several requests with one collection."""

from typing import Any

from ._channel import Channel
from ._wire import api
from .errors import NotFoundError


class Pin:
    """Follows no switch of an alias, and raises once the collection has been dropped.

    Use it in a `with`, whose end verifies the collection once more. It cannot undo a write that was
    on its way as the name passed to a new collection, but the call then fails.
    """

    def __init__(self, channel: Channel, name: str, timeout_ms: int | None) -> None:
        self._channel = channel
        self._name = name
        self._timeout = None if timeout_ms is None else timeout_ms / 1000
        self._info: Any = None

    def __enter__(self) -> "Pin":
        return self

    def __exit__(self, failure: object, *details: object) -> None:
        if failure is None and self._info is not None:
            self._verify()

    def info(self) -> Any:
        """The collection's CollectionInfo, as it was when it was first looked up."""
        if self._info is None:
            self._info = self._describe()
            self._name = self._info.name
        return self._info

    def name_for(self, piece: slice, rows: int) -> str:
        """The name for the request with `piece` of all `rows`. A lone request needs no pin."""
        if self._info is not None:
            self._verify()
        elif piece.stop - piece.start < rows:
            self.info()
        return self._name

    def _describe(self) -> Any:
        request = api.DescribeCollectionRequest(self._name)
        return self._channel.call("describeCollection", request, self._timeout).collection

    def _verify(self) -> None:
        try:
            same = self._describe().collection_id == self._info.collection_id
        except NotFoundError:
            same = False
        if not same:
            raise NotFoundError(f"the collection '{self._name}' was dropped while it was in use")
