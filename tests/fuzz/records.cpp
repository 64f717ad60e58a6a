// What the servers store, or pack for each other and for clients. The first byte chooses the
// format.

#include "shard/store/records.h"

#include <xxhash.h>

#include <array>
#include <cstring>
#include <fstream>
#include <map>

#include "common/db/checksummed_file.h"
#include "common/db/ledger.h"
#include "common/db/record.h"
#include "common/results/merged_results.h"
#include "coordinator/catalog/node_edits.h"
#include "coordinator/catalog/record_codec.h"
#include "coordinator/election/etcd_json.h"
#include "coordinator/placement/router/centroid_router.h"
#include "coordinator/placement/router/router_model.h"
#include "coordinator/service/components.h"
#include "shard/store/identity.h"
#include "shard/store/row_table.h"
#include "shard/store/segment_records.h"
#include "shard/store/write_log.h"
#include "tests/coordinator/first_release_catalog.h"
#include "tests/fuzz/target.h"
#include "tests/support/temp_dir.h"
#include "tests/support/vectors.h"
#include "thrift/packed_results.h"

namespace gorgeous::fuzz {
namespace {

using coordinator::CentroidRouter;
using coordinator::Router;

enum Format : std::uint8_t {
  kRouter,
  kCatalog,
  kManifest,
  kLog,
  kRows,
  kResults,
  kEtcd,
  kIdentity,
  kLedger,
  kOutOfService,
  kCatalogVersion,
  kPackedResults,
  kFormats
};

constexpr Space kRecordSpace{2};

std::string WithRouterChecksum(std::string_view bytes) {
  const std::uint64_t checksum = XXH3_64bits(bytes.data(), bytes.size());
  return std::string(bytes).append(reinterpret_cast<const char*>(&checksum), sizeof(checksum));
}

void UseRouter(const Router& router, std::uint32_t dimension) {
  for (const float value : {1.0F, -kMaxMagnitude}) {
    const std::vector<float> vector(dimension, value);
    std::vector<std::uint32_t> shards(1);
    router.Place(vector, shards);
    Require(shards[0] < router.shards(), "a point is placed on a shard that exists");
    shards = router.Choose(vector, {10, 0.05, 2, 1.0F}).shards;
    Require(!shards.empty() && std::ranges::max(shards) < router.shards(),
            "a query asks shards that exist");
  }
}

bool RunRouter(std::string_view input) {
  const std::string bytes = WithRouterChecksum(input);
  const auto router = CentroidRouter::Decode(bytes);
  if (!Accepted(router.status())) return false;
  Require((*router)->Encode() == bytes, "a router encodes as it was read");
  UseRouter(**router, (*router)->dimension());
  return true;
}

// Keys and values. Each follows its length, which has one byte for a key and two for a value.
std::map<std::string, std::string> TakePairs(std::string_view input) {
  std::map<std::string, std::string> pairs;
  const auto take = [&](std::size_t length) {
    const std::string_view text = input.substr(0, length);
    input.remove_prefix(text.size());
    return std::string(text);
  };
  while (!input.empty()) {
    const std::string key = take(TakeByte(input));
    const unsigned high = TakeByte(input);
    pairs[key] = take(high << 8 | TakeByte(input));
  }
  return pairs;
}

std::string PutPairs(const db::Changes& changes) {
  std::string bytes;
  for (const auto& [kind, key, value] : changes) {
    bytes.append({static_cast<char>(key.size())}).append(key);
    bytes.append({static_cast<char>(value.size() >> 8), static_cast<char>(value.size())}) += value;
  }
  return bytes;
}

struct GivenCatalog final : coordinator::CatalogStore {
  explicit GivenCatalog(std::string_view input) : records(TakePairs(input)) {}

  Status Load(const db::Visitor& visit) override {
    for (const auto& [key, value] : records) {
      const bool is_router = coordinator::KindOfKey(key) == coordinator::RecordKind::kRouter;
      RETURN_IF_ERROR(visit(key, is_router ? WithRouterChecksum(value) : value));
    }
    return {};
  }
  Status Write(const db::Changes&) override { return {}; }

  std::map<std::string, std::string> records;
};

bool RunCatalog(std::string_view input) {
  const auto catalog = coordinator::OpenCatalog(std::make_unique<GivenCatalog>(input));
  if (!Accepted(catalog.status())) return false;
  const coordinator::ClusterViewPtr view = (*catalog)->view();
  for (const auto& [name, collection] : view->collections()) {
    const std::string value = Encode(*collection);
    Require(Encode(ValueOf(coordinator::DecodeCollection(value))) == value,
            "a collection survives being stored");
    RequireOk(Validate(collection->space));
    Require(!collection->shards.empty(), "a collection has shards");
    if (collection->router) UseRouter(*collection->router, collection->space.dimension);
  }
  for (const auto& [id, job] : view->jobs()) {
    Require(Encode(ValueOf(coordinator::DecodeJob(Encode(job)))) == Encode(job),
            "a job survives being stored");
  }
  for (const auto& [node, record] : view->nodes()) DueDeletions(*view, node);
  return true;
}

bool RunManifest(std::string_view input) {
  Accepted(store::DecodeManifestKey(std::string(store::kManifestPrefix).append(input)).status());
  const Result<store::Manifest> manifest = store::DecodeManifest(input);
  if (!Accepted(manifest.status())) return false;
  const std::string value = Encode(*manifest);
  Require(Encode(ValueOf(store::DecodeManifest(value))) == value,
          "a manifest survives being stored");
  return true;
}

// Replaced now and then, since every version of a key slows RocksDB's scans.
db::Database& ScratchDatabase() {
  struct Scratch {
    test::TempDir folder;
    RepairLog repairs;
    std::unique_ptr<db::Database> database = ValueOf(db::Database::Open(folder.path(), repairs));
  };
  constexpr int kUses = 2000;
  thread_local std::unique_ptr<Scratch> scratch;  // It goes before RocksDB's own statics do.
  static int uses = 0;
  if (uses++ % kUses == 0) scratch = std::make_unique<Scratch>();
  return *scratch->database;
}

std::int64_t UnusedId() {
  static std::int64_t id = 0;
  return ++id;
}

// The input is both an entry of the log and the record of migration intents.
bool RunLog(std::string_view input) {
  db::Database& database = ScratchDatabase();
  const store::WriteLog log(database, {.collection = UnusedId()}, {kRecordSpace});
  db::Changes changes;
  store::LogEntry first{.migration_number = 1};
  log.Append(first, changes);
  for (db::Change& change : changes) change.value = input;
  RequireOk(database.Write(changes, db::Sync::kNo));
  const Status replayed = log.Replay(0, 1, [&](store::LogEntry entry) {
    db::Changes again;
    log.Append(entry, again);
    const std::string& value = again.at(0).value;
    store::LogEntry decoded = ValueOf(store::DecodeLogEntry(value, 1, kRecordSpace.vector_bytes()));
    Require(Encode(decoded) == value, "an entry survives being stored");
    return true;
  });
  const Result<store::MigrationIntents> migration_intents = log.LoadMigrationIntents();
  if (migration_intents.ok()) {
    const std::string value = Encode(*migration_intents);
    Require(Encode(ValueOf(store::DecodeMigrationIntents(value))) == value,
            "migration intents survive being stored");
  }
  const bool are_migration_intents = Accepted(migration_intents.status());
  return Accepted(replayed) || are_migration_intents;
}

bool RunRows(std::string_view input) {
  db::Database& database = ScratchDatabase();
  constexpr std::uint32_t kRowCount = 100;
  const store::SegmentEntry entry{UnusedId(), kRowCount, true};
  const store::RowTable table(database, IdType::kString, entry);
  db::Changes changes;
  for (const auto& [key, value] : TakePairs(input))
    changes.push_back(store::RowTable::Import(entry.id, key, value));
  RequireOk(database.Write(changes, db::Sync::kNo));
  const Result<RowSet> live = store::LoadDeletionBitmap(database, entry.id, kRowCount);
  Require(!live.ok() || live->count() <= kRowCount, "a deletion bitmap adds no rows");
  const Status scanned = table.ScanKeys("", [&](std::string_view key, std::uint32_t vertex) {
    const std::optional<segment::KeyEntry> row = ValueOf(table.Find(segment::HashedKey(key)));
    Require(row && row->vertex == vertex && vertex < kRowCount, "a row is found as it scans");
    RequireOk(table.PayloadOf(key, vertex).status());
    return true;
  });
  const bool has_bitmap = Accepted(live.status());
  return Accepted(scanned) && has_bitmap;
}

bool RunResults(std::string_view input) {
  constexpr std::uint32_t kHits = 3;
  MergedResults merged(2, kHits);
  if (!merged.AddPacked(input).ok()) {
    Require(merged.Pack() == MergedResults(2, kHits).Pack(), "a bad reply adds nothing");
    return false;
  }
  RequireOk(merged.AddPacked(input, std::array<std::uint16_t, 2>{1, 0}));
  for (const MergedResults::Query& query : merged.queries()) {
    Require(query.hits.size() <= kHits &&
                (query.details.empty() || query.details.size() == query.hits.size()),
            "there are at most k hits, with details for all or none");
  }
  RequireOk(MergedResults(2, kHits).AddPacked(merged.Pack()));
  return true;
}

bool RunPackedResults(std::string_view input) {
  const Result<PackedResults> packed = PackedResults::Of(input);
  if (!packed.ok()) return false;
  const std::string again = PackResults(packed->Unpack());
  const PackedResults repacked = ValueOf(PackedResults::Of(again));
  Require(repacked.hits() == packed->hits() && PackResults(repacked.Unpack()) == again,
          "packed results survive a round trip");
  return true;
}

bool RunEtcd(std::string_view input) {
  Require(!etcd::ParseReply(500, input).ok(), "only status 200 is a success");
  return etcd::ParseReply(200, input).ok();
}

// Returns the folder that it is in.
const std::string& PutChecksummedFile(const std::string& name, std::string_view record) {
  static const test::TempDir folder;
  std::ofstream(folder / name, std::ios::binary) << db::WithChecksum(std::string(record));
  return folder.path();
}

bool RunIdentity(std::string_view input) {
  const Result<store::Identity> identity =
      store::ReadIdentityFile(PutChecksummedFile("identity", input));
  if (!Accepted(identity.status())) return false;
  store::Identity upgraded = *identity;
  upgraded.feature_level = std::max(upgraded.feature_level, store::kTaggedRecordsLevel);
  Require(ValueOf(store::DecodeIdentity(Encode(*identity))) == upgraded,
          "an identity survives being stored");
  return true;
}

bool RunOutOfService(std::string_view input) {
  const Result<store::OutOfService> record = store::DecodeOutOfService(input);
  if (!Accepted(record.status())) return false;
  const store::OutOfService again = ValueOf(store::DecodeOutOfService(Encode(*record)));
  Require(again.loss == record->loss && again.cause == record->cause,
          "an out-of-service record survives being stored");
  return true;
}

bool RunCatalogVersion(std::string_view input) {
  const Result<store::CatalogVersion> version = store::DecodeCatalogVersion(input);
  if (!Accepted(version.status())) return false;
  Require(ValueOf(store::DecodeCatalogVersion(Encode(*version))) == *version,
          "a catalog's version survives being stored");
  return true;
}

bool RunLedger(std::string_view input) {
  RepairLog repairs;
  const std::string& folder = PutChecksummedFile("LEDGER", input);
  if (!Accepted(db::Ledger::Open(folder, repairs).status())) return false;
  RequireOk(db::ReadChecksummedFile(folder + "/LEDGER").status());  // It has been written again.
  return true;
}

bool RunRecords(std::string_view input) {
  constexpr std::array<bool (*)(std::string_view), kFormats> kRuns = {
      RunRouter, RunCatalog,  RunManifest, RunLog,          RunRows,           RunResults,
      RunEtcd,   RunIdentity, RunLedger,   RunOutOfService, RunCatalogVersion, RunPackedResults};
  const unsigned format = TakeByte(input) % kFormats;
  return kRuns[format](input);
}

// Less its checksum.
std::string SeedRouter(Metric metric) {
  const std::vector<float> rows = test::MakeVectors(kRecordSpace, 4, 1);
  const coordinator::RouterModel model{.metric = metric,
                                       .shards = 2,
                                       .rows = 1000,
                                       .table = coordinator::CentroidTable::Quantise(
                                           kRecordSpace.dimension, std::span(rows).first(4), rows),
                                       .owners = {0, 1, 1, 0}};
  const std::string bytes =
      CentroidRouter(std::make_shared<coordinator::RouterModel>(model)).Encode();
  return bytes.substr(0, bytes.size() - sizeof(std::uint64_t));
}

std::string SeedCatalog(bool with_router) {
  using namespace coordinator;
  const Shard shard{.replicas = {{.node_id = 1}, {.node_id = 2, .in_sync = false, .replaces = 1}}};
  CatalogEdit edit(Environment::System());
  edit.PutHistory({.ends = {{5, 5}}, .recovered_in_term = 5});
  edit.PutCollection({.name = "c",
                      .id = 3,
                      .space = kRecordSpace,
                      .provisional = !with_router,
                      .shards = {shard, shard},
                      .router_id = with_router ? 9 : 0});
  edit.PutAlias("a", "c");
  edit.PutJob({.id = 7,
               .kind = with_router ? JobKind::kReshard : JobKind::kImport,
               .collection = "c",
               .generation = 4});
  edit.PutNode(1, {.address = "node:1"});
  edit.PutDeletions(4, {{1, {{.collection_id = 3, .generation = 4, .shard = 0}}}});
  db::Changes records = edit.changes();
  records.push_back(db::Change::Put(RecordKey(RecordKind::kCluster),
                                    Encode(ClusterRecord{5, 6, 7, kFeatureLevels.newest, 8})));
  if (with_router) {
    records.push_back(
        db::Change::Put(RecordKey(RecordKind::kRouter, 9) + db::RecordWriter().U32(0).Take(),
                        SeedRouter(Metric::kL2)));
  }
  return PutPairs(records);
}

std::vector<std::string> RecordSeeds() {
  db::Changes logged;
  store::LogEntry entry{
      .mutations = {{{"key", "12345678", "{}"}}, store::Mutation::Deletion("gone")},
      .migration_number = 1,
      .migrated = {0},
      .epoch = 4};
  store::WriteLog(ScratchDatabase(), {}, {kRecordSpace}).Append(entry, logged);
  const std::string zero = db::RecordWriter().U32(0).Take();
  MergedResults results(2, 3);
  results.Add(0, {.hits = {{1, 0.5F}, {2, 0.75F}}});
  results.Add(1, {.hits = {{0, -1}}, .estimated = true, .details = {{"key", "{}"}}});

  std::vector<std::string> seeds;
  const auto add = [&](Format format, const std::string& bytes) {
    seeds.push_back(static_cast<char>(format) + bytes);
  };
  add(kRouter, SeedRouter(Metric::kCosine));
  add(kRouter, SeedRouter(Metric::kInnerProduct));
  add(kCatalog, PutPairs(test::FirstReleaseCatalog()));
  add(kCatalog, SeedCatalog(false));
  add(kCatalog, SeedCatalog(true));
  add(kManifest,
      Encode(store::Manifest{
          .schema = {kRecordSpace}, .flushed = {1, 2, 3}, .segments = {{1, 2, true, 3, true}}}));
  for (const db::Change& change : logged) add(kLog, change.value);
  add(kRows, PutPairs({db::Change::Put("rkey", zero + "{}"),
                       db::Change::Put("l" + zero, std::string(sizeof(RowSet::Chunk), 'U'))}));
  add(kIdentity, Put(store::Identity{1, 2, 3}).value);
  add(kOutOfService, Encode(store::OutOfService{.cause = "rot"}));
  add(kCatalogVersion, Encode(store::CatalogVersion{2, 9}));
  // The node's records as release 0.1.0 wrote them.
  const auto v1 = [] { return db::RecordWriter().U8(1); };
  add(kManifest, v1().VectorSpace(kRecordSpace)
                     .U8(1)
                     .U64(9)
                     .I64(5)
                     .F64(0.5)
                     .U64(0)
                     .U32(1)
                     .I64(1)
                     .U64(2)
                     .U8(1)
                     .I64(3)
                     .Take());
  add(kLog, v1().I64(1)
                .I64(2)
                .U32(1)
                .Text("12345678")
                .Text("{}")
                .Text("key")
                .I64(1)
                .U32(1)
                .U32(0)
                .Take());
  add(kLog, v1().I64(1).U32(1).Text("key").Take());
  add(kIdentity, v1().I64(1).I64(2).I64(3).Take());
  add(kOutOfService, v1().U8(1).Text("rot").Take());
  add(kLedger, db::RecordWriter().U8(1).U32(1).Text("000004.log").U64(5).U64(6).Take());
  add(kResults, results.Pack());
  std::vector<api::QueryResult> answers(2);
  answers[0].shards_searched = {0, 3};
  answers[0].hits.resize(2);
  add(kPackedResults, PackResults(answers));
  answers[0].hits[0].id.__set_text("key");
  answers[0].hits[1].__set_payload("{}");
  add(kPackedResults, PackResults(answers));
  add(kEtcd, R"({"header": {"revision": "7"}, "more": true, "kvs": [{"key": "YQ==",
                 "value": "YWJj", "create_revision": "2", "mod_revision": "3", "lease": "4"}]})");
  add(kEtcd, R"({"result": {"header": {"error": {"grpc_code": 5, "message": "too large"}},
                 "ID": "1", "TTL": "4", "succeeded": true}})");
  return seeds;
}

}  // namespace

const Target targets::records = {RunRecords, RecordSeeds};

}  // namespace gorgeous::fuzz
