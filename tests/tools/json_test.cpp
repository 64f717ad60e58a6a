#include <gmock/gmock.h>

#include <random>

#include "tests/support/status_matchers.h"
#include "tests/tools/reading.h"

namespace gorgeous::readers {
namespace {

using test::Fails;
using test::Must;

std::string JsonPoints(const std::string& text, Content content = Content::kChanges,
                       const ReadOptions& options = {}) {
  return test::ReadPoints({"points.jsonl", text, options}, content).points;
}

Result<VectorBatch> JsonBatch(const std::string& text) {
  ASSIGN_OR_RETURN(Input input, test::OpenInMemory({"points.jsonl", text}, Content::kPoints));
  ASSIGN_OR_RETURN(const auto reader, std::move(input).Vectors());
  return reader->Read(100);
}

TEST(Json, GivesTheSamePointsHoweverItIsSaved) {
  const std::string first =
      R"({"id": 9007199254740993, "vector": [0.5, -2], "payload": {"zip": "007", "t": "é"}})";
  const std::string second = R"({"id": 2, "vector": [1, 3]})";
  const std::vector<std::string> spellings = {
      first + "\n" + second + "\n",
      first + "\n\n \n\uFEFF" + second,
      "[" + first + "," + second + "]",
      "[" + first + "]\n[]\n[" + second + "]\n",
      R"([{"id":9007199254740993,"zip":"007","t":"é","embedding":[0.5,-2.0]},{"id":2.0,"embedding":[1,3]}])",
      R"({"id":9007199254740993,"v1":-2,"v0":0.5,"zip":"007","t":"é"} {"v0":1,"v1":3,"id":2,"t":NaN})",
      R"([{"id":9007199254740993,"zip":"007","t":"é","e":"[0.5, -2]"},{"id":2,"e":["1","3"]}])",
      R"([
    {
        "Id":  9007199254740993,
        "Vector":  [
                       0.5,
                       -2
                   ],
        "Payload":  {
                        "zip":  "007",
                        "t":  "é"
                    }
    },
    { "Id":  2, "Vector":  "1 3", "Payload":  null }
]
)"};
  for (const std::string& text : spellings) {
    for (const std::string extension : {"json", "jsonl"}) {
      for (const auto& [way, name, bytes] : test::WaysOfSaving(extension, text)) {
        ASSERT_EQ(test::ReadPoints({name, bytes}).points,
                  "9007199254740993 [0.5 -2] {\"zip\":\"007\",\"t\":\"é\"}\n2 [1 3]\n")
            << way << " of\n"
            << text;
      }
    }
  }
}

TEST(Json, TakesBareVectors) {
  for (const std::string text :
       {"[[1, 2], [3, 4]]", "[1, 2]\n[3, 4]\n", "[\n [\n 1,\n 2\n ],\n[3,4]\n]"}) {
    EXPECT_EQ(JsonPoints(text, Content::kPoints), "[1 2]\n[3 4]\n");
  }
}

TEST(Json, OrdersKeysThatAreNumbersByValue) {
  EXPECT_EQ(JsonPoints(R"({"0": 0.5, "1": 1.5, "10": 10.5, "2": 2.5})", Content::kPoints),
            "[0.5 1.5 2.5 10.5]\n");
}

TEST(Json, TakesTheListsThatPowerShellWraps) {
  EXPECT_EQ(
      JsonPoints(R"({"Vector": {"value": [0.5, 2], "Count": 2}} {"Id": 1, "Vector": [3, 4]})"),
      "[0.5 2]\n1 [3 4]\n");
}

TEST(Json, RefusesColumnFlagsForBareVectors) {
  EXPECT_THAT(JsonPoints("[[7, 0.1, 0.2]]", Content::kPoints, {.id_column = "1"}),
              testing::HasSubstr("--id-column chooses among"));
  EXPECT_THAT(JsonPoints("[7, 0.1, 0.2]", Content::kQueries, {.vector_columns = "2:3"}),
              testing::HasSubstr("--vector-columns chooses among"));
  EXPECT_EQ(JsonPoints("[1, 2]", Content::kPoints, {.id_column = "none"}), "[1 2]\n");
}

TEST(Json, KeepsIdsAndPayloadsAsWritten) {
  EXPECT_EQ(
      JsonPoints(
          R"( {"payload": {"n": 123456789012345678901234567890, "s": "} \" {"}, "id": -9007199254740993} )"),
      R"(-9007199254740993 [] {"n":123456789012345678901234567890,"s":"} \" {"})"
      "\n");
  EXPECT_EQ(
      JsonPoints(R"({"id": "007"} {"id": "\u00e9\ud83d\ude00"} {"vector": null, "id": null})"),
      "\"007\" []\n\"é😀\" []\n[]\n");
  EXPECT_EQ(JsonPoints(R"([{"id": 1, "vector": [2]}, null, {}])", Content::kPayloads),
            "[] {\"id\":1,\"vector\":[2]}\n[]\n[] {}\n");
}

TEST(Json, RoundsFloatsOnce) {
  // If it were rounded to a double first, the first value would become 1.
  EXPECT_EQ(JsonPoints(R"({"vector":[1.00000005960464477540,1e-45,1E-60,-2]})"),
            "[1.0000001 1e-45 0 -2]\n");
}

TEST(Json, FollowsTheColumnFlags) {
  const std::string text =
      R"({"key": 1, "a": [1, 2], "b": [3, 4], "n": 5} {"key": 2, "b": [5, 6], "late": 7})";
  EXPECT_THAT(JsonPoints(text), testing::HasSubstr("--vector-columns"));
  EXPECT_EQ(JsonPoints(text, Content::kPoints,
                       {.id_column = "key",
                        .vector_columns = "b",
                        .payload_columns = "n,late",
                        .text_columns = "n"}),
            "1 [3 4] {\"n\":\"5\"}\n2 [5 6] {\"late\":7}\n");
  EXPECT_EQ(JsonPoints(R"({"id": 1, "year": 1815})", Content::kChanges, {.vector_columns = "none"}),
            "1 [] {\"year\":1815}\n");
}

TEST(Json, NamesThePlaceOfAFault) {
  const std::vector<std::pair<std::string, std::string>> cases = {
      {R"({"id": "é", "vector": [1, x]})", "line 1: character 27: expected a number"},
      {"[{\"vector\": [1]},\n {\"vector\":\n   [null]}]", "line 3: character 5: expected a number"},
      {R"({"vector": [1, 2)", "never closed"},
      {"{\"vector\": [1]\n{\"vector\": [2]}", "line 1: character 15: expected ',' or '}'"},
      {R"({"vector": []})", "expected a number"},
      {R"({"vector": [1e39]})", "past the limit"},
      {R"({"id": 1.5})", "expected an id"},
      {R"({"id": 9007199254740993.0})", "expected an id"},
      {R"({"id": 1, "id": 2})", "comes twice"},
      {R"({"id": "a\q"})", "bad escape"},
      {R"({"id": 1, "title": "x"})", "--vector-columns none"},
      {R"({"id": 1, "vector": [1]} {"id": 2, "vectr": [1]})", R"(the point has no "vector")"},
      {R"({"v0": 1, "v1": 2} {"v0": 1, "v1": 2, "v2": 3})", R"(the first vector has no "v2")"},
      {R"({"payload": [1]})", "expected a JSON object"},
      {R"({"payload": {"a": }})", "its payload"},
      {R"({"vector": [1], "a": 1, "payload": {"a": 2}})", "its payload"},
      {R"([{"id": 1} {"id": 2}])", "expected ',' or ']'"},
      {R"({'id': 1})", "double quotes"},
      {R"({"id": {"0": 1}, "vector": {"0": [1, 2]}})", R"(orient="records")"},
      {R"({"columns": ["a", "b"], "index": [0, 1], "data": [[1, 2], [3, 4]]})", "many points"},
      {R"({"ids": ["a", "b"], "embeddings": [[1, 2], [3, 4]]})", "many points"},
      {R"({"embeddings": [[1, 2], [3, 4]]})", "many points"},
      {R"({"id": 1, "vector": {"a": 1}})", "not an object"},
      {R"([["007", 0.1, 0.2]])", "only some items of the list are in quotes"},
      {R"({"points": [{"id": 1, "vector": [1]}]})", "many points"}};
  for (const auto& [text, cause] : cases) {
    const test::Reading reading = test::ReadPoints({"a.json", text}, Content::kChanges);
    EXPECT_TRUE(Fails(reading.status, Code::kInvalidArgument, cause)) << text << reading.points;
  }
}

TEST(Json, RefusesEveryCutArray) {
  const std::string text =
      R"([{"id": "a\"b", "vector": [1.5, -2e3], "payload": {"a": [{"b": "\\"}]}}, {"id": "c", "vector": [1, 2]}])";
  EXPECT_EQ(Must(JsonBatch(text)).rows, 2);
  for (std::size_t size = 0; size < text.size(); ++size) {
    EXPECT_FALSE(JsonBatch(text.substr(0, size)).ok()) << size;
  }
}

TEST(Json, CountsLinesAndKeepsPayloadsInStep) {
  const VectorBatch batch = Must(JsonBatch(
      "\xEF\xBB\xBF\r\n{\"id\": 5, \"vector\": [1]}\r\n \t\r\n\n"
      "\xEF\xBB\xBF{\"id\": 6, \"vector\": [2], \"payload\": {}}\n{\"id\": 7, \"vector\": [3]}"));
  EXPECT_THAT(batch.ids, testing::ElementsAre("5", "6", "7"));
  EXPECT_THAT(batch.payloads, testing::ElementsAre("", "{}", ""));
  EXPECT_THAT(batch.places, testing::ElementsAre(2, 5, 6));
}

TEST(Json, RefusesPointsThatDifferFromTheFirst) {
  const std::string first = "{\"vector\": [1]}\n";
  EXPECT_TRUE(Fails(JsonBatch(first + R"({"vector": [1, 2]})"), Code::kInvalidArgument,
                    "points.jsonl: line 2: the vector has dimension 2, but line 1 has 1"));
  EXPECT_TRUE(Fails(JsonBatch("[[1], [1, 2]]"), Code::kInvalidArgument, "record 2: the vector"));
  EXPECT_TRUE(Fails(JsonBatch(first + R"({"id": 0, "vector": [1]})"), Code::kInvalidArgument,
                    "every point an id, or none"));
  EXPECT_TRUE(Fails(JsonBatch(first + "{}"), Code::kInvalidArgument, "no \"vector\""));
}

TEST(Json, TakesALineUpToTheLimit) {
  std::string line = R"({"vector": [1])";
  line.resize((4 << 20) - 1, ' ');
  EXPECT_EQ(Must(JsonBatch(line + "}\n" + line + "}")).rows, 2);
  EXPECT_TRUE(Fails(JsonBatch(line + "}\n" + line + " }"), Code::kLimitExceeded,
                    "line 2 is longer than the limit of 4 MiB"));
}

TEST(TextReaders, SurviveChangedFiles) {
  const std::vector<std::pair<std::string, std::string>> samples = {
      {"a.json", R"([{"id": "a\"b", "vector": [1.5, -2e3], "payload": {"a": [{"b": "\\"}]}}])"},
      {"a.jsonl", "{\"id\": 1, \"v0\": 1, \"v1\": \"2\", \"t\": [1]}\n[1, 2]\n"},
      {"a.csv", "Title\n,id,t,e\n0,7,\"a\"\"b\",\"[1, 2]\"\n1,8,é,[3 4]\n"},
      {"a.txt", "# x y\n0;1,5;2\n1;2,5;3\n"},
      {"a.vec", "2 2\nthe 0.5 1\n, 2 3\n"},
      {"a.bin", "1 1\nthe \x01\x02\x03\x04\n"}};
  constexpr std::string_view kBytes = "\"\n\r,;\t #[]{}:.-0e\\\xE9\xFF";
  std::mt19937 random(1);
  for (const auto& [name, sample] : samples) {
    for (int round = 0; round < 150; ++round) {
      std::string text = sample;
      for (int changes = 1 + random() % 3; changes > 0; --changes) {
        text.replace(random() % text.size(), random() % 3, random() % 3,
                     kBytes[random() % kBytes.size()]);
      }
      const Status outcome = test::RunEveryReader({name, text});
      EXPECT_NE(outcome.code(), Code::kInternal);
      EXPECT_TRUE(outcome.ok() || outcome.message().starts_with(name)) << outcome.message();
    }
  }
}

}  // namespace
}  // namespace gorgeous::readers
