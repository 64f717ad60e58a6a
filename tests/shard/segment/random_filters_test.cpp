// Random filters over random payloads: field indexes, Filter::Matches and a plain model must agree.
// --gtest_shuffle --gtest_random_seed=N tries other seeds.

#include <gtest/gtest.h>

#include <nlohmann/json.hpp>
#include <random>

#include "common/points/payload.h"
#include "tests/shard/segment/indexed_payloads.h"
#include "tests/support/status_matchers.h"

namespace gorgeous {
namespace {

using Json = nlohmann::json;
using Predicate = std::function<bool(const Json&)>;

struct ModelledFilter {
  std::string text;
  Predicate holds;
};

// `path` has a letter for each name. An empty array is a value that equals nothing.
bool AnyValue(const Json& json, std::string_view path, const Predicate& passes) {
  if (json.is_array() && !json.empty()) {
    return std::ranges::any_of(json,
                               [&](const Json& item) { return AnyValue(item, path, passes); });
  }
  if (path.empty()) return passes(json);
  const auto member = json.find(std::string(1, path[0]));
  return member != json.end() && AnyValue(*member, path.substr(1), passes);
}

class RandomCases {
 public:
  explicit RandomCases(std::uint32_t seed) : random_(seed) {}

  // Field d is rare, and w has many values.
  Json MakePayload() {
    Json payload = MakeObject(2);
    if (Below(30) == 0) payload["d"] = MakeValue(1);
    payload["w"] = Below(2) == 0 ? Json(Below(600)) : Json{Below(600), MakeScalar()};
    return payload;
  }

  ModelledFilter MakeFilter(int depth) {
    if (depth == 0 || Below(3) == 0) return MakeTest();
    const ModelledFilter a = MakeFilter(depth - 1);
    if (Below(3) == 0) return {"not " + a.text, std::not_fn(a.holds)};
    const ModelledFilter b = MakeFilter(depth - 1);
    const bool both = Below(2) == 0;
    return {fmt::format("({} {} {})", a.text, both ? "and" : "or", b.text), [=](const Json& json) {
              return both ? a.holds(json) && b.holds(json) : a.holds(json) || b.holds(json);
            }};
  }

 private:
  int Below(int limit) { return static_cast<int>(random_() % limit); }

  Json MakeScalar() {
    static const Json kScalars = Json::parse(
        R"([null, true, false, -2, -0.5, 0, 1, 1.0, 2.5, 300, "", "1", "a", "a\u0000", "ab", "é",
            "\"}", "\\"])");
    return kScalars[Below(kScalars.size())];
  }

  Json MakeObject(int depth) {
    Json object = Json::object();
    for (const char* name : {"a", "b", "c"}) {
      if (Below(4) > 0) object[name] = MakeValue(depth);
    }
    return object;
  }

  Json MakeValue(int depth) {
    if (depth == 0 || Below(2) == 0) return MakeScalar();
    if (Below(2) == 0) return MakeObject(depth - 1);
    Json array = Json::array();
    for (int i = Below(5); i > 0; --i) array.push_back(MakeValue(depth - 1));
    return array;
  }

  ModelledFilter MakeTest() {
    constexpr std::string_view kFields[] = {"a", "b", "d", "w", "x", "a.a", "a.b", "c.a.b"};
    const std::string field(kFields[Below(std::size(kFields))]);
    std::string path = field;
    std::erase(path, '.');
    const auto any = [path](const Predicate& passes) -> Predicate {
      return [=](const Json& json) { return AnyValue(json, path, passes); };
    };

    if (Below(8) == 0) return {"exists " + field, any([](const Json&) { return true; })};
    if (Below(3) == 0) {
      Json list = Json::array();
      for (int i = Below(16); i > 0; --i) list.push_back(i % 3 ? MakeScalar() : Json(Below(600)));
      return {field + " in " + list.dump(),
              any([=](const Json& v) { return std::count(list.begin(), list.end(), v) > 0; })};
    }
    const Json value = MakeScalar();
    if (!(value.is_number() || value.is_string()) || Below(3) == 0) {
      const Predicate equal = any([=](const Json& v) { return v == value; });
      if (Below(2) == 0) return {field + " != " + value.dump(), std::not_fn(equal)};
      return {value.dump() + " in " + field, equal};
    }
    const bool less = Below(2) == 0;
    const bool or_equal = Below(2) == 0;
    return {field + (less ? " <" : " >") + (or_equal ? "= " : " ") + value.dump(),
            any([=](const Json& v) {
              if (value.is_number() ? !v.is_number() : !v.is_string()) return false;
              return v == value ? or_equal : (v < value) == less;
            })};
  }

  std::mt19937 random_;
};

TEST(RandomFilters, IndexesAndMatchesAgreeWithAModel) {
  constexpr std::uint32_t kRows = 1001;
  const int seed = GTEST_FLAG_GET(shuffle) ? testing::UnitTest::GetInstance()->random_seed() : 1;
  SCOPED_TRACE(testing::Message() << "seed " << seed);
  RandomCases cases(seed);

  std::vector<Json> models(kRows);
  std::vector<std::string> payloads(kRows);
  for (std::uint32_t row = 0; row < kRows; ++row) {
    if (row % 17 == 0) continue;
    models[row] = cases.MakePayload();
    const bool escape_non_ascii = row % 2 == 0;
    payloads[row] = test::Must(CompactPayload(models[row].dump(1, ' ', escape_non_ascii)));
  }
  constexpr std::uint64_t kTightBytes = 100;
  const test::IndexedPayloads ample(payloads);
  const test::IndexedPayloads tight(payloads, kTightBytes);

  for (int i = 0; i < 400; ++i) {
    const ModelledFilter model = cases.MakeFilter(3);
    const Filter filter = test::Must(Filter::Parse(model.text, ""));
    const RowSet sets[] = {test::Must(ample->Match(filter)), test::Must(tight->Match(filter))};
    ASSERT_LE(tight->memory_bytes(), kTightBytes);
    std::uint32_t count = 0;
    for (std::uint32_t row = 0; row < kRows; ++row) {
      const bool expected = model.holds(models[row]);
      count += expected;
      ASSERT_EQ(filter.Matches(payloads[row]), expected) << model.text << " on " << payloads[row];
      for (const RowSet& set : sets) {
        ASSERT_EQ(set.Contains(row), expected) << model.text << " on " << payloads[row];
      }
    }
    for (const RowSet& set : sets) ASSERT_EQ(set.count(), count) << model.text;
  }
}

}  // namespace
}  // namespace gorgeous
