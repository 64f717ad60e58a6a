#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <unordered_map>
#include <vector>

#include "thrift/client/client.h"
#include "tools/readers/truth.h"

namespace gorgeous::command {

// The exact search asks for this many hits beyond k, to find those that tie with the k-th.
inline constexpr std::int32_t kTieDepth = 32;

// The ground truth that `gorgeous bench` scores against: each query's true neighbours. Scoring
// works on numbers, so each string id is given one.
class BenchTruth {
 public:
  // Takes the truth from --truth, or else from --queries if that is an ann-benchmarks file that
  // fits the collection, or else finds it by exact search. A number in a file matches the string id
  // that spells it.
  static Result<BenchTruth> Find(Client& client, const api::SearchRequest& setting,
                                 std::span<const api::SearchRequest> batches, std::size_t queries);

  const readers::Neighbours& Of(std::size_t query) const { return neighbours_.at(query); }
  Result<std::vector<std::int64_t>> NumbersOf(const api::QueryResult& result) const;

 private:
  static Result<BenchTruth> Read(const std::string& path, std::size_t queries);
  // Finds by exact search the neighbours of the queries in `batches`, among the points that
  // `setting` may return.
  static Result<BenchTruth> Compute(Client& client, const api::SearchRequest& setting,
                                    std::span<const api::SearchRequest> batches);
  void Add(const api::QueryResult& exact);

  std::vector<readers::Neighbours> neighbours_;
  // The file that the neighbours came from. Empty if they were computed.
  std::string path_;
  std::unordered_map<std::string, std::int64_t> numbers_;
};

}  // namespace gorgeous::command
