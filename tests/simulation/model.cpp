#include "tests/simulation/model.h"

#include <fmt/core.h>

#include <algorithm>

namespace gorgeous::simulation {

void PointHistory::Begin(std::int64_t value, std::uint64_t moment, bool by_import) {
  versions_.push_back({value, moment, by_import});
}

void PointHistory::Acknowledge(std::uint64_t began, std::uint64_t moment, bool changed_something) {
  for (Version& version : versions_) {
    if (version.begun == began) version.by_import = false;
    if (version.begun >= began || (version.by_import && !changed_something)) continue;
    version.replaced = std::min(version.replaced, moment);
  }
}

void PointHistory::AllowAll() {
  for (Version& version : versions_) version.replaced = kNever;
}

bool PointHistory::Allows(std::int64_t value, const Interval& read) const {
  return std::ranges::any_of(versions_, [&](const Version& version) {
    return version.value == value && version.Overlaps(read);
  });
}

bool PointHistory::AllowsPresence(const Interval& read) const {
  return std::ranges::any_of(versions_, [&](const Version& version) {
    return version.value != kAbsent && version.Overlaps(read);
  });
}

std::int64_t PointHistory::CertainValue() const {
  if (std::ranges::count(versions_, kNever, &Version::replaced) != 1) return kAbsent;
  return std::ranges::find(versions_, kNever, &Version::replaced)->value;
}

std::string PointHistory::Describe() const {
  std::string text;
  for (const Version& version : versions_) {
    text += version.replaced == kNever ? fmt::format(" {}", version.value)
                                       : fmt::format(" ({})", version.value);
  }
  return text;
}

}  // namespace gorgeous::simulation
