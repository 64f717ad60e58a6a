#include "shard/server/reporter.h"

#include <fcntl.h>

#include <set>

#include "common/base/file.h"
#include "common/base/version.h"
#include "common/process/random_id.h"

namespace gorgeous::node {
namespace {

// Whether the folder's file system accepts O_DIRECT, as far as a node can tell without segments. An
// open segment knows better, since it tries a real read.
bool AcceptsDirectIo(const std::string& folder) {
  const Result<File> file = File::Scratch(folder);
  return file.ok() && fcntl(file->descriptor(), F_SETFL, O_DIRECT) == 0;
}

// Sizes add up over a replica's segments; the settings are those of the largest, which comes first.
void AddTo(api::MemoryPlan& plan, const Segment& index) {
  const MemoryUse use = index.memory();
  if (plan.quantizer.empty()) {
    plan.quantizer = use.quantizer;
    plan.code_bytes_per_vector = use.code_bytes_per_row;
    plan.graph_degree = index.info().graph_degree;
  }
  plan.used_bytes += use.used_bytes();
  plan.code_bytes += use.code_bytes;
  plan.id_bytes += use.id_bytes;
  plan.navigation_points += use.navigation_rows;
  plan.navigation_bytes += use.navigation_bytes;
  plan.graph_cache_points += use.graph_cache_rows;
  plan.graph_cache_bytes += use.graph_cache_bytes;
  plan.vector_cache_points += use.vector_cache_rows;
  plan.vector_cache_bytes += use.vector_cache_bytes;
}

void AddTo(internal::NodeReport& report, const store::Replica& source, const store::View& view,
           const DiskMeter::Reading& disk) {
  internal::ReplicaReport& replica = report.replicas.emplace_back();
  replica.collection_id = source.key().collection;
  replica.shard = static_cast<std::int32_t>(source.key().shard);
  replica.generation = source.key().generation;
  if (!view.problem.ok()) replica.__set_problem(view.problem.message());
  if (const Status damage = source.damage(); !damage.ok()) replica.__set_damage(damage.message());
  replica.points = static_cast<std::int64_t>(view.points());
  replica.segments = static_cast<std::int32_t>(view.parts.size());
  replica.buffered_points = std::ssize(view.memtable->points());
  replica.merging = source.compactor().merging();
  replica.active = source.active();
  if (const auto records = disk.record_bytes.find(source.key()); records != disk.record_bytes.end())
    replica.disk_bytes = static_cast<std::int64_t>(records->second);
  replica.memory.budget_bytes = view.budget_bytes();
  replica.memory.used_bytes = view.memtable->memory_bytes();
  std::set<const void*> quantizers;
  for (const store::Part& part : view.parts) {
    const Segment& index = *part.segment->index();
    const SegmentInfo& info = index.info();
    const store::StoredSegment::PointsUse points = part.segment->points_use();
    replica.disk_bytes += info.file_bytes + points.file_bytes;
    replica.dead_rows += part.live->size() - part.live->count();
    AddTo(replica.memory, index);
    replica.memory.used_bytes += points.memory_bytes + part.segment->overlay_bytes();
    replica.memory.table_bytes += points.dictionary_bytes;
    if (quantizers.insert(index.quantizer_identity()).second)
      replica.memory.table_bytes += index.memory().table_bytes;
    report.direct_io &= info.direct_io;
  }
  if (view.parts.empty()) replica.memory.quantizer = "none";
}

}  // namespace

Reporter::Reporter(store::Store& store, const SearchEngine& engine)
    : store_(store),
      engine_(engine),
      run_id_(RandomId()),
      folder_has_direct_io_(AcceptsDirectIo(store.scratch_folder())),
      disk_(store) {}

internal::NodeReport Reporter::Report() const {
  internal::NodeReport report;
  report.run_id = run_id_;
  // This is read first, so that any change from here on leads to a new report.
  report.revision = revision();
  report.version = Version();
  report.direct_io = folder_has_direct_io_;
  const std::shared_ptr<const DiskMeter::Reading> disk = disk_.reading();
  report.disk_bytes = static_cast<std::int64_t>(disk->folder_bytes);
  if (disk->free_bytes) report.__set_disk_free_bytes(static_cast<std::int64_t>(*disk->free_bytes));

  Status stalled;
  int behind = 0;
  for (const std::shared_ptr<store::Replica>& replica : store_.Replicas()) {
    if (replica->stored() || replica->active()) AddTo(report, *replica, *replica->view(), *disk);
    if (const Status error = replica->compactor().error(); !error.ok()) stalled = error;
    behind += replica->compactor().behind() ? 1 : 0;
  }

  const std::string& fallback = engine_.fallback_reason();
  report.read_method = fallback.empty() ? "io_uring" : "pread";
  if (!fallback.empty()) report.warnings.push_back("reads use pread, not io_uring: " + fallback);
  const store::Store::Health health = store_.health();
  report.warnings.insert(report.warnings.end(), health.warnings.begin(), health.warnings.end());
  if (!health.quarantine.empty()) report.__set_loss(health.quarantine);
  if (!stalled.ok()) report.warnings.push_back("a flush or merge has failed: " + stalled.message());
  if (behind > 0) {
    report.warnings.push_back(fmt::format(
        "indexing is behind the writes in {} of its replicas, so writers may have to wait",
        behind));
  }
  if (!report.direct_io) {
    report.warnings.emplace_back("the file system refuses O_DIRECT: reads use the page cache");
  }
  return report;
}

void Reporter::Sample(Metrics& metrics) const {
  const internal::NodeReport report = Report();
  std::int64_t used_bytes = 0;
  std::int64_t segments = 0;
  std::int64_t buffered_points = 0;
  std::int64_t dead_rows = 0;
  int damaged = 0;
  for (const internal::ReplicaReport& replica : report.replicas) {
    used_bytes += replica.memory.used_bytes;
    segments += replica.segments;
    buffered_points += replica.buffered_points;
    dead_rows += replica.dead_rows;
    damaged += replica.__isset.problem || replica.__isset.damage ? 1 : 0;
  }
  metrics.SetGauge("gorgeous_index_memory_bytes", "Memory of the indexes and memtables.",
                   used_bytes);
  metrics.SetGauge("gorgeous_index_disk_bytes", "Disk space that the data folder takes.",
                   report.disk_bytes);
  if (report.__isset.disk_free_bytes) {
    metrics.SetGauge("gorgeous_disk_free_bytes", "Free space on the data folder's disk.",
                     report.disk_free_bytes);
  }
  metrics.SetGauge("gorgeous_segments", "Segments of all replicas.", segments);
  metrics.SetGauge("gorgeous_buffered_points", "Points that are not yet in one.", buffered_points);
  metrics.SetGauge("gorgeous_dead_rows", "Deleted or replaced rows in them.", dead_rows);
  metrics.SetGauge("gorgeous_damaged_replicas", "Replicas with a damaged file.", damaged);
  metrics.SetGauge("gorgeous_io_uring", "1 unless reads use pread.",
                   report.read_method == "io_uring" ? 1 : 0);
}

}  // namespace gorgeous::node
