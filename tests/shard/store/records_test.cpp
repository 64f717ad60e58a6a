// The bytes of a node's records, in the format of release 0.1.0 and in the tagged one.

#include "shard/store/records.h"

#include "tests/support/status_matchers.h"

namespace gorgeous::test {
namespace {

using namespace std::string_literals;
using Loss = store::OutOfService::Loss;

// One record in both formats. The bytes are literal, since data folders hold them.
struct RecordSample {
  std::string name;
  std::string positional;
  std::string tagged;
  // Decodes a record and encodes it again.
  Result<std::string> (*recode)(std::string_view);
};

void PrintTo(const RecordSample& sample, std::ostream* out) { *out << sample.name; }

template <auto kDecode>
Result<std::string> Recode(std::string_view value) {
  ASSIGN_OR_RETURN(auto record, kDecode(value));
  return Encode(record);
}

Result<store::LogEntry> DecodeThirdEntry(std::string_view value) {
  return store::DecodeLogEntry(value, 3, 4);
}

// In a tagged record, a field starts with a byte of the step in its number and its type, an integer
// is doubled, and a 0 ends a struct.
const RecordSample kIdentitySample{
    "Identity",
    "\x01\x80\0\0\0\0\0\0\x05\x80\0\0\0\0\0\0\x06\x80\0\0\0\0\0\0\x07"s,  // Node, cluster, term.
    "\x02\x16\x0a\x16\x0c\x16\x0e\x15\x04\0"s,                            // Then level 2.
    Recode<store::DecodeIdentity>};

const RecordSample kManifestSample{
    "Manifest",
    "\x01\0\0\0\x08\x01\x03\x02"                  // Version, space and id type.
    "\0\0\0\0\0\0\0\x09\x80\0\0\0\0\0\0\x05"      // Flushed up to write 9, of stamp 5.
    "\x3f\xe0\0\0\0\0\0\0\0\0\0\0\0\0\0\0"        // Half its size as memory,
    "\0\0\0\x01"                                  // and one segment:
    "\x80\0\0\0\0\0\0\x06\0\0\0\0\0\0\0\x07\x01"  // number 6, of 7 rows, with payloads,
    "\x80\0\0\0\0\0\0\x04"s,                      // built as number 4.
    "\x02\x15\x10\x13\x01\x13\x03\x13\x02\x16\x12\x16\x0a\x17\0\0\0\0\0\0\xe0\x3f\x16\0"
    "\x19\x1c\x16\x0c\x16\x0e\x11\x16\x08\0\0"s,
    Recode<store::DecodeManifest>};

const RecordSample kEntrySample{
    "LogEntry",
    "\x01\x80\0\0\0\0\0\0\x01\x80\0\0\0\0\0\0\x03"  // Version, the last stamp and its own.
    "\0\0\0\x02"                                    // Two points:
    "\0\0\0\x04vvvv\0\0\0\x02{}\0\0\0\x01k"         // one with a vector and a payload,
    "\0\0\0\0\0\0\0\0\0\0\0\x04gone"                // and one deleted.
    "\x80\0\0\0\0\0\0\x04\0\0\0\x01\0\0\0\0"s,      // Migration 4, of the first.
    "\x02\x16\x02\x16\x06\x19\x2c\x18\x01k\x18\x04vvvv\x18\x02{}\x13\x01\0"
    "\x18\x04gone\x18\0\x18\0\x13\x02\0\x16\x08\x19\x15\0\0"s,
    Recode<DecodeThirdEntry>};

const RecordSample kIntentsSample{
    "MigrationIntents", "\x01\x80\0\0\0\0\0\0\x04\0\0\0\x01\0\0\0\x01k"s,
    "\x02\x16\x08\x19\x18\x01k\0"s, Recode<store::DecodeMigrationIntents>};

const RecordSample kOutOfServiceSample{"OutOfService", "\x01\x01\0\0\0\x03rot"s,
                                       "\x02\x13\x01\x18\x03rot\0"s,
                                       Recode<store::DecodeOutOfService>};

class RecordFormatTest : public testing::TestWithParam<RecordSample> {};

INSTANTIATE_TEST_SUITE_P(Node, RecordFormatTest,
                         testing::Values(kIdentitySample, kManifestSample, kEntrySample,
                                         kIntentsSample, kOutOfServiceSample),
                         testing::PrintToStringParamName());

TEST_P(RecordFormatTest, BothFormatsAreWrittenBackAsTheTaggedOne) {
  const RecordSample& sample = GetParam();
  EXPECT_EQ(Must(sample.recode(sample.positional)), sample.tagged);
  EXPECT_EQ(Must(sample.recode(sample.tagged)), sample.tagged);
}

TEST_P(RecordFormatTest, AnUnknownFieldIsSkipped) {
  const RecordSample& sample = GetParam();
  std::string extended = sample.tagged;
  extended.insert(extended.size() - 1, "\x08\x64\x03new");  // Field 50 is a string.
  EXPECT_EQ(Must(sample.recode(extended)), sample.tagged);
}

TEST_P(RecordFormatTest, AShorterOrLongerRecordIsCorrupt) {
  const RecordSample& sample = GetParam();
  for (const std::string& whole : {sample.positional, sample.tagged}) {
    for (std::size_t size = 0; size < whole.size(); ++size) {
      EXPECT_TRUE(Fails(sample.recode(whole.substr(0, size)), Code::kCorruption, "damaged"))
          << size;
    }
    EXPECT_TRUE(Fails(sample.recode(whole + '\0'), Code::kCorruption, "damaged"));
  }
}

TEST_P(RecordFormatTest, ARecordWithoutItsFieldsIsCorrupt) {
  EXPECT_TRUE(Fails(GetParam().recode("\x02\0"s), Code::kCorruption, "lacks a field"));
}

TEST_P(RecordFormatTest, ALaterVersionIsRefusedButIsNoDamage) {
  const RecordSample& sample = GetParam();
  EXPECT_TRUE(Fails(sample.recode("\x03" + sample.tagged.substr(1)), Code::kFailedPrecondition,
                    "format version 3"));
}

TEST(NodeRecordsTest, ThoseOfTheFirstReleaseDecodeToTheirValues) {
  EXPECT_EQ(Must(store::DecodeIdentity(kIdentitySample.positional)), (store::Identity{5, 6, 7, 1}));

  const store::Manifest manifest = Must(store::DecodeManifest(kManifestSample.positional));
  EXPECT_EQ(manifest.schema,
            (store::Schema{{8, ElementType::kFloat32, Metric::kCosine}, IdType::kString}));
  EXPECT_EQ(manifest.flushed, (store::Position{9, 5}));
  EXPECT_EQ(manifest.budget, MemoryBudget{.share = 0.5});
  ASSERT_EQ(manifest.segments.size(), 1);
  const store::SegmentEntry& segment = manifest.segments[0];
  EXPECT_EQ(std::tuple(segment.id, segment.rows, segment.has_payloads, segment.origin),
            std::tuple(6, 7, true, 4));

  store::LogEntry entry = Must(DecodeThirdEntry(kEntrySample.positional));
  Encode(entry);  // It must give back the strings that it borrows.
  EXPECT_EQ(entry.previous, (store::Position{2, 1}));
  EXPECT_EQ(entry.position(), (store::Position{3, 3}));
  ASSERT_EQ(entry.mutations.size(), 2);
  const auto fields = [](const store::Point& point) {
    return std::vector{point.key, point.vector, point.payload};
  };
  EXPECT_EQ(fields(entry.mutations[0].point), fields({"k", "vvvv", "{}"}));
  EXPECT_EQ(entry.mutations[0].operation, store::Operation::kPut);
  EXPECT_EQ(fields(entry.mutations[1].point), fields({"gone", "", ""}));
  EXPECT_EQ(entry.mutations[1].operation, store::Operation::kDelete);
  EXPECT_EQ(entry.migration_number, 4);
  EXPECT_EQ(entry.migrated, std::vector<std::uint32_t>{0});

  const auto intents = Must(store::DecodeMigrationIntents(kIntentsSample.positional));
  EXPECT_EQ(intents.number, 4);
  EXPECT_EQ(intents.keys, std::vector{"k"s});

  const auto out_of_service = Must(store::DecodeOutOfService(kOutOfServiceSample.positional));
  EXPECT_EQ(out_of_service.loss, Loss::kLastWrites);
  EXPECT_EQ(out_of_service.cause, "rot");
}

TEST(NodeRecordsTest, AnOperationOfALaterReleaseIsRefusedButIsNoDamage) {
  store::LogEntry entry{.mutations = {{{"k", "vvvv"}, store::Operation{3}}}};
  EXPECT_TRUE(Fails(DecodeThirdEntry(Encode(entry)), Code::kFailedPrecondition, "operation 3"));
}

TEST(NodeRecordsTest, FieldsThatHoldNonsenseAreCorrupt) {
  const auto decode = [](const store::Schema& schema) {
    return store::DecodeManifest(Encode(store::Manifest{.schema = schema}));
  };
  EXPECT_TRUE(Fails(decode({{0}}), Code::kCorruption, "dimension"));
  EXPECT_TRUE(Fails(decode({{1, ElementType{9}}}), Code::kCorruption, "damaged"));
  EXPECT_TRUE(Fails(decode({{1, ElementType::kInt8, Metric{9}}}), Code::kCorruption, "damaged"));
  EXPECT_TRUE(Fails(decode({{1}, IdType{9}}), Code::kCorruption, "unknown id type"));

  store::LogEntry entry{.mutations = {{{"k", "vvvv"}}}, .migration_number = 1, .migrated = {1}};
  EXPECT_TRUE(Fails(DecodeThirdEntry(Encode(entry)), Code::kCorruption, "none of its points"));
  entry = {.mutations = {{{"k", "vvv"}}}};
  EXPECT_TRUE(Fails(DecodeThirdEntry(Encode(entry)), Code::kCorruption, "another size"));
  // A point without its vector must not pass for a deletion.
  EXPECT_TRUE(Fails(DecodeThirdEntry("\x02\x16\0\x16\0\x19\x1c\x18\x01k\0\x16\0\x19\x05\0"s),
                    Code::kCorruption, "lacks a field"));

  EXPECT_TRUE(Fails(store::DecodeIdentity("\x02\x16\x0a\x16\x0c\x16\x0e\x15\x02\0"s),
                    Code::kCorruption, "feature level"));
  EXPECT_EQ(Must(store::DecodeOutOfService("\x02\x13\x09\x18\0\0"s)).loss, Loss::kRecords);
}

}  // namespace
}  // namespace gorgeous::test
