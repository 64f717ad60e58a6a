#include <gmock/gmock.h>

#include "tests/support/status_matchers.h"
#include "tests/tools/reading.h"

namespace gorgeous::readers {
namespace {

using testing::HasSubstr;

std::string WordRow(const std::string& word, std::vector<float> values) {
  return word + ' ' + std::string(reinterpret_cast<const char*>(values.data()), 4 * values.size());
}

TEST(Words, AreTheIdsInGloveAndWord2vecText) {
  const std::string rows =
      "the 0.5 1 \n, 2 3\n\" 4 5\n# 6 7\n007 8 9\nat\u00A0é 1 2\n. . . 3 4\nof 5 6\nin 7 8\n";
  const std::string expected =
      "\"the\" [0.5 1]\n\",\" [2 3]\n\"\"\" [4 5]\n\"#\" [6 7]\n\"007\" [8 9]\n"
      "\"at\u00A0é\" [1 2]\n\". . .\" [3 4]\n\"of\" [5 6]\n\"in\" [7 8]\n";
  for (const std::string& text : {rows, "9 2\n" + rows}) {
    for (const auto& [way, name, bytes] : test::WaysOfSaving("txt", text)) {
      EXPECT_EQ(test::ReadPoints({name, bytes}).points, expected) << way;
    }
  }
  EXPECT_EQ(test::ReadPoints({"a.emb", "2 2\n7 0.5 1\n3 2 3\n"}).points, "7 [0.5 1]\n3 [2 3]\n");
  EXPECT_EQ(test::ReadPoints({"a", "the 1 2\n", {.id_column = "none"}}).points,
            "[1 2] {\"word\":\"the\"}\n");
}

TEST(Words, MayStartWithATokenInBracketsOrWithZeros) {
  EXPECT_EQ(test::ReadPoints({"a", "[CLS] 0.3 0.4\n"}).points, "\"[CLS]\" [0.3 0.4]\n");
  EXPECT_EQ(test::ReadPoints({"a", "[PAD] 0 0\n# 0.5 1\n"}).points,
            "\"[PAD]\" [0 0]\n\"#\" [0.5 1]\n");
}

TEST(Words, NeverIgnoreColumnFlags) {
  const std::string row = "a 5 0.3 0.4\n";
  const ReadOptions options{.vector_columns = "3:4"};
  EXPECT_EQ(test::ReadPoints({"a", row, options}).points, "\"a\" [0.3 0.4] {\"column_2\":5}\n");
  const std::vector<std::pair<std::string, std::string>> files = {
      {"a.glove", row},
      {"a", "1 3\n" + row},
      {"a.bin", "1 1\n" + WordRow("a", {0})},
      {"a.fvecs", std::string("\1\0\0\0\0\0\0\0", 8)}};
  for (const auto& [name, bytes] : files) {
    EXPECT_THAT(test::ReadPoints({name, bytes, options}).points,
                HasSubstr("--vector-columns chooses among"));
  }
}

TEST(Words, RefuseALineOfAnotherLengthAndWarnOfAnotherCount) {
  const std::string rows = "a 1 2\nb 3 4\nc 5 6\n";
  EXPECT_THAT(test::ReadPoints({"a", rows + "d 7\n"}).points, HasSubstr("line 4: expected a word"));
  EXPECT_THAT(test::ReadPoints({"a", rows + "d 0.7 8 9\n"}).points, HasSubstr("but found more"));
  EXPECT_THAT(test::ReadPoints({"a", "999 2\n" + rows}).notes.warnings,
              testing::ElementsAre(HasSubstr("gives 999 words, but it holds 3")));
}

TEST(Words, AreReadFromBinaryWord2vecWithOrWithoutLineFeeds) {
  for (const std::string end : {"", "\n"}) {
    const std::string bytes =
        fmt::format("2 2\n{1}{0}{2}{0}", end, WordRow("</s>", {0.1, -1}), WordRow("é", {2, 3}));
    for (const std::string& saved : {bytes, test::Gzip(bytes)}) {
      EXPECT_EQ(test::ReadPoints({"a.bin", saved, {}, true}).points,
                "\"</s>\" [0.1 -1]\n\"é\" [2 3]\n");
    }
    EXPECT_THAT(test::ReadPoints({"a.bin", bytes.substr(0, bytes.size() - 2)}).points,
                HasSubstr("row 1: the file is truncated"));
    EXPECT_THAT(test::ReadPoints({"a.bin", bytes + "more"}).points, HasSubstr("is longer than"));
  }
  const std::string endless = "2 1\n" + WordRow("a", {0}) + std::string(2000, 'x');
  EXPECT_TRUE(
      test::Fails(test::ReadPoints({"a.bin", endless}).status, Code::kLimitExceeded, "1024"));
}

}  // namespace
}  // namespace gorgeous::readers
