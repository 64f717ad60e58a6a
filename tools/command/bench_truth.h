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
  // From --truth. A string id matches the number that it spells.
  static Result<BenchTruth> Read(std::size_t queries);

  // By exact search of the queries in `batches`, among the points that `setting` may return.
  static Result<BenchTruth> Compute(Client& client, const api::SearchRequest& setting,
                                    std::span<const api::SearchRequest> batches);

  const readers::Neighbours& Of(std::size_t query) const { return neighbours_.at(query); }
  Result<std::vector<std::int64_t>> NumbersOf(const api::QueryResult& result) const;

 private:
  void Add(const api::QueryResult& exact);

  std::vector<readers::Neighbours> neighbours_;
  bool from_file_ = false;
  std::unordered_map<std::string, std::int64_t> numbers_;
};

}  // namespace gorgeous::command
