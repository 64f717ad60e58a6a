#pragma once

#include <cmath>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "common/base/status.h"

namespace gorgeous::coordinator {

// What a query needs of a Router.
struct RouteRequest {
  // The most that `breadth` may be, and the most that it multiplies a query's shards by.
  static constexpr float kMostBreadth = 8;
  static constexpr std::uint32_t kMostGrowthByBreadth = 4;

  std::uint32_t k = 0;
  // On average at most this share of its k nearest points may lie in shards that it does not ask.
  double missed = 0;
  // Above 1 it asks more shards than the calibration says, because real queries have missed more.
  float breadth = 1;
  // The distance of its k-th hit in the shards asked so far, if any have been.
  std::optional<float> kth_distance;
};

struct Route {
  std::vector<std::uint32_t> shards;  // Likeliest first.
  // A k-th hit beyond this shows that the query's neighbours are not where the router expects them,
  // as when they have been deleted. The query should then be routed again, with that distance.
  float usual_distance = HUGE_VALF;
};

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
  // The collection's size when it was calibrated.
  virtual std::uint64_t rows() const = 0;
  // How many shards fewer a typical query asks at a miss share of 4.5% than at one of 3%. It is 0
  // if that was not measured.
  virtual float marginal_shards() const = 0;

  // Fills `shards` with the shard of each of `rows`, which is [shards.size()][dimension].
  virtual void Place(std::span<const float> rows, std::span<std::uint32_t> shards) const = 0;

  // Chooses the shards to ask. If its calibration cannot promise what is requested, it chooses all.
  virtual Route Choose(std::span<const float> query, const RouteRequest& request) const = 0;
};

// Reads what Router::Encode wrote.
using RouterDecoder = Result<std::shared_ptr<const Router>> (*)(std::string_view bytes);

}  // namespace gorgeous::coordinator
