#include "shard/server/reporter.h"

#include <fcntl.h>

#include "common/base/file.h"
#include "common/base/version.h"

namespace gorgeous::node {
namespace {

// The answer for a node without segments. Those know better, since they try a real read.
bool AcceptsDirectIo(const std::string& folder) {
  const Result<File> file = File::Scratch(folder);
  return file.ok() && fcntl(file->descriptor(), F_SETFL, O_DIRECT) == 0;
}

// Sizes add up over a replica's segments; the settings are those of the newest.
void AddTo(api::MemoryPlan& plan, const MemoryUse& use) {
  plan.quantizer = use.quantizer;
  plan.code_bytes_per_vector = use.code_bytes_per_row;
  plan.graph_degree = use.graph_degree;
  plan.budget_bytes += use.budget_bytes;
  plan.used_bytes += use.used_bytes();
  plan.code_bytes += use.code_bytes;
  plan.id_bytes += use.id_bytes;
  plan.navigation_points += use.navigation_rows;
  plan.navigation_bytes += use.navigation_bytes;
  plan.graph_cache_points += use.graph_cache_rows;
  plan.graph_cache_bytes += use.graph_cache_bytes;
  plan.vector_cache_points += use.vector_cache_rows;
  plan.vector_cache_bytes += use.vector_cache_bytes;
  plan.table_bytes += use.table_bytes;
}

void AddTo(internal::NodeReport& report, const store::ReplicaKey& key,
           const store::Generation& generation) {
  if (generation.entry.number == 0 && generation.problem.ok()) return;
  internal::ReplicaReport& replica = report.replicas.emplace_back();
  replica.collection_id = key.collection;
  replica.shard = static_cast<std::int32_t>(key.shard);
  replica.generation = generation.entry.number;
  if (!generation.problem.ok()) replica.__set_problem(generation.problem.message());
  for (const std::shared_ptr<const Segment>& segment : generation.segments) {
    replica.disk_bytes += segment->info().file_bytes;
    AddTo(replica.memory, segment->info().memory);
    report.direct_io &= segment->info().direct_io;
  }
}

}  // namespace

Reporter::Reporter(const store::Store& store, const Builds& builds, const SearchEngine& engine)
    : store_(store),
      builds_(builds),
      engine_(engine),
      run_id_(RandomId()),
      folder_has_direct_io_(AcceptsDirectIo(store.scratch_folder())) {}

internal::NodeReport Reporter::Report() const {
  internal::NodeReport report;
  report.run_id = run_id_;
  report.revision = revision();  // First, so that a change from here on makes a new report.
  report.version = Version();
  report.direct_io = folder_has_direct_io_;

  std::map<std::int64_t, internal::OpenJob> open_jobs;
  for (const auto& [job_id, collection] : builds_.Open())
    open_jobs[job_id].collection_id = collection;
  for (const std::shared_ptr<store::Replica>& replica : store_.Replicas()) {
    const store::Replica::State state = replica->state();
    AddTo(report, replica->key(), *state.current);
    if (!state.prepared) continue;
    AddTo(report, replica->key(), *state.prepared);
    internal::OpenJob& job = open_jobs[state.prepared->entry.number];
    job.collection_id = replica->key().collection;
    job.prepared = true;
  }
  for (auto& [job_id, job] : open_jobs) {
    job.job_id = job_id;
    report.open_jobs.push_back(job);
  }

  const std::string& fallback = engine_.fallback_reason();
  report.read_method = fallback.empty() ? "io_uring" : "pread";
  if (!fallback.empty()) report.warnings.push_back("reads use pread, not io_uring: " + fallback);
  if (!report.direct_io) {
    report.warnings.emplace_back("the file system refuses O_DIRECT: reads use the page cache");
  }
  return report;
}

void Reporter::Sample(Metrics& metrics) const {
  const internal::NodeReport report = Report();
  std::int64_t used_bytes = 0;
  std::int64_t disk_bytes = 0;
  int damaged = 0;
  for (const internal::ReplicaReport& replica : report.replicas) {
    used_bytes += replica.memory.used_bytes;
    disk_bytes += replica.disk_bytes;
    damaged += replica.__isset.problem ? 1 : 0;
  }
  metrics.SetGauge("gorgeous_index_memory_bytes", "Memory of the loaded indexes.", used_bytes);
  metrics.SetGauge("gorgeous_index_disk_bytes", "Their files' size.", disk_bytes);
  metrics.SetGauge("gorgeous_damaged_replicas", "Replicas out of service.", damaged);
  metrics.SetGauge("gorgeous_io_uring", "1 unless reads use pread.",
                   report.read_method == "io_uring" ? 1 : 0);
}

}  // namespace gorgeous::node
