"""The clients that import, rebuild, and make and drop collections."""

import random
from collections.abc import Sequence
from contextlib import suppress
from threading import Event

import gorgeous
from gorgeous import Job
from gorgeous.errors import error_for

from .cluster import Cluster
from .model import Contents, Model, Undone
from .points import vectors_of
from .violation import Violation
from .workers import TRANSIENT_ERRORS, Worker, Writer

JOB_POLL_SECONDS = 0.015


class JobWorker(Worker):
    # A busy collection refuses a job, and an import that has failed refuses its rows.
    EXPECTED_ERRORS = (*TRANSIENT_ERRORS, gorgeous.FailedPreconditionError)

    def follow(self, job: Job, stop: Event) -> Job:
        """Returns the job when it has ended, or when the round has."""
        while job.state == "running" and not stop.wait(JOB_POLL_SECONDS):
            with suppress(*TRANSIENT_ERRORS):
                job = self.client.get_job(job.id)
        if job.state == "succeeded":
            self.done[f"{job.kind}s"] += 1
        elif job.state == "failed" and not isinstance(
            error_for(job.error_code, ""), self.EXPECTED_ERRORS
        ):
            raise Violation(f"no fault excuses how this job failed: {job}")
        return job


class Interrupted(Exception):
    """The round ended before the import."""


class Importer(JobWorker, Writer):
    """Imports and rebuilds. In between it writes to the points that it imports."""

    def __init__(self, cluster: Cluster, source: random.Random, model: Model, own: range) -> None:
        super().__init__(cluster, source, model, own)
        # The rows of an import whose outcome is unknown.
        self._rows: Contents = {}
        self._job_id: int | None = None

    def step(self, stop: Event) -> None:
        if stop.wait(self.source.uniform(0, 0.4)):
            return
        if self._rows:  # Later writes would hide what became of that import.
            self._look_at_last_import()
            return
        if self.source.random() < 0.7:
            with suppress(Interrupted):
                self.import_rows(stop)
        else:
            shard = self.source.choice([None, 0])
            self.follow(self.collection.rebuild(shard=shard, wait=False), stop)
        if not stop.is_set():
            self.write()

    def import_rows(self, stop: Event) -> None:
        indexes = self.source.sample(self.own, self.source.choice([1, 20, len(self.own) // 2]))
        state = self.new_state()
        self._rows, self._job_id = dict.fromkeys(indexes, state), None
        with self.model.writing(f"import of version {state.vector}", indexes, lambda *_: state):
            try:
                job = self.start_import(indexes, state)
            except gorgeous.FailedPreconditionError as error:
                if "recover-catalog" in str(error):  # That says nothing of the calls before it.
                    raise
                raise Undone from error
            self._job_id = job.id
            job = self.follow(job, stop)
            if job.state == "running":
                raise Interrupted
            if job.state != "succeeded":
                raise Undone
        self._rows = {}

    def _look_at_last_import(self) -> None:
        jobs = self.client.list_jobs(self.model.name)
        if any(job.kind == "import" and job.state == "running" for job in jobs):
            return
        how, rows = "get after an import", self._rows
        found = self.model.decode(self.collection.get([self.model.ids[at] for at in rows]), how)
        self.model.compare(found, rows, how)
        self.check_last_import(found)
        for index, state in rows.items():
            others = self.model.possible[index] - {state}
            self.model.possible[index] = {state} if found.get(index) == state else others

    def check_last_import(self, found: Contents) -> None:
        """An import that was cut short has added all its rows or none, as its job says."""
        if not self._rows:
            return
        added = sum(found.get(index) == state for index, state in self._rows.items())
        outcome = "unknown" if self._job_id is None else self.client.get_job(self._job_id).state
        allowed = {"unknown": (0, len(self._rows)), "succeeded": (len(self._rows),)}
        if added not in allowed.get(outcome, (0,)):
            raise Violation(
                f"import {self._job_id} of {self.model.name}, whose outcome is {outcome}, added "
                f"{added} of its {len(self._rows)} rows"
            )
        self.done[f"imports cut short that added {'all' if added else 'none'}"] += 1
        self._rows = {}


class Administrator(JobWorker):
    """Makes a collection by an import, drops it again, and switches an alias."""

    NAME = "passing"
    ALIAS = "current"
    ROWS = 40

    def __init__(self, cluster: Cluster, source: random.Random, targets: Sequence[str]) -> None:
        super().__init__(cluster, source)
        self._targets = targets
        self._may_exist = {False}
        self._may_stand_for: set[str | None] = {None}

    def step(self, stop: Event) -> None:
        if stop.wait(self.source.uniform(0, 0.2)):
            return
        target = self.source.choice(self._targets)
        self._may_stand_for.add(target)
        self.client.set_alias(self.ALIAS, target)
        self._may_stand_for = {target}
        self.done["alias switches"] += 1

        # The outcome of the last try is unknown until the next verification.
        if len(self._may_exist) > 1:
            return
        (exists,) = self._may_exist
        self._may_exist = {False, True}
        collection = self.client.collection(self.NAME)
        if exists:
            collection.drop()
            self.done["drops"] += 1
        else:
            rows = vectors_of(range(self.ROWS), [1] * self.ROWS)
            job = collection.import_vectors(rows, wait=False, replicas=self.cluster.replicas)
            if self.follow(job, stop).state != "succeeded":
                return
        self._may_exist = {not exists}

    def verify(self) -> None:
        target = self.client.list_aliases().get(self.ALIAS)
        if target not in self._may_stand_for:
            raise Violation(f"the alias stands for {target}, not one of {self._may_stand_for}")
        exists = any(each.name == self.NAME for each in self.client.list_collections())
        if exists not in self._may_exist:
            fault = "is back after its drop" if exists else "is lost"
            raise Violation(f"the collection {self.NAME} {fault}")
        if exists and (count := self.client.collection(self.NAME).count()) != self.ROWS:
            raise Violation(f"{self.NAME} has {count} of the {self.ROWS} rows that made it")
        self._may_stand_for, self._may_exist = {target}, {exists}
