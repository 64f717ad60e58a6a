#pragma once

#include <filesystem>
#include <map>
#include <string>
#include <vector>

#include "shard/store/staging_partition.h"
#include "shard/store/store.h"
#include "tests/support/status_matchers.h"
#include "tests/support/temp_dir.h"

namespace gorgeous::test {

// A point's one component, and its payload.
struct Value {
  float x = 0;
  std::string payload;

  bool operator==(const Value&) const = default;
};

void PrintTo(const Value& value, std::ostream* out);

using Points = std::vector<std::pair<int, Value>>;
using PointMap = std::map<int, Value>;

// One replica of one dimension in a store of its own. With string ids, an id is a number's digits.
class StoreFixture {
 public:
  static constexpr store::ReplicaKey kKey{.collection = 7, .shard = 2, .generation = 5};

  explicit StoreFixture(IdType id_type = IdType::kInt64);

  void Close();
  void Reopen();

  std::string Key(int id) const;
  // Makes an entry that follows on from the replica's last. Without `vectors` it removes the
  // points.
  store::LogEntry Entry(const Points& points, bool vectors = true) const;
  Status Append(const store::LogEntry& entry, const store::AppendOptions& options = {});
  Status Upsert(const Points& points) { return Append(Entry(points)); }
  Status Remove(const std::vector<int>& ids);

  // Makes a staging partition of the replica's points and then `points`.
  store::StagingPartition PartitionOf(const Points& points);
  // Replaces the replica's contents with one segment that is built from PartitionOf(points).
  Status Import(const Points& points, const BuildOptions& options = {});

  // Has the replica count enough searches to be worth short merges.
  void SearchSteadily() const;

  // Every point. Throws if the view's listing, count and lookups disagree.
  PointMap PointsOf(const store::View& view) const;
  Result<PointMap> Read() const;
  std::vector<std::string> Problems() const;

  // Turns the replica's one segment into one of release 0.1.0, with a row table, and reopens the
  // store.
  void MakeSegmentOld();

  // The files in segments/ that have this extension. It throws if there is a point or field file
  // without its index.
  std::vector<std::filesystem::path> Files(std::string_view extension = ".seg") const;
  // Collects garbage, closes the store, and counts the segments that have records in RocksDB.
  std::size_t SegmentsWithRecords();

  TempDir folder_;
  store::Schema schema_;
  store::StoreOptions options_{.idle_after = {}};
  std::unique_ptr<store::Store> store_;
  std::shared_ptr<store::Replica> replica_;
};

// The ids from `first` on, each with its id as its component.
Points Consecutive(int first, int count);

}  // namespace gorgeous::test
