#include <gtest/gtest.h>

#include <limits>

#include "common/base/json_object.h"
#include "tools/output/table.h"
#include "tools/output/text.h"

namespace gorgeous::output {
namespace {

TEST(Text, EscapesControlCharactersAndKeepsOtherUnicode) {
  EXPECT_EQ(Printable("a\x1b[2J\n\x7f"), "a\\x1b[2J\\x0a\\x7f");
  EXPECT_EQ(Printable("\u009b31m"), "\\x9b31m");
  EXPECT_EQ(Printable("±5 €"), "±5 €");
}

TEST(Text, GroupsDigits) {
  EXPECT_EQ(Grouped(999), "999");
  EXPECT_EQ(Grouped(1234567), "1,234,567");
  EXPECT_EQ(Grouped(-123456), "-123,456");
  EXPECT_EQ(Counted(1, "row"), "1 row");
  EXPECT_EQ(Counted(1000, "row"), "1,000 rows");
}

TEST(Table, AlignsColumnsAndKeepsCellsOnTheirLine) {
  Table table({">N", "NAME"});
  table.Add({"100", "a\nb"});
  table.Add({"2", ""});
  EXPECT_EQ(table.ToString(), "  N  NAME\n100  a\\x0ab\n  2");
}

TEST(Json, WritesFloatsInTheirShortestFormAndIdsExactly) {
  const JsonObject hit = JsonObject().Add("id", 9007199254740993).Add("distance", 0.12F);
  EXPECT_EQ(JsonObject().Add("hits", std::vector{hit}).Add("partial", false).ToString(),
            R"({"hits": [{"id": 9007199254740993, "distance": 0.12}], "partial": false})");
}

TEST(Json, StaysValidForAnyTextOrNumber) {
  EXPECT_EQ(JsonObject().Add("text", "\"\n\xff").ToString(), R"({"text": "\"\n\ufffd"})");
  EXPECT_EQ(JsonObject().Add("x", std::numeric_limits<double>::infinity()).ToString(),
            R"({"x": null})");
}

}  // namespace
}  // namespace gorgeous::output
