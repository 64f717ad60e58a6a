#include "tests/backup/model_collection.h"

#include "tests/support/status_matchers.h"
#include "thrift/convert.h"
#include "tools/backup/reader.h"

namespace gorgeous::test {
namespace {

std::string KeyOfId(const api::PointId& id) {
  return id.__isset.text ? id.text : KeyOfNumber(id.number);
}

}  // namespace

ModelCollection::ModelCollection(std::uint32_t seed)
    : random_(seed), id_(static_cast<std::int64_t>(random_())) {
  config_ = ToApi(Space{static_cast<std::uint32_t>(1 + Below(6)),
                        static_cast<ElementType>(1 + Below(4)), static_cast<Metric>(1 + Below(3))});
  config_.__set_id_type(seed % 2 == 0 ? api::IdType::INT64 : api::IdType::STRING);
  config_.__set_shards(1 + Below(kMaxShards));
  config_.__set_replicas(1 + Below(kMaxReplicas));
  config_.__set_partitioning(Below(2) == 0 ? api::Partitioning::HASH
                                           : api::Partitioning::SIMILARITY);
  const std::vector<MemoryBudget> budgets = {{}, {.share = 1.5}, {.bytes = 5ULL << 32}};
  config_.__set_memory(ToApi(budgets[Below(3)]));
}

void ModelCollection::AddPart(int most_rows) {
  std::vector<Row>& rows = parts_[static_cast<std::int64_t>(random_())];
  rows.resize(1 + most_rows / 2 + Below(most_rows / 2));
  for (Row& row : rows) {
    if (config_.id_type == api::IdType::STRING) {
      row.id.__set_text(fmt::format("é{}", random_()) + '\0');
    } else {
      row.id.__set_number(static_cast<std::int64_t>(random_()));
    }
    row.vector.resize(Must(SpaceOf(config_)).vector_bytes());
    for (char& byte : row.vector) byte = static_cast<char>(random_());
    if (Below(2) == 0) row.payload = fmt::format(R"({{"n":{}}})", Below(1000));
  }
}

void ModelCollection::KillRows() {
  for (auto& [id, rows] : parts_) {
    bool killed_any = false;
    for (std::size_t i = 1; i < rows.size(); ++i) {
      if (!rows[i].live || (killed_any && Below(4) != 0)) continue;
      rows[i].live = false;
      killed_any = true;
    }
  }
}

void ModelCollection::ReviveRows() {
  for (auto& [id, rows] : parts_) {
    for (Row& row : rows) row.live = true;
  }
}

void ModelCollection::DropPart() {
  if (!parts_.empty()) parts_.erase(parts_.begin());
}

api::BeginBackupReply ModelCollection::Begin() const {
  api::BeginBackupReply begun;
  begun.job.collection = "model";
  begun.collection_id = id_;
  begun.config = config_;
  begun.taken_at_ms = 1'700'000'000'000;
  for (const auto& [id, rows] : parts_) {
    api::BackupPart& part = begun.parts.emplace_back();
    part.id = id;
    part.rows = std::ssize(rows);
    for (const Row& row : rows) part.points += row.live ? 1 : 0;
  }
  return begun;
}

Result<backup::Page> ModelCollection::Read(const api::ReadBackupRequest& request) {
  const std::vector<Row>& rows = parts_.at(request.part_id);
  const bool with_points = !request.__isset.with_points || request.with_points;
  backup::Page page;
  page.rows = static_cast<std::int32_t>(std::min<std::int64_t>(
      with_points ? 1 + Below(20) : request.limit, std::ssize(rows) - request.first_row));
  page.live.resize((page.rows + 7) / 8);
  for (std::int32_t i = 0; i < page.rows; ++i) {
    const Row& row = rows[request.first_row + i];
    if (!row.live) continue;
    page.live[i / 8] = static_cast<char>(page.live[i / 8] | 1 << i % 8);
    if (!with_points) continue;
    page.points.ids.push_back(row.id);
    page.points.vectors.data += row.vector;
    page.points.payloads.push_back(row.payload);
    ++points_sent_;
  }
  return page;
}

PointsByKey ModelCollection::points() const {
  PointsByKey all;
  for (const auto& [id, rows] : parts_) {
    for (const Row& row : rows) {
      if (row.live) all[KeyOfId(row.id)] = {row.vector, row.payload};
    }
  }
  return all;
}

Result<backup::Written> BackUp(ModelCollection& collection, const std::string& folder) {
  ASSIGN_OR_RETURN(const auto writer, backup::Writer::Open(folder));
  return writer->Write(collection.Begin(),
                       [&](const auto& request) { return collection.Read(request); });
}

Result<PointsByKey> ReadBack(const std::string& folder) {
  ASSIGN_OR_RETURN(const backup::Reader reader, backup::Reader::Open(folder));
  const std::size_t vector_bytes = Must(SpaceOf(reader.manifest().config)).vector_bytes();
  PointsByKey all;
  const auto take = [&](const api::Points& points, double) {
    for (std::size_t i = 0; i < points.ids.size(); ++i) {
      const std::string vector = points.vectors.data.substr(i * vector_bytes, vector_bytes);
      EXPECT_TRUE(all.try_emplace(KeyOfId(points.ids[i]), vector, points.payloads.at(i)).second);
    }
    return Status();
  };
  RETURN_IF_ERROR(reader.Read(take).status());
  return all;
}

}  // namespace gorgeous::test
