#pragma once

#include <cstddef>
#include <memory>
#include <utility>

#include "common/vector/space.h"
#include "coordinator/catalog/router.h"

namespace gorgeous::coordinator {

struct RouterModel;

// A Router made of centroids, many for each shard. A point belongs to the shard of its nearest
// centroid, and a query's nearest centroids vote for the shards to ask. RouterBuilder learns one,
// and docs/partitioning.md explains the method.
class CentroidRouter final : public Router {
 public:
  static constexpr std::size_t kMaxEncodedBytes = 16 << 20;

  explicit CentroidRouter(std::shared_ptr<const RouterModel> model) : model_(std::move(model)) {}

  static Result<std::shared_ptr<const Router>> Decode(std::string_view bytes);
  std::string Encode() const override;

  std::uint32_t dimension() const override;
  std::uint32_t shards() const override;
  std::uint32_t centroids() const override;
  std::uint64_t rows() const override;
  float marginal_shards() const override;

  void Place(std::span<const float> rows, std::span<std::uint32_t> shards) const override;
  Route Choose(std::span<const float> query, const RouteRequest& request) const override;

  const RouterModel& model() const { return *model_; }

 private:
  std::shared_ptr<const RouterModel> model_;
};

}  // namespace gorgeous::coordinator
