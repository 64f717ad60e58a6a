#pragma once

#include <cstdint>
#include <optional>

#include "shard/index/builder/bucket_file.h"
#include "shard/index/builder/point_set.h"

namespace gorgeous {

// Divides rows whose graph does not fit in memory into overlapping parts, whose graphs are built
// one at a time. Each row belongs to a primary part, the nearest, and to a secondary one, the next
// nearest. The edges that it gets in the secondary part connect the parts.
class Partition {
 public:
  static constexpr std::uint16_t kNone = 0xFFFF;

  struct Membership {
    std::uint16_t primary = 0;
    std::uint16_t secondary = kNone;

    bool Has(std::uint16_t part) const { return primary == part || secondary == part; }
  };

  struct Members {
    LargeArray<std::uint32_t> rows;  // Primary members and then secondary ones, each kind rising.
    std::uint32_t primaries = 0;
  };

  // Makes one part if there are at most `capacity` rows, and otherwise parts of at most that many
  // members, primary and secondary together.
  static Result<Partition> Make(const BuildContext& context, const RowStatistics& statistics,
                                std::uint64_t capacity, const BuildStep& step);

  std::uint32_t parts() const { return parts_; }
  Membership operator[](std::uint32_t row) const { return rows_[row]; }
  Members MembersOf(std::uint32_t part) const;
  // Returns the points of a part's `members`, once.
  Result<PointSet> TakePoints(std::uint32_t part, const Members& members) const;

 private:
  Partition(const BuildContext& context, const RowStatistics& statistics)
      : context_(context), statistics_(statistics), rows_(context.rows()) {}

  Status Divide(std::uint64_t capacity, const BuildStep& step);

  const BuildContext& context_;
  const RowStatistics& statistics_;
  std::uint32_t parts_ = 1;
  LargeArray<Membership> rows_;
  // If there are several parts, two buckets for each: its primary and its secondary points. If the
  // disk has no room for those, each part reads its rows where they lie.
  std::optional<BucketFile> points_;
};

}  // namespace gorgeous
