#include "coordinator/jobs/shuffle.h"

#include <cmath>

#include "common/base/parallel.h"
#include "common/process/crash_point.h"
#include "coordinator/placement/partitioner.h"
#include "coordinator/placement/router/router_builder.h"
#include "thrift/request_checks.h"

namespace gorgeous::coordinator {
namespace {

// Where its steps end, in a job's progress.
constexpr double kSealed = 0.1 * kShuffleShare;
constexpr double kLearned = 0.6 * kShuffleShare;

RouterBuilder::Options RouterOptions(const Collection& plan, std::uint64_t points) {
  return {plan.space, static_cast<std::uint32_t>(plan.shards.size()), points, AvailableCores()};
}

// Null if the points are to be placed by their ids.
Task<Result<std::unique_ptr<RouterBuilder>>> Learn(Runtime& runtime, ClusterBuild& build,
                                                   RunningJob& job, const Collection& plan,
                                                   const ClusterBuild::Places& sources,
                                                   const ClusterBuild::Sizes& sizes,
                                                   std::uint64_t points) {
  if (!WantsRouter(plan, points)) co_return std::unique_ptr<RouterBuilder>();
  RouterBuilder::Options options = RouterOptions(plan, points);
  options.progress = [&](double done) {
    job.SetProgress("learning centroids", std::lerp(kSealed, kLearned, done));
    return job.CheckNotCancelled();
  };
  options.sample_queries = build.sample_queries();
  CO_RETURN_IF_ERROR(options.progress(0));
  const std::uint64_t wanted = RouterBuilder::SampleRows(options);
  const std::uint64_t stride = (points + wanted - 1) / wanted;
  const std::size_t vector_bytes = plan.space.vector_bytes();
  std::string sample;
  sample.reserve((points / stride + 1) * vector_bytes);
  std::uint64_t next = 0;
  for (const auto& [shard, place] : sources) {
    while (next < sizes.at(shard)) {
      CO_ASSIGN_OR_RETURN(const internal::Rows rows,
                          co_await build.Take(shard, place, next, stride, true));
      sample += rows.vectors;
      next += rows.vectors.size() / vector_bytes * stride;
    }
    next -= sizes.at(shard);
  }
  std::unique_ptr<RouterBuilder> router;
  const std::function<Status()> learn = [&] {
    ASSIGN_OR_RETURN(router, RouterBuilder::Learn(options, std::as_bytes(std::span(sample))));
    return Status();
  };
  CO_RETURN_IF_ERROR(co_await Offload(runtime, Pool::kLearning, plan.id, learn));
  co_return std::move(router);
}

// Returns one entry for each shard. A `router` that is being learned must see every row, so it
// places them; without one, the plan's partitioner does.
Result<std::vector<internal::Rows>> Split(const Collection& plan, RouterBuilder* router,
                                          internal::Rows rows) {
  const std::size_t vector_bytes = plan.space.vector_bytes();
  const std::size_t count = rows.keys.size();
  if (rows.vectors.size() != count * vector_bytes || rows.payloads.size() != count) {
    return Status(Code::kInternal, "bad reply: its rows are malformed");
  }
  std::vector<std::uint32_t> homes(count);
  if (router != nullptr) {
    std::vector<float> floats(count * plan.space.dimension);
    ToFloats(plan.space.type, reinterpret_cast<const std::byte*>(rows.vectors.data()), floats);
    RETURN_IF_ERROR(router->Place(floats, homes));
  } else {
    const std::unique_ptr<const Partitioner> partitioner = Partitioner::Of(plan);
    for (std::size_t i = 0; i < count; ++i) {
      homes[i] = partitioner->ShardOfPoint(
          rows.keys[i], std::string_view(rows.vectors).substr(i * vector_bytes, vector_bytes));
    }
  }
  std::vector<internal::Rows> split(plan.shards.size());
  for (std::size_t i = 0; i < count; ++i) {
    internal::Rows& own = split[homes[i]];
    AppendPayload(own.keys.size(), std::move(rows.payloads[i]), own.payloads);
    own.keys.push_back(std::move(rows.keys[i]));
    own.vectors.append(rows.vectors, i * vector_bytes, vector_bytes);
  }
  return split;
}

std::uint64_t Total(const ClusterBuild::Sizes& sizes) {
  std::uint64_t points = 0;
  for (const auto& [shard, size] : sizes) points += size;
  return points;
}

// Takes the rows that are sealed at `sources`, of which there are `sizes`, and stages each for its
// shard. Returns how many each shard got.
Task<Result<ClusterBuild::Sizes>> MoveRows(Runtime& runtime, ClusterBuild& build, RunningJob& job,
                                           const Collection& plan, RouterBuilder* router,
                                           const ClusterBuild::Places& sources,
                                           const ClusterBuild::Sizes& sizes,
                                           const ClusterBuild::Places& targets) {
  const std::uint64_t points = Total(sizes);
  ClusterBuild::Sizes shuffled;
  std::uint64_t taken = 0;
  for (const auto& [source, place] : sources) {
    for (std::uint64_t next = 0; next < sizes.at(source);) {
      job.SetProgress("shuffling points to their shards",
                      std::lerp(kLearned, kShuffleShare,
                                static_cast<double>(taken) / static_cast<double>(points)));
      CO_ASSIGN_OR_RETURN(internal::Rows rows, co_await build.Take(source, place, next, 1, false));
      next += rows.keys.size();
      taken += rows.keys.size();
      std::vector<internal::Rows> split;
      const std::function<Status()> place_rows = [&] {
        ASSIGN_OR_RETURN(split, Split(plan, router, std::move(rows)));
        return Status();
      };
      CO_RETURN_IF_ERROR(co_await Offload(runtime, Pool::kPoints, plan.id, place_rows));
      for (const std::uint32_t shard : plan.AllShards())
        shuffled[shard] += split[shard].keys.size();
      CO_RETURN_IF_ERROR(co_await build.Stage(targets, split, false));
      CrashPoint("coordinator-shuffling");
    }
  }
  co_return shuffled;
}

}  // namespace

bool WantsRouter(const Collection& plan, std::uint64_t points) {
  return plan.partitioning == Partitioning::kSimilarity &&
         RouterBuilder::SampleRows(RouterOptions(plan, points)) > 0;
}

Task<Result<ClusterBuild::Sizes>> Shuffle(Runtime& runtime, ClusterBuild& build, RunningJob& job,
                                          Collection& plan, const ClusterBuild::Places& sources,
                                          const ClusterBuild::Places& targets) {
  const ClusterBuild::Span sealing{0, kSealed};
  CO_ASSIGN_OR_RETURN(const ClusterBuild::Sizes sizes, co_await build.Seal(sources, sealing));
  CO_ASSIGN_OR_RETURN(const auto router,
                      co_await Learn(runtime, build, job, plan, sources, sizes, Total(sizes)));

  plan.router = nullptr;  // The old one is for the old shards.
  CO_ASSIGN_OR_RETURN(
      ClusterBuild::Sizes shuffled,
      co_await MoveRows(runtime, build, job, plan, router.get(), sources, sizes, targets));
  const std::function<Status()> finish = [&] {
    plan.router = router->Finish();
    return Status();
  };
  if (router) CO_RETURN_IF_ERROR(co_await Offload(runtime, Pool::kPoints, plan.id, finish));
  co_return shuffled;
}

Task<Result<ClusterBuild::Sizes>> ShuffleStagedRows(Runtime& runtime, ClusterBuild& build,
                                                    RunningJob& job, const Collection& plan,
                                                    const ClusterBuild::Places& places) {
  const ClusterBuild::Span sealing{0, kSealed};
  CO_ASSIGN_OR_RETURN(const ClusterBuild::Sizes sizes, co_await build.Seal(places, sealing));
  co_return co_await MoveRows(runtime, build, job, plan, nullptr, places, sizes, places);
}

}  // namespace gorgeous::coordinator
