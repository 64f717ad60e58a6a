#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <unordered_map>
#include <vector>

#include "thrift/client/client.h"
#include "tools/readers/truth.h"

namespace gorgeous::command {

// An exact search asks for this many hits past k, to see ties.
inline constexpr std::int32_t kTieDepth = 32;

// Each query's true neighbours. They are numbers, so string ids are given one each.
class BenchTruth {
 public:
  // From --truth, or from --queries if that is an ann-benchmarks file that fits the collection, or
  // else by exact search. In a file, a string id matches the number that it spells.
  static Result<BenchTruth> Find(Client& client, const api::SearchRequest& setting,
                                 std::span<const api::SearchRequest> batches, std::size_t queries);

  const readers::Neighbours& Of(std::size_t query) const { return neighbours_.at(query); }
  Result<std::vector<std::int64_t>> NumbersOf(const api::QueryResult& result) const;

 private:
  static Result<BenchTruth> Read(const std::string& path, std::size_t queries);
  // Of the queries in `batches`, among the points that `setting` may return.
  static Result<BenchTruth> Compute(Client& client, const api::SearchRequest& setting,
                                    std::span<const api::SearchRequest> batches);
  void Add(const api::QueryResult& exact);

  std::vector<readers::Neighbours> neighbours_;
  // Empty if they were computed.
  std::string path_;
  std::unordered_map<std::string, std::int64_t> numbers_;
};

}  // namespace gorgeous::command
