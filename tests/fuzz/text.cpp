// Users' text: a filter, its parameters and payloads; or else an id, addresses, a size and a time.

#include "common/points/text.h"

#include <nlohmann/json.hpp>

#include "common/base/byte_size.h"
#include "common/base/duration.h"
#include "common/points/payload.h"
#include "common/points/point_key.h"
#include "common/rpc/address.h"
#include "tests/fuzz/target.h"
#include "tests/shard/segment/indexed_payloads.h"

namespace gorgeous::fuzz {
namespace {

// Whatever the text was, a message about it is one line of UTF-8.
void RequireOneLine(std::string_view message) {
  Require(points::Utf8PrefixBytes(message) == message.size() &&
              std::ranges::none_of(message, [](unsigned char c) { return c < ' '; }),
          "a message is one line of UTF-8");
}

bool AcceptedText(const Status& status) {
  RequireOneLine(status.message());
  return Accepted(status);
}

void CheckCompacted(std::string_view json, const std::string& compact) {
  Require(ValueOf(CompactPayload(compact)) == compact, "compacting twice changes nothing");
  RequireOneLine(compact);
  Require(json.empty() || nlohmann::json::parse(json) == nlohmann::json::parse(compact),
          "compacting keeps a payload's value");
}

void CheckIndexes(const Filter& filter, const std::vector<std::string>& payloads,
                  std::uint64_t limit_bytes) {
  const auto rows = static_cast<std::uint32_t>(payloads.size());
  const test::IndexedPayloads indexed(payloads, limit_bytes);
  const RowSet matches = ValueOf(indexed->Match(filter));
  for (std::uint32_t row = 0; row < rows; ++row) {
    Require(matches.Contains(row) == filter.Matches(payloads[row]),
            "field indexes and payloads agree on a filter");
  }
  Require(indexed->memory_bytes() <= limit_bytes, "field indexes keep to their limit");
}

bool RunFilter(std::string_view input, std::uint64_t index_bytes) {
  const std::string_view expression = TakeText(input);
  const Result<Filter> filter = Filter::Parse(expression, TakeText(input));
  bool accepted = AcceptedText(filter.status());
  std::vector<std::string> payloads;
  while (!input.empty()) {
    const std::string_view json = TakeText(input);
    const Result<std::string> compact = CompactPayload(json);
    if (!AcceptedText(compact.status())) {
      accepted = false;
      continue;
    }
    CheckCompacted(json, *compact);
    payloads.push_back(*compact);
  }
  if (filter.ok()) CheckIndexes(*filter, payloads, index_bytes);
  return accepted;
}

bool RunWord(std::string_view word) {
  RequireOneLine(DescribeKey(IdType::kString, word));
  if (word.size() == sizeof(std::int64_t)) {
    Require(KeyOfNumber(NumberOfKey(word)) == word, "a key survives being a number");
  }
  if (const auto addresses = rpc::ParseAddressList(word, 1); AcceptedText(addresses.status())) {
    for (const rpc::Address& address : *addresses) {
      Require(ValueOf(rpc::ParseAddress(address.ToString(), 2)).ToString() == address.ToString(),
              "an address reads as it is written");
    }
  }
  if (const Result<std::uint64_t> size = ParseByteSize(word); size.ok()) {
    Require(ParseByteSize(FormatByteSize(*size % (1ULL << 49))).ok(), "a size can be read back");
  }
  constexpr std::chrono::minutes kMost{60};
  if (const auto time = ParseDuration(word, kMost); time.ok()) {
    Require(time->count() >= 1 && *time <= kMost, "a time is in its range");
  }
  return AcceptedText(CheckTextId(word));
}

bool RunText(std::string_view input) {
  const unsigned choice = TakeByte(input);
  return choice == 'w' ? RunWord(input) : RunFilter(input, choice * choice * choice);
}

std::vector<std::string> TextSeeds() {
  std::vector<std::string> seeds = {"wcaf\xc3\xa9 \xf0\x9f\x8d\x8b", "w12345678",
                                    "w[::1]:80, db-1:9470", "w1.5GiB", "w250ms"};
  for (const char* filter : {
           R"(year >= 2020 and (lang in ["en", 'de'] or not draft == true))",
           R"(lang not in $list OR author.name == $who and exists(tags))",
           R"("red" in tags and -1.5e3 < n and `a.b`.c != null or "\u00e9\ud83c\udf4b" <= lang)",
           R"(n == 18446744073709551615 or n > 9007199254740992.0 or not exists author)",
       }) {
    for (const char column_limit : {'\x00', '\x7f'}) {
      seeds.push_back(fmt::format(
          "{1}{2}{0}{3}{0}{4}{0}{5}{0}{0}{6}", '\xff', column_limit, filter,
          R"({"list": ["en", 1, null], "who": "O'Brien"})",
          R"({"year": 2021, "lang": "en", "draft": false, "tags": ["red", ["blue"]], "n": -0.0})",
          R"({"author": [{"name": "O\u0027Brien"}, {}], "a.b": {"c": null}, "lang": "\n\\"})",
          R"({ "n" : [18446744073709551615, -9223372036854775808, 1e-300], "tags": [] })"));
    }
  }
  return seeds;
}

}  // namespace

const Target targets::text = {RunText, TextSeeds};

}  // namespace gorgeous::fuzz
