#include "coordinator/catalog/job_edits.h"

#include <algorithm>

#include "thrift/shard_limits.h"

namespace gorgeous::coordinator {
namespace {

// `latest` is the job as its task has it, with later counts of rows than the catalog's.
void AddEnd(const ClusterView& view, const Job& latest, const Status& error, CatalogEdit& edit) {
  Job job = view.jobs().at(latest.id);
  job.rows = latest.rows;
  if (error.ok()) job.overridden_rows = latest.overridden_rows;
  job.ended_at_ms = edit.environment().UnixTimeMs();
  job.error = error;
  job.state = error.code() == Code::kCancelled ? JobState::kCancelled : JobState::kFailed;
  if (error.ok()) job.state = JobState::kSucceeded;
  edit.PutJob(job);
  std::vector<std::pair<std::int64_t, std::int64_t>> ended;  // When, and which.
  for (const auto& [id, other] : view.jobs()) {
    if (!other.running()) ended.emplace_back(other.ended_at_ms, id);
  }
  if (ended.size() >= kMaxEndedJobs) edit.EraseJob(std::ranges::min(ended).second);
}

// `planned` is the collection as the job's caller saw it.
Status AddTarget(const ClusterView& view, const Collection& planned, CatalogEdit& edit) {
  const Result<CollectionPtr> now = view.Refresh(planned);
  if (!now.ok()) return planned.provisional ? AddCreation(view, planned, edit) : now.status();
  if ((*now)->shards.size() == planned.shards.size()) return {};
  return Error(Code::kUnavailable, "'{}' has just been resharded: try again", planned.name);
}

}  // namespace

Result<Job> StartJob(Catalog& catalog, Job job, const Collection* collection) {
  if (collection != nullptr) job.collection = collection->name;
  RETURN_IF_ERROR(catalog.Update([&](const ClusterView& view, CatalogEdit& edit) {
    RETURN_IF_ERROR(CheckIdle(view, job.collection));
    const std::size_t running = std::ranges::count_if(
        view.jobs(), [](const auto& entry) { return entry.second.running(); });
    if (running >= kMaxRunningJobs) {
      return Error(Code::kOverloaded, "the cluster already runs its limit of {} jobs",
                   kMaxRunningJobs);
    }
    ClusterRecord cluster = view.cluster();
    job.id = ++cluster.last_job_id;
    job.started_at_ms = edit.environment().UnixTimeMs();
    edit.PutCluster(cluster);
    edit.PutJob(job);
    return collection == nullptr ? Status() : AddTarget(view, *collection, edit);
  }));
  return job;
}

Status BeginGeneration(Catalog& catalog, std::int64_t job_id, std::int64_t generation,
                       const std::set<std::int64_t>& nodes) {
  return catalog.Update([&](const ClusterView& view, CatalogEdit& edit) {
    ASSIGN_OR_RETURN(Job job, view.FindJob(job_id));
    ASSIGN_OR_RETURN(const CollectionPtr collection, view.Find(job.collection));
    job.generation = generation;
    edit.PutJob(job);
    DeletionsByNode by_node;
    for (const std::int64_t node_id : nodes) by_node[node_id] = {{collection->id, generation}};
    edit.PutDeletions(generation, by_node);
    return Status();
  });
}

Status AbandonGeneration(Catalog& catalog, std::int64_t job_id) {
  return catalog.Update([&](const ClusterView& view, CatalogEdit& edit) {
    ASSIGN_OR_RETURN(Job job, view.FindJob(job_id));
    job.generation = 0;
    edit.PutJob(job);
    return Status();
  });
}

Status CommitJob(Catalog& catalog, const Job& job, const CollectionEdit& change) {
  return catalog.Update([&](const ClusterView& view, CatalogEdit& edit) {
    AddEnd(view, job, {}, edit);
    if (!change) return Status();
    ASSIGN_OR_RETURN(const CollectionPtr old, view.Find(job.collection));
    edit.PutDeletions(view.jobs().at(job.id).generation, {});
    return AddChange(view, *old, change, edit);
  });
}

Status SetOverriddenRows(Catalog& catalog, std::int64_t job_id, std::uint64_t rows) {
  return catalog.Update([&](const ClusterView& view, CatalogEdit& edit) {
    ASSIGN_OR_RETURN(Job job, view.FindJob(job_id));
    job.overridden_rows = rows;
    edit.PutJob(job);
    return Status();
  });
}

Status FailJob(Catalog& catalog, const Job& job, const Status& error) {
  return catalog.Update([&](const ClusterView& view, CatalogEdit& edit) {
    AddEnd(view, job, error, edit);
    const Result<CollectionPtr> collection = view.Find(job.collection);
    if (collection.ok() && (*collection)->provisional) edit.EraseCollection(**collection);
    return Status();
  });
}

Status RecoverJobs(Catalog& catalog) {
  const Status interrupted(Code::kUnavailable, "the coordinator restarted: run the job again");
  const ClusterViewPtr view = catalog.view();
  for (const auto& [id, job] : view->jobs()) {
    if (!job.running()) continue;
    if (!job.survives_restarts()) {
      RETURN_IF_ERROR(FailJob(catalog, job, interrupted));
    } else if (job.generation != 0) {
      RETURN_IF_ERROR(AbandonGeneration(catalog, id));
    }
  }
  return {};
}

}  // namespace gorgeous::coordinator
