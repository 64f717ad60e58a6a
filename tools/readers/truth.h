#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

#include "common/base/status.h"
#include "tools/readers/formats.h"
#include "tools/readers/point_reader.h"
#include "tools/readers/read_options.h"

namespace gorgeous::readers {

// The most neighbours, over all queries, that are read from one file.
inline constexpr std::uint64_t kMaxTruthIds = 100'000'000;

// One query's true neighbours, nearest first. In a file, a negative id is padding and ends them.
struct Neighbours {
  std::vector<std::int64_t> ids;
  // The distance of each id, in any unit. Empty if the file has none.
  std::vector<float> distances;
};

// These implement Input::Truth, for binary and for text files. Only the second's errors name the
// file.
Result<std::vector<Neighbours>> ReadMatrixTruth(std::unique_ptr<ByteStream> file,
                                                const Format& format, const ReadOptions& options,
                                                std::size_t queries, std::size_t k);
Result<std::vector<Neighbours>> ReadTextTruth(PointReader& lists, std::size_t queries,
                                              std::size_t k);

}  // namespace gorgeous::readers
