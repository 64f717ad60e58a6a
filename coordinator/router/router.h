#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "common/vector/space.h"

namespace gorgeous::coordinator {

struct RouterModel;

// Centroids, many for each shard, which say where a point belongs and which shards a query needs.
// Immutable and thread-safe. Rows and queries are as users give them, and have passed CheckVectors.
class Router {
 public:
  static constexpr std::size_t kMaxEncodedBytes = 16 << 20;

  explicit Router(std::shared_ptr<const RouterModel> model) : model_(std::move(model)) {}

  static Result<std::shared_ptr<const Router>> Decode(std::string_view bytes);
  std::string Encode() const;

  std::uint32_t dimension() const;
  std::uint32_t shards() const;
  std::uint32_t centroids() const;

  // `rows` is [shards.size()][dimension].
  void Place(std::span<const float> rows, std::span<std::uint32_t> shards) const;

  // Replaces `shards` with those to ask, likeliest first, so that on average at most the share
  // `missed` of a query's k nearest points lie elsewhere. All, if the calibration cannot promise
  // it.
  void Choose(std::span<const float> query, std::uint32_t k, double missed,
              std::vector<std::uint32_t>& shards) const;

 private:
  std::shared_ptr<const RouterModel> model_;
};

}  // namespace gorgeous::coordinator
