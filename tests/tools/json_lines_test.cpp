#include "tools/readers/json_lines.h"

#include <gmock/gmock.h>

#include <fstream>
#include <random>

#include "tests/support/status_matchers.h"
#include "tests/support/temp_dir.h"
#include "tools/readers/vector_reader.h"

namespace gorgeous::readers {
namespace {

using test::Fails;
using test::Must;
using testing::ElementsAre;

class JsonLinesTest : public testing::Test {
 protected:
  std::string Save(const std::string& text, const std::string& name = "points.jsonl") const {
    std::string path = folder_.path() + "/" + name;
    std::ofstream(path, std::ios::binary) << text;
    return path;
  }

  Result<VectorBatch> ReadAll(const std::string& text) const {
    ASSIGN_OR_RETURN(const auto reader, OpenVectors(Save(text)));
    return reader->Read(100);
  }

 private:
  test::TempDir folder_;
};

TEST(PointLine, KeepsIdsAndPayloadsAsWritten) {
  const PointLine point = Must(ParsePointLine(
      R"( {"payload": {"n": 123456789012345678901234567890, "s": "} \" {"}, "id": -9007199254740993} )"));
  EXPECT_EQ(point.id, "-9007199254740993");
  EXPECT_EQ(point.payload, R"({"n":123456789012345678901234567890,"s":"} \" {"})");
  EXPECT_TRUE(point.vector.empty());
  EXPECT_EQ(Must(ParsePointLine(R"({"id": "007"})")).id, "007");
  EXPECT_EQ(Must(ParsePointLine(R"({"id": "\u00e9\ud83d\ude00\n"})")).id, "é😀\n");
  EXPECT_EQ(Must(ParsePointLine(R"({"id": 7.0})")).id, "7");
  EXPECT_EQ(Must(ParsePointLine(R"({"payload": null})")).payload, "");
  EXPECT_EQ(Must(ParsePointLine(R"({"vector": null, "id": null})")).payload, std::nullopt);
}

TEST(PointLine, RoundsFloatsOnce) {
  // By way of a double, the first would become 1.
  EXPECT_THAT(Must(ParsePointLine(R"({"vector":[1.00000005960464477540,1e-45,1E-60,-2]})")).vector,
              ElementsAre(1.0000001F, 1e-45F, 0, -2));
}

TEST(PointLine, NamesThePlaceOfAFault) {
  const std::vector<std::pair<std::string, std::string>> cases = {
      {R"({"id": "é", "vector": [1, x]})", "character 27: expected a number"},
      {R"({"vector": [1, 2)", "write each point on one line"},
      {R"({"vector": []})", "expected a number"},
      {R"({"vector": [1e39]})", "past the limit"},
      {R"({"vector": "[1, 2]"})", "square brackets"},
      {R"({"id": 1.5})", "expected an id"},
      {R"({"id": 9007199254740993.0})", "expected an id"},
      {R"({"id": 1, "id": 2})", "comes twice"},
      {R"({"id": "a\q"})", "bad escape"},
      {"{\"id\": \"\xE9\"}", "not UTF-8"},
      {R"({"title": "x"})", R"(unknown key "title")"},
      {R"({"payload": [1]})", "expected a JSON object"},
      {R"({"payload": {"a": }})", "its payload"},
      {R"({"id": 1} {"id": 2})", "more follows"},
      {R"([{"id": 1}])", "a JSON array"},
      {R"({'id': 1})", "double quotes"}};
  for (const auto& [line, cause] : cases) {
    EXPECT_TRUE(Fails(ParsePointLine(line), Code::kInvalidArgument, cause)) << line;
  }
}

TEST(PointLine, RefusesEveryCutLineAndSurvivesChangedOnes) {
  const std::string line =
      R"({"id": "a\"b", "vector": [1.5, -2e3], "payload": {"a": [{"b": "\\"}]}})";
  std::mt19937 random(1);
  for (std::size_t size = 0; size < line.size(); ++size) {
    EXPECT_FALSE(ParsePointLine(line.substr(0, size)).ok()) << size;
    std::string changed = line;
    for (int i = 0; i < 50; ++i) {
      changed[size] = static_cast<char>(random());
      EXPECT_NE(ParsePointLine(changed).status().code(), Code::kInternal);
    }
  }
}

TEST_F(JsonLinesTest, PassesOverMarksCarriageReturnsAndBlankLines) {
  const VectorBatch batch = Must(ReadAll(
      "\xEF\xBB\xBF\r\n{\"id\": 5, \"vector\": [1]}\r\n \t\r\n\n"
      "\xEF\xBB\xBF{\"id\": 6, \"vector\": [2], \"payload\": {}}\n{\"id\": 7, \"vector\": [3]}"));
  EXPECT_THAT(batch.ids, ElementsAre("5", "6", "7"));
  EXPECT_THAT(batch.payloads, ElementsAre("", "{}", ""));
  EXPECT_THAT(batch.lines, ElementsAre(2, 5, 6));
}

TEST_F(JsonLinesTest, IsKnownByItsContents) {
  const auto reader = Must(OpenVectors(Save(R"( {"id": "a", "vector": [1, 2]})", "points")));
  EXPECT_EQ(reader->info().dimension, 2);
  EXPECT_EQ(reader->info().ids, FileIds::kText);
}

TEST_F(JsonLinesTest, RefusesLinesThatDifferFromTheFirst) {
  const std::string first = "{\"vector\": [1]}\n";
  EXPECT_TRUE(Fails(ReadAll(first + R"({"vector": [1, 2]})"), Code::kInvalidArgument,
                    "points.jsonl: line 2: the vector has dimension 2, but line 1 has 1"));
  EXPECT_TRUE(Fails(ReadAll(first + R"({"id": 0, "vector": [1]})"), Code::kInvalidArgument,
                    "every point an id, or none"));
  EXPECT_TRUE(Fails(ReadAll(first + "{}"), Code::kInvalidArgument, "no \"vector\""));
  EXPECT_TRUE(Fails(ReadAll(std::string("\xFF\xFE{\0", 4)), Code::kInvalidArgument, "UTF-16"));
}

TEST_F(JsonLinesTest, TakesALineUpToTheLimit) {
  std::string line = R"({"vector": [1]})";
  line.resize(kMaxLineBytes, ' ');
  EXPECT_EQ(Must(ReadAll(line + "\n" + line)).rows, 2);
  EXPECT_TRUE(Fails(ReadAll(line + "\n " + line), Code::kLimitExceeded,
                    "line 2 is longer than the limit of 4 MiB"));
}

}  // namespace
}  // namespace gorgeous::readers
