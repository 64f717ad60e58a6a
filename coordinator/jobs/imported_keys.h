#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <unordered_set>
#include <vector>

#include "common/base/file.h"

namespace gorgeous::coordinator {

// The hashes of an import's keys, from which it counts the rows that clients' writes have
// overridden. They take 8 bytes a row, in a scratch file once they are many. For one thread at a
// time, which may have to wait for the disk.
class ImportedKeys {
 public:
  static constexpr std::size_t kMaxHashesInMemory = 1 << 20;

  // A collision can make the count one too high. Among 64 bits that takes billions of rows and
  // writes.
  static std::uint64_t HashOf(std::string_view key);

  explicit ImportedKeys(std::string scratch_folder) : scratch_folder_(std::move(scratch_folder)) {}

  Status Add(std::span<const std::string> keys);
  // How many of `hashes` are among them.
  Result<std::uint64_t> CountAmong(std::unordered_set<std::uint64_t> hashes) const;

 private:
  const std::string scratch_folder_;
  std::vector<std::uint64_t> latest_;
  std::optional<File> earlier_;
  std::uint64_t earlier_bytes_ = 0;
};

}  // namespace gorgeous::coordinator
