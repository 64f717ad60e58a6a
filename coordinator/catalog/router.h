#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "common/base/status.h"

namespace gorgeous::coordinator {

// What a collection that is partitioned by similarity has learned about its points: which shard a
// vector belongs in, and which shards a query needs. The catalog stores routers, and
// placement/router makes them.
//
// Immutable and thread-safe. Rows and queries are as users give them, and have passed CheckVectors.
class Router {
 public:
  virtual ~Router() = default;

  virtual std::string Encode() const = 0;

  virtual std::uint32_t dimension() const = 0;
  virtual std::uint32_t shards() const = 0;
  virtual std::uint32_t centroids() const = 0;

  // Fills `shards` with the shard of each of `rows`, which is [shards.size()][dimension].
  virtual void Place(std::span<const float> rows, std::span<std::uint32_t> shards) const = 0;

  // Replaces `shards` with those to ask, likeliest first, so that on average at most the share
  // `missed` of a query's k nearest points lie elsewhere. If its calibration cannot promise that,
  // it chooses all.
  virtual void Choose(std::span<const float> query, std::uint32_t k, double missed,
                      std::vector<std::uint32_t>& shards) const = 0;
};

// Reads what Router::Encode wrote.
using RouterDecoder = Result<std::shared_ptr<const Router>> (*)(std::string_view bytes);

}  // namespace gorgeous::coordinator
