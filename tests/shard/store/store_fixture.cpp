#include "tests/shard/store/store_fixture.h"

#include <cstring>

#include "common/db/record.h"
#include "common/process/random_id.h"
#include "shard/store/check.h"
#include "shard/store/records.h"
#include "shard/store/segment_records.h"

namespace gorgeous::test {

void PrintTo(const Value& value, std::ostream* out) { *out << value.x << ' ' << value.payload; }

StoreFixture::StoreFixture(IdType id_type) : schema_{{.dimension = 1}, id_type} { Reopen(); }

void StoreFixture::Close() {
  replica_.reset();
  store_.reset();
}

void StoreFixture::Reopen() {
  Close();
  store_ = Must(store::Store::Open(folder_.path(), options_));
  replica_ = Must(store_->FindOrAdd(kKey, schema_));
}

std::string StoreFixture::Key(int id) const {
  return schema_.id_type == IdType::kString ? std::to_string(id) : KeyOfNumber(id);
}

store::LogEntry StoreFixture::Entry(const Points& points, bool vectors) const {
  store::LogEntry entry{replica_->position(), RandomId()};
  for (const auto& [id, value] : points) {
    std::string vector(vectors ? sizeof(float) : 0, '\0');
    std::memcpy(vector.data(), &value.x, vector.size());
    entry.mutations.push_back({{Key(id), std::move(vector), value.payload},
                               vectors ? store::Operation::kPut : store::Operation::kDelete});
  }
  return entry;
}

Status StoreFixture::Append(const store::LogEntry& entry, const store::AppendOptions& options) {
  ASSIGN_OR_RETURN(const store::Position position, replica_->Append({entry}, options));
  return position == entry.position() ? Status() : Status(Code::kUnavailable, "it is elsewhere");
}

Status StoreFixture::Remove(const std::vector<int>& ids) {
  Points points;
  for (const int id : ids) points.push_back({id, {}});
  return Append(Entry(points, false));
}

store::StagingPartition StoreFixture::PartitionOf(const Points& points) {
  store::StagingPartition partition(*replica_->view());
  for (const auto& [id, value] : points) {
    const std::string key = Key(id);
    Must(partition.Stage(store_->storage(), {&key, 1}, std::as_bytes(std::span(&value.x, 1)),
                         {&value.payload, 1}));
  }
  return partition;
}

Status StoreFixture::Import(const Points& points, const BuildOptions& options) {
  const store::Position before = replica_->position();
  ASSIGN_OR_RETURN(const auto built, PartitionOf(points).Build(store_->storage(), options, {}));
  if (!built) return {Code::kInvalidArgument, "there are no points"};
  return replica_->InstallImage(
      {.parts = {built->part}, .position = {before.sequence + 1, RandomId()}}, before);
}

void StoreFixture::SearchSteadily() const {
  for (int i = 0; i < 2; ++i) replica_->view()->search_load->Count(1000, 0);
}

PointMap StoreFixture::PointsOf(const store::View& view) const {
  PointMap points;
  const std::vector<std::string> keys = Must(view.ListKeys(nullptr, {}, view.points() + 1));
  for (const std::string& key : keys) {
    const std::optional<store::Point> point = Must(view.Get(key, true));
    if (!point) throw std::runtime_error("a listed id has no point");
    const bool text = schema_.id_type == IdType::kString;
    Value& value = points[text ? std::stoi(key) : static_cast<int>(NumberOfKey(key))];
    std::memcpy(&value.x, point->vector.data(), sizeof(float));
    value.payload = point->payload;
  }
  if (keys.size() != points.size() || keys.size() != view.points()) {
    throw std::runtime_error("the listing repeats an id, or differs from the count");
  }
  return points;
}

Result<PointMap> StoreFixture::Read() const {
  ASSIGN_OR_RETURN(const auto view, replica_->Serving());
  return PointsOf(*view);
}

std::vector<std::string> StoreFixture::Problems() const {
  const auto view = Must(replica_->Serving());
  return Must(store::Check(*replica_, *view)).problems;
}

void StoreFixture::MakeSegmentOld() {
  std::shared_ptr<const store::Contents> contents = replica_->contents();
  const store::StoredSegment& segment = *contents->view.parts.at(0).segment;
  store::SegmentEntry entry = segment.entry();
  entry.has_point_file = false;
  db::Changes changes = {db::Change::Put(
      store::ManifestKey(kKey),
      Encode(store::Manifest{schema_, contents->flushed, contents->view.budget, {entry}}))};
  std::int64_t rank = 0;
  Must(segment.ScanKeys("", [&](std::string_view key, std::uint32_t vertex) {
    changes.push_back(store::RowTable::Import(
        entry.id, std::string("r").append(key),
        db::RecordWriter().U32(vertex).Take() + Must(segment.PayloadOf(key, vertex))));
    if (schema_.id_type == IdType::kString)
      changes.push_back(
          store::RowTable::Import(entry.id, "n" + KeyOfNumber(rank++), std::string(key)));
    return true;
  }));
  contents.reset();
  Must(store_->storage().database().Write(changes, db::Sync::kYes));
  std::filesystem::remove(store_->storage().SegmentPaths(entry.id).points);
  Reopen();
}

std::vector<std::filesystem::path> StoreFixture::Files(std::string_view extension) const {
  std::vector<std::filesystem::path> files;
  for (std::filesystem::path file : std::filesystem::directory_iterator(folder_ / "segments")) {
    if (file.extension() == extension) files.push_back(file);
    if (!exists(file.replace_extension(".seg"))) throw std::runtime_error("a file is left over");
  }
  return files;
}

std::size_t StoreFixture::SegmentsWithRecords() {
  store_->storage().CollectGarbage();
  Close();
  return Must(store::SegmentsWithRecords(
                  *Must(db::Database::Open(folder_ / "meta", *options_.repairs))))
      .size();
}

Points Consecutive(int first, int count) {
  Points points;
  for (int id = first; id < first + count; ++id) points.push_back({id, {static_cast<float>(id)}});
  return points;
}

}  // namespace gorgeous::test
