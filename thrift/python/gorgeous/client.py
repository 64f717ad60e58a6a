"""Calls on a cluster."""

from __future__ import annotations

import os
import ssl
from collections.abc import Sequence
from typing import TYPE_CHECKING

from . import _check, _jobs
from ._access import access_from
from ._arguments import to_config, to_ms
from ._channel import Channel
from ._connection import parse_address
from ._synonyms import (
    ConnectSynonyms,
    CreateSettings,
    FromSynonym,
    JobSynonyms,
    TimeoutSynonyms,
    accepts_synonyms,
)
from ._wire import api, to_model
from .collection import Collection
from .errors import InvalidArgumentError
from .models import CatalogRecovery, ClusterStatus, CollectionInfo, Job, ServerCheck

if TYPE_CHECKING:
    from typing_extensions import Unpack


@accepts_synonyms
def connect(
    address: str | Sequence[str] | None = None,
    *,
    api_key: str | None = None,
    tls: bool | ssl.SSLContext | None = None,
    tls_ca: str | os.PathLike[str] | None = None,
    tls_name: str | None = None,
    timeout: float | None = None,
    retries: int = 5,
    **synonyms: Unpack[ConnectSynonyms],
) -> Client:
    """Connects to the first coordinator that answers, of one or several given as HOST:PORT.

    The default is $GORGEOUS_COORDINATOR, or else 127.0.0.1:9470. `timeout` is the seconds that
    connecting may take, and each request without a timeout of its own, retries included. By default
    a request has a minute more than the server gives it. A call that is safe to repeat is sent up
    to `retries` more times while the cluster is unavailable or overloaded.

    `tls=True` trusts the system's authorities, and `tls_ca` those in a PEM file. The certificate
    must be for `tls_name`, or else for the host. These and `api_key` default to the variables
    that the command reads, such as $GORGEOUS_API_KEY.
    """
    if address is None:
        address = _address_from_environment()
    texts = address.split(",") if isinstance(address, str) else address
    if not texts:
        raise InvalidArgumentError("the list of coordinators is empty")
    if timeout is not None and not 0 < timeout < float("inf"):
        raise InvalidArgumentError(f"timeout is {timeout}: give a number of seconds above 0")
    access = access_from(api_key, tls, tls_ca, tls_name)
    channel = Channel([parse_address(text) for text in texts], access, timeout, retries)
    channel.open()
    return Client(channel)


def _address_from_environment() -> str:
    names = ("GORGEOUS_COORDINATOR", "GORGEOUS_ADDRESS")
    values = [value for name in names if (value := os.environ.get(name))]
    if len(values) > 1:
        raise InvalidArgumentError(f"{' and '.join(names)} are two names for one setting: set one")
    return values[0] if values else "127.0.0.1"


class Client:
    """A client of one cluster, from `connect`. It is thread-safe, and reconnects by itself."""

    def __init__(self, channel: Channel) -> None:
        self._channel = channel

    def __enter__(self) -> Client:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._channel.close()

    def collection(self, name: str) -> Collection:
        """Returns a handle for a collection or an alias, which need not exist yet."""
        return Collection(self._channel, name)

    @accepts_synonyms
    def create_collection(
        self, name: str, dimension: int | None = None, **settings: Unpack[CreateSettings]
    ) -> Collection:
        if dimension is None:
            raise TypeError("create_collection() needs a dimension")
        request = api.CreateCollectionRequest(name, to_config(dimension, settings))
        self._channel.call("createCollection", request)
        return self.collection(name)

    def list_collections(self) -> list[CollectionInfo]:
        reply = self._channel.call("listCollections", api.ListCollectionsRequest())
        return [to_model(collection) for collection in reply.collections]

    def set_alias(self, alias: str, collection: str) -> str | None:
        """Makes or switches an alias, atomically. Returns the collection that it stood for."""
        return self._channel.call("setAlias", api.SetAliasRequest(alias, collection)).previous

    def drop_alias(self, alias: str) -> None:
        self._channel.call("dropAlias", api.DropAliasRequest(alias))

    def list_aliases(self) -> dict[str, str]:
        """Each alias, and the collection that it stands for."""
        return {alias: each.name for each in self.list_collections() for alias in each.aliases}

    def status(self) -> ClusterStatus:
        return to_model(self._channel.call("clusterStatus", api.ClusterStatusRequest()))

    @accepts_synonyms
    def check_servers(
        self, *, timeout: float | None = None, **synonyms: Unpack[TimeoutSynonyms]
    ) -> list[ServerCheck]:
        """Verifies the files that belong to no one shard: the catalog, then each node's database.

        `Collection.check` verifies the rest.
        """
        timeout_ms = to_ms(timeout)
        status = self._channel.call("clusterStatus", api.ClusterStatusRequest(), timeout)
        servers = [None, *(node.node_id for node in status.nodes)]
        return [_check.check_server(self._channel, each, timeout_ms) for each in servers]

    @accepts_synonyms
    def recover_catalog(
        self,
        *,
        from_node: str | None = None,
        allow_missing_nodes: bool = False,
        **synonyms: Unpack[FromSynonym],
    ) -> CatalogRecovery:
        """Replaces a lost or outdated catalog with the latest of the copies that the nodes keep.

        `from_node` chooses a copy, if they have diverged. `allow_missing_nodes` goes ahead although
        some nodes, which may have a later copy, are away.
        """
        request = api.RecoverCatalogRequest(from_node, allow_missing_nodes)
        return to_model(self._channel.call("recoverCatalog", request))

    @accepts_synonyms
    def drain(
        self,
        node: str,
        *,
        wait: bool = True,
        on_progress: _jobs.OnProgress | None = None,
        **synonyms: Unpack[JobSynonyms],
    ) -> Job:
        """Moves every replica off a node, which is given no more until `undrain`.

        A node is named by its id, the start of its id, or its HOST:PORT. It need not be live.
        """
        job = to_model(self._channel.call("drainNode", api.DrainNodeRequest(node)).job)
        return _jobs.follow(self._channel, job, wait, on_progress)

    def undrain(self, node: str) -> None:
        """Lets a drained node be given replicas again. `rebalance` then moves some to it."""
        self._channel.call("undrainNode", api.UndrainNodeRequest(node))

    @accepts_synonyms
    def rebalance(
        self,
        *,
        wait: bool = True,
        on_progress: _jobs.OnProgress | None = None,
        **synonyms: Unpack[JobSynonyms],
    ) -> Job:
        """Moves replicas until each collection's are spread evenly over the live nodes."""
        job = to_model(self._channel.call("rebalance", api.RebalanceRequest()).job)
        return _jobs.follow(self._channel, job, wait, on_progress)

    def list_jobs(self, collection: str | None = None) -> list[Job]:
        """Running jobs and the last 100 that ended, oldest first."""
        reply = self._channel.call("listJobs", api.ListJobsRequest(collection))
        return [to_model(job) for job in reply.jobs]

    def get_job(self, job_id: int) -> Job:
        return _jobs.get(self._channel, job_id)

    @accepts_synonyms
    def wait_for_job(
        self,
        job_id: int,
        *,
        on_progress: _jobs.OnProgress | None = None,
        timeout: float | None = None,
        **synonyms: Unpack[TimeoutSynonyms],
    ) -> Job:
        """Returns the job once it has succeeded, and raises its error otherwise."""
        return _jobs.wait(self._channel, job_id, on_progress, timeout)

    def cancel_job(self, job_id: int) -> Job:
        """Cancels a job and undoes its work, except the finished moves of a drain or rebalance.

        A job that has ended is returned as it is.
        """
        return _jobs.cancel(self._channel, job_id)
