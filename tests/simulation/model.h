#pragma once

#include <cstdint>
#include <limits>
#include <string>
#include <vector>

namespace gorgeous::simulation {

// Each write gives its points a new number as their payload. This one stands for no point.
inline constexpr std::int64_t kAbsent = 0;

// Two moments of the scheduler, between which a call was under way.
struct Interval {
  std::uint64_t from = 0;
  std::uint64_t to = 0;
};

// The values that one point has been given, and so those that a read may return. One write of a
// point is under way at a time. A write that fails may apply or not, and be seen by one read and
// not by the next, until a later one is acknowledged.
class PointHistory {
 public:
  // Call it before the write is sent.
  void Begin(std::int64_t value, std::uint64_t moment, bool by_import);
  // The write that began at `began` is acknowledged. One that has found nothing to change does not
  // override the row of an import that is under way.
  void Acknowledge(std::uint64_t began, std::uint64_t moment, bool changed_something);
  // An operator gives writes up, so that any earlier value may come back.
  void AllowAll();

  bool Allows(std::int64_t value, const Interval& read) const;
  bool AllowsPresence(const Interval& read) const;
  // The value, if it is the only one allowed from now on, and otherwise kAbsent.
  std::int64_t CertainValue() const;
  std::size_t writes() const { return versions_.size(); }
  // Lists the values in order, with those that have been replaced in parentheses.
  std::string Describe() const;

 private:
  static constexpr std::uint64_t kNever = std::numeric_limits<std::uint64_t>::max();

  struct Version {
    bool Overlaps(const Interval& read) const { return begun <= read.to && read.from <= replaced; }

    std::int64_t value = kAbsent;
    std::uint64_t begun = 0;
    bool by_import = false;
    std::uint64_t replaced = kNever;
  };

  std::vector<Version> versions_ = {{}};
};

}  // namespace gorgeous::simulation
