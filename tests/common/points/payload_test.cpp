#include "common/points/payload.h"

#include <gtest/gtest.h>

#include "common/points/point_key.h"
#include "tests/support/status_matchers.h"

namespace gorgeous {
namespace {

using namespace std::string_literals;
using test::Fails;
using test::IsOk;
using test::Must;

TEST(PointKey, NumbersSortAsTheirKeysAndComeBack) {
  std::string previous;
  for (const std::int64_t id : {INT64_MIN, -256L, -1L, 0L, 1L, 255L, 256L, INT64_MAX}) {
    const std::string key = KeyOfNumber(id);
    EXPECT_LT(previous, key);
    EXPECT_EQ(NumberOfKey(key), id);
    EXPECT_EQ(DescribeKey(IdType::kInt64, key), std::to_string(id));
    previous = key;
  }
}

TEST(PointKey, AnyUtf8WithinTheLimitIsAnId) {
  for (const std::string& id : {""s, "a\0b"s, "é€😀\U0010FFFF"s, std::string(kMaxIdBytes, 'x')}) {
    EXPECT_TRUE(IsOk(CheckTextId(id)));
  }
  EXPECT_TRUE(Fails(CheckTextId(std::string(kMaxIdBytes + 1, 'x')), Code::kLimitExceeded,
                    "its id has 1025 bytes"));
  for (const char* bad : {"\x80", "\xC3", "\xC3(", "\xC0\xAF", "\xE0\x9F\xBF", "\xED\xA0\x80",
                          "\xF0\x8F\xBF\xBF", "\xF4\x90\x80\x80", "\xF8\x90\x80\x80"}) {
    EXPECT_TRUE(
        Fails(CheckTextId("ab"s + bad), Code::kInvalidArgument, "its id is not UTF-8 at byte 3"));
  }
}

TEST(PointKey, TextIsEscapedAndCutBetweenCharacters) {
  EXPECT_EQ(DescribeKey(IdType::kString, "é\"\\\n\x1b\xff"), R"("é\"\\\n\u001b\xff")");
  const std::string start = std::string(63, 'x') + "€";
  EXPECT_EQ(DescribeKey(IdType::kString, start + "tail"), '"' + start + "\"...");
}

TEST(Payload, LosesOnlyTheBlanksBetweenTokens) {
  EXPECT_EQ(Must(CompactPayload("")), "");
  EXPECT_EQ(Must(CompactPayload(" {\r\n\t} ")), "{}");
  EXPECT_EQ(Must(CompactPayload(R"({ "z z": "a \" b\\", "a": [1.50, 1E+2, { "a" : "\u00e9" }],
                                     "n": 123456789012345678901234567890 })")),
            R"({"z z":"a \" b\\","a":[1.50,1E+2,{"a":"\u00e9"}],)"
            R"("n":123456789012345678901234567890})");
}

TEST(Payload, RefusesAllButOneStrictObject) {
  const std::pair<std::string, std::string> cases[] = {
      {" ", "is not a JSON object"},
      {"null", "is not a JSON object"},
      {"[{}]", "is not a JSON object"},
      {R"({"a":1)", "is not valid JSON: it ends too soon"},
      {R"({"a":1,})", "is not valid JSON at byte 8"},
      {R"({"a":NaN})", "is not valid JSON at byte 6"},
      {R"({"a":01})", "is not valid JSON"},
      {R"({"a":"\ud800"})", "is not valid JSON"},
      {"{\"a\":\"\n\"}", "is not valid JSON at byte 7"},
      {"{/**/}", "is not valid JSON at byte 2"},
      {"{} {}", "is not valid JSON at byte 4"},
      {"{}\0junk"s, "is not valid JSON at byte 3"},
      {"\xEF\xBB\xBF{}", "starts with a byte-order mark"},
      {"{\"a\":\"\xFF\"}", "is not UTF-8 at byte 7"},
      {R"({"a":-1e999})", "has a number too large for a double"},
      {R"({"a":1,"b":{"c":1},"\u0061":2})", R"(has the key "a" twice)"},
      {R"({"a":[{"b":1,"b":1}]})", R"(has the key "b" twice)"},
  };
  for (const auto& [json, message] : cases) {
    EXPECT_TRUE(Fails(CompactPayload(json), Code::kInvalidArgument, "its payload " + message))
        << json;
  }
}

TEST(Payload, SizeAndDepthHaveLimits) {
  const auto sized = [](std::size_t bytes) {
    return R"({"a":")" + std::string(bytes - 8, 'x') + "\"}";
  };
  EXPECT_TRUE(IsOk(CompactPayload(sized(kMaxPayloadBytes))));
  EXPECT_TRUE(Fails(CompactPayload(sized(kMaxPayloadBytes + 1)), Code::kLimitExceeded,
                    "its payload has 65537 bytes"));

  const auto nested = [](std::size_t depth) {
    return R"({"a":)" + std::string(depth - 1, '[') + std::string(depth - 1, ']') + "}";
  };
  EXPECT_TRUE(IsOk(CompactPayload(nested(kMaxPayloadDepth))));
  for (const std::size_t depth : {kMaxPayloadDepth + 1, std::size_t{30000}}) {
    EXPECT_TRUE(Fails(CompactPayload(nested(depth)), Code::kLimitExceeded, "more than 32 deep"));
  }
}

}  // namespace
}  // namespace gorgeous
