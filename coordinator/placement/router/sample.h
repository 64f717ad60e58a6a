#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <span>
#include <vector>

#include "common/base/parallel.h"
#include "common/vector/distance.h"

namespace gorgeous::coordinator {

// The rows that a router is learned from: a view of those rows of `packed` that `order` lists. Both
// must outlive it.
struct Sample {
  std::size_t size() const { return order.size(); }

  // Writes the row as it is compared: in floats, and through Normalise.
  void Read(std::size_t row, std::span<float> out) const {
    ToFloats(space.type, &packed[order[row] * space.vector_bytes()], out);
    // Rounding to float16 can have left only zeros.
    if (space.metric == Metric::kCosine && SquaredNorm(out) > 0) Normalise(space.metric, out);
  }

  Space space;
  std::span<const std::byte> packed;
  std::span<const std::uint32_t> order;
};

// A step of learning a router: the threads that it may use, and the range of the overall progress,
// `from` to `to`, that it covers.
struct Stage {
  // The stage that covers the shares `begin` to `end` of this one.
  Stage Part(double begin, double end) const {
    return {threads, progress, from + begin * (to - from), from + end * (to - from)};
  }

  // Reports that the share `done` of this stage is finished. An error must end the learning.
  Status Report(double done) const {
    return *progress ? (*progress)(from + done * (to - from)) : Status();
  }

  // Calls body(begin, end) as ParallelFor does, and reports from the calling thread.
  Status ForChunks(std::size_t count, std::size_t chunk,
                   const std::function<void(std::size_t, std::size_t)>& body) const {
    return ParallelFor(
        count, chunk, threads, [&](std::size_t begin, std::size_t end, unsigned worker) {
          body(begin, end);
          return worker == 0 ? Report(static_cast<double>(end) / static_cast<double>(count))
                             : Status();
        });
  }

  // Calls body(number, values) for each row of `sample`.
  Status ForRows(const Sample& sample,
                 const std::function<void(std::size_t, std::span<const float>)>& body) const {
    return ForChunks(sample.size(), 128, [&](std::size_t begin, std::size_t end) {
      std::vector<float> values(sample.space.dimension);
      for (std::size_t row = begin; row < end; ++row) {
        sample.Read(row, values);
        body(row, values);
      }
    });
  }

  unsigned threads = 1;
  const std::function<Status(double)>* progress = nullptr;
  double from = 0;
  double to = 1;
};

}  // namespace gorgeous::coordinator
