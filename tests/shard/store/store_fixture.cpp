#include "tests/shard/store/store_fixture.h"

#include <cstring>

#include "shard/store/check.h"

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

store::WriteRequest StoreFixture::Request(store::WriteRequest::Kind kind,
                                          const Points& points) const {
  store::WriteRequest request{.kind = kind};
  for (const auto& [id, value] : points) {
    std::string vector(kind == store::WriteRequest::Kind::kUpsert ? sizeof(float) : 0, '\0');
    std::memcpy(vector.data(), &value.x, vector.size());
    request.points.push_back({Key(id), std::move(vector), value.payload});
  }
  return request;
}

Result<std::uint64_t> StoreFixture::Upsert(const Points& points) {
  return replica_->Write(Request(store::WriteRequest::Kind::kUpsert, points));
}

Result<std::uint64_t> StoreFixture::Remove(const std::vector<int>& ids) {
  Points points;
  for (const int id : ids) points.push_back({id, {}});
  return replica_->Write(Request(store::WriteRequest::Kind::kRemove, points));
}

Result<std::uint64_t> StoreFixture::Prepare(std::int64_t number, const Points& points,
                                            const BuildOptions& options) {
  store::StagedRows rows = Must(store::StagedRows::Create(store_->scratch_folder(), schema_));
  for (const auto& [id, value] : points) {
    const std::string key = Key(id);
    Must(rows.Append({&key, 1}, std::as_bytes(std::span(&value.x, 1)), {&value.payload, 1}));
  }
  return replica_->Prepare(number, std::move(rows), options);
}

void StoreFixture::Import(std::int64_t number, const Points& points) {
  Must(Prepare(number, points));
  Must(replica_->Commit(number));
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

Result<PointMap> StoreFixture::Read(std::int64_t generation) const {
  ASSIGN_OR_RETURN(const auto view, replica_->Serving(generation));
  return PointsOf(*view);
}

std::vector<std::string> StoreFixture::Problems() const {
  const auto view = Must(replica_->Serving(0));
  return Must(store::Check(*replica_, *view, [] { return Status(); })).problems;
}

std::vector<std::filesystem::path> StoreFixture::Files() const {
  return {std::filesystem::directory_iterator(folder_ / "segments"), {}};
}

std::size_t StoreFixture::SegmentsWithTables() {
  store_->storage().Sweep();
  Close();
  return Must(store::RowTable::Segments(*Must(db::Database::Open(folder_ / "meta")))).size();
}

Points Consecutive(int first, int count) {
  Points points;
  for (int id = first; id < first + count; ++id) points.push_back({id, {static_cast<float>(id)}});
  return points;
}

}  // namespace gorgeous::test
