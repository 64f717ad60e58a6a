#pragma once

#include <memory>
#include <span>
#include <vector>

#include "coordinator/placement/router/calibration.h"
#include "coordinator/placement/router/router_builder.h"

namespace gorgeous::coordinator {

struct RouterModel;

// Brings a router up to date with what its shards hold now, and moves no point. It drops the
// centroids whose points have gone, and splits those that have gained many points or other ones.
// Each new centroid belongs to the shard that its points are in. For one thread at a time.
class RouterUpdate {
 public:
  // How many rows Learn wants, drawn evenly from all.
  static std::uint64_t SampleRows(const RouterBuilder::Options& options);

  // `old` is a CentroidRouter. `sample` is [shards.size()][dimension] in the space's element type,
  // and `shards` says where each row lies. Fails if there are too few rows to learn from.
  static Result<RouterUpdate> Learn(const RouterBuilder::Options& options, const Router& old,
                                    std::span<const std::byte> sample,
                                    std::span<const std::uint32_t> shards);

  // The caller finds their neighbours, and then calls Finish.
  std::span<RouterProbe> probes() { return probes_; }

  // Takes a few tenths of a second.
  std::shared_ptr<const Router> Finish();

 private:
  std::shared_ptr<RouterModel> model_;
  std::vector<RouterProbe> probes_;
};

}  // namespace gorgeous::coordinator
