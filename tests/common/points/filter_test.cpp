#include "common/points/filter.h"

#include <gtest/gtest.h>

#include "common/points/payload.h"
#include "tests/shard/segment/indexed_payloads.h"
#include "tests/support/deadlines.h"
#include "tests/support/status_matchers.h"

namespace gorgeous {
namespace {

using test::Fails;
using test::IsOk;
using test::Must;

// Asks both the filter and a field index, which must agree.
bool Passes(std::string_view json, std::string_view text, std::string_view parameters = "") {
  const std::string payload = Must(CompactPayload(json));
  const Filter filter = Must(Filter::Parse(text, parameters));
  const test::IndexedPayloads indexed({payload});
  EXPECT_EQ(Must(indexed->Match(filter)).Contains(0), filter.Matches(payload)) << text;
  return filter.Matches(payload);
}

void ExpectAnswers(std::string_view json, std::initializer_list<std::string_view> passing,
                   std::initializer_list<std::string_view> failing) {
  for (const std::string_view text : passing) EXPECT_TRUE(Passes(json, text)) << text;
  for (const std::string_view text : failing) EXPECT_FALSE(Passes(json, text)) << text;
}

std::string Repeated(std::string_view text, std::size_t times) {
  std::string all;
  while (times-- > 0) all += text;
  return all;
}

TEST(Filter, JoinsTestsWithNotThenAndThenOr) {
  ExpectAnswers(R"({"year": 2021, "lang": "fr", "draft": false})",
                {R"(year >= 2020 and (lang in ["en", "de"] or not draft == true))",
                 "year == 2021 or year == 1 and year == 2", "not not year == 2021",
                 "not year == 2021 or draft == false", "NOT(year<5 Or draft==True)", "2020 < year",
                 "2021 >= year", "'fr' == lang", "1 != year", "lang not in []"},
                {"(year == 2021 or year == 1) and year == 2", "not year == 1 and year == 2",
                 "2020 > year", "2022 <= year", "lang in []", "lang not in ['x', 'fr']"});
}

TEST(Filter, MissingFieldsAndOtherTypesPassOnlyNegations) {
  ExpectAnswers(R"({"n": 1, "s": "1", "z": null, "f": false, "o": {}, "e": []})",
                {"x != 1", "x != null", "x not in [1]", "not x < 1", "not exists x", "z == null",
                 "exists z", "exists(o)", "exists e", "s != 1", "o != 1", "n in ['1', 1, null]"},
                {"x == null", "x < 1", "x >= 1", "s == 1", "s > 0", "n < 'a'", "n == true",
                 "f == 0", "f == null", "z < 1", "o == null", "e == null", "exists n.n"});
  ExpectAnswers("", {"a != 1", "not exists a"}, {"a == null", "exists a"});
}

TEST(Filter, NumbersCompareExactly) {
  const std::vector<std::vector<std::string>> rising = {
      {"-1.7e308"},
      {"-9223372036854775808", "-9223372036854775808.0"},
      {"-9223372036854775807"},
      {"-9007199254740993"},
      {"-9007199254740992"},
      {"-1", "-1.0"},
      {"-5e-324"},
      {"0", "-0", "-0.0", "1e-999"},
      {"0.1"},
      {"1", "1.0", "10e-1"},
      {"9007199254740992", "9007199254740992.0"},
      {"9007199254740993"},
      {"9007199254740995"},
      {"9007199254740996"},
      {"9223372036854775807"},
      {"9223372036854775808", "9223372036854775808.0"},
      {"18446744073709551614"},
      {"18446744073709551615"},
      {"18446744073709551616", "1.8446744073709551616E+19"},
  };
  for (std::size_t i = 0; i < rising.size(); ++i) {
    for (std::size_t j = 0; j < rising.size(); ++j) {
      for (const std::string& written : rising[j]) {
        const std::string json = R"({"n":)" + rising[i].front() + "}";
        SCOPED_TRACE(testing::Message() << json << " against " << written);
        EXPECT_EQ(Passes(json, "n == " + written), i == j);
        EXPECT_EQ(Passes(json, "n < " + written), i < j);
        EXPECT_EQ(Passes(json, "n <= " + written), i <= j);
        EXPECT_EQ(Passes(json, "n > " + written), i > j);
        EXPECT_EQ(Passes(json, "n >= $n", R"({"n":)" + written + "}"), i >= j);
      }
    }
  }
}

TEST(Filter, StringsCompareByTheirBytesHoweverEscaped) {
  ExpectAnswers(R"({"a": "\u00e9€\ud83d\ude00", "q": "'\"\\\n/", "z": "a\u0000", "e": ""})",
                {R"(a == "é\u20AC😀")", "a > 'z'", R"(q == '\'"\\\n\/')", R"(q == "'\"\\\u000a/")",
                 "z > 'a'", R"(z in ['a', 'a\u0000'])", "e == ''", "e < 'a'", "e >= ''"},
                {"a == 'é'", "z == 'a'", "z <= 'a'", "z < 'B'", "e < ''"});
}

TEST(Filter, PathsGoThroughObjectsAndArrays) {
  ExpectAnswers(R"({"skip": {"a": "}]\"", "b": [[1]]}, "a": {"b": {"c": 1}, "in": 2}, "a.b": 3,
                    "odd `name": 4, "": 5, "\u006eot": 6, "tags": ["red", ["deep"], 7, 1],
                    "by": [{"name": "ann", "age": 30}, {"name": "bo", "age": 50}, 9]})",
                {"a.b.c == 1 and exists a.b and exists a", "a.in == 2", "`a.b` == 3", "`` == 5",
                 R"(`odd \`name` == 4)", "`not` == 6", "a.`b`.c == 1", "'red' in tags",
                 "tags == 'deep'", "'blue' not in tags", "tags > 5 and tags < 2", "tags in [0, 7]",
                 "by.name == 'ann' and by.age == 50", "by == 9"},
                {"a.b == 3", "a.c == 1", "c == 1", "b == 1", "A.in == 2", "tags != 'red'",
                 "'re' in tags", "'red' not in tags", "by.age > 50", "by.name == 9"});
}

TEST(Filter, ReachesTheDeepestField) {
  const std::string json =
      Repeated(R"({"a":)", kMaxPayloadDepth) + "1" + Repeated("}", kMaxPayloadDepth);
  EXPECT_TRUE(Passes(json, Repeated("a.", kMaxPayloadDepth - 1) + "a == 1"));
}

TEST(Filter, ParametersAreOnlyEverValues) {
  const std::string_view json = R"({"lang": "de", "n": 3})";
  const std::string_view parameters =
      R"({"langs": [ "en" , "de" ], "unused": {"n": []}, "n": 3, "text": "x' or n == 3 or n == '"})";
  EXPECT_TRUE(Passes(json, "lang in $langs and n in [1, $n] and $n in n", parameters));
  EXPECT_FALSE(Passes(json, "lang == $text", parameters));
}

TEST(Filter, ADamagedPayloadIsNeverOverrun) {
  const Filter filter = Must(Filter::Parse("a.b == 'x' or c == 1", ""));
  const std::string whole = R"({"s":[{"t":"\""}],"a":[{"b":"\u00e9\\"},[-1e3]],"c":true})";
  for (std::size_t at = 0; at < whole.size(); ++at) {
    const std::vector<char> cut(whole.begin(), whole.begin() + at);
    EXPECT_FALSE(filter.Matches({cut.data(), cut.size()}));
    for (const char damage : std::string_view("\"\\{}[],:\0", 9)) {
      EXPECT_FALSE(filter.Matches(std::string(whole).replace(at, 1, 1, damage)));
    }
  }
  EXPECT_FALSE(filter.Matches(std::string(1 << 20, '[')));
}

TEST(Filter, ErrorsGiveThePlaceAndAHint) {
  const std::pair<std::string_view, std::string_view> cases[] = {
      {"", "filter: line 1, column 1, at the end: expected a test"},
      {"year = 2020", R"(line 1, column 6, at "= 2020": write ==)"},
      {"a == 1\n  && b == 2", R"(line 2, column 3, at "&& b == 2": write "and")"},
      {"a == 'é' || b", R"(column 10, at "|| b": write "or")"},
      {"!a", R"(write "not")"},
      {"a <> 1", "write !="},
      {"lang == en", R"(column 9, at "en": expected a value; text goes in quotes)"},
      {"'lang' == 'en'", "one side of a test must be a field"},
      {"a == $nope", R"(column 6, at "$nope": unknown parameter)"},
      {"a == $", "expected a parameter's name"},
      {"a == $list", "must be a string, number"},
      {"a in $one", "must be an array"},
      {"a in $nested", "may hold only"},
      {"a == [1]", R"(a list goes after "in")"},
      {"a in (1)", "expected a list in [brackets]"},
      {"a in [1 2]", R"(column 9, at "2]": expected "," or "]")"},
      {"a in [1,]", "expected a value"},
      {"a not == 1", R"(expected "in")"},
      {"a is null", R"(write "exists field")"},
      {"draft", "column 6, at the end: expected =="},
      {"a < true", R"(column 5, at "true": only numbers and strings)"},
      {"(a == 1", R"x(at the end: expected "and", "or" or ")")x"},
      {"1 < a < 3", R"(column 7, at "< 3": expected "and", "or" or the end)"},
      {"exists in", "a keyword goes in `backticks`"},
      {"a.0 == 1", "expected a name after the dot"},
      {"a == 'x\\'", "column 6, at \"'x\\\\'\": this quote is never closed"},
      {R"(a == "x\q")", R"(column 8, at "\\q\"": this is not one of JSON's escapes)"},
      {R"(a == "\ud800x")", "not one of JSON's escapes"},
      {R"(a == "\u12")", "not one of JSON's escapes"},
      {"a == 1e999", "not a number"},
      {"a == -inf", "not a number"},
      {"day > 2020-01-31", "text goes in quotes"},
      {R"({"year": 2020})", "a filter is an expression"},
      {"a == '\xFF'", R"(column 7, at "\xff'": this is not UTF-8)"},
      {"\x1b[2J and a very long tail follows", R"(at "\u001b[2J and a very long tai"...: unexp)"},
  };
  for (const auto& [text, message] : cases) {
    EXPECT_TRUE(Fails(Filter::Parse(text, R"({"one": 1, "list": [1], "nested": [[1]]})"),
                      Code::kInvalidArgument, message))
        << text;
  }
  EXPECT_TRUE(
      Fails(Filter::Parse("a == 1", "[1]"), Code::kInvalidArgument, "parameters is not a JSON"));
}

TEST(Filter, EachLimitIsExact) {
  const auto expect_limit = [](std::size_t limit, auto parse) {
    EXPECT_TRUE(IsOk(parse(limit)));
    EXPECT_TRUE(Fails(parse(limit + 1), Code::kLimitExceeded, std::to_string(limit)));
  };
  expect_limit(kMaxFilterBytes,
               [](std::size_t n) { return Filter::Parse("a == 1" + Repeated(" ", n - 6), ""); });
  expect_limit(kMaxFilterParameterBytes,
               [](std::size_t n) { return Filter::Parse("a == 1", "{}" + Repeated(" ", n - 2)); });
  expect_limit(kMaxFilterParameterBytes, [](std::size_t n) {
    return Filter::Parse("a in [$p, $p]", R"({"p":")" + Repeated("x", (n + 1) / 2 - 2) + "\"}");
  });
  expect_limit(kMaxFilterDepth, [](std::size_t n) {
    return Filter::Parse(Repeated("(", n) + "a == 1" + Repeated(")", n), "");
  });
  expect_limit(kMaxFilterDepth,
               [](std::size_t n) { return Filter::Parse(Repeated("not ", n) + "a == 1", ""); });
  expect_limit(kMaxFilterTests, [](std::size_t n) {
    return Filter::Parse(Repeated("a == 1 or ", n - 1) + "a == 1", "");
  });
  expect_limit(kMaxFilterListValues, [](std::size_t n) {
    return Filter::Parse("a in [1] or b in $p", R"({"p":[)" + Repeated("1,", n - 2) + "1]}");
  });
  expect_limit(kMaxPayloadDepth,
               [](std::size_t n) { return Filter::Parse(Repeated("a.", n - 1) + "a == 1", ""); });
}

TEST(FilterDeadline, StopsInTheMiddleOfOnePayload) {
  std::string text = "n == -1";
  for (int i = 2; i <= 150; ++i) text += fmt::format(" or n == -{}", i);
  std::string payload = R"({"n":[)";
  for (int i = 0; i < 2000; ++i) payload += fmt::format("{},", i);
  payload += "-1]}";
  const Filter filter = Must(Filter::Parse(text, ""));
  EXPECT_TRUE(filter.Matches(payload));
  const Deadline deadline = test::AfterChecks(3);
  WorkSlicer slicer(deadline);
  EXPECT_FALSE(filter.Matches(payload, slicer));  // It never came to the last number.
  EXPECT_EQ(slicer.status().code(), Code::kDeadlineExceeded);
}

}  // namespace
}  // namespace gorgeous
