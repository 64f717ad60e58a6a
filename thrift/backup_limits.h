#pragma once

#include <cstddef>
#include <cstdint>

// The limits of backups that thrift/gorgeous.thrift states.
namespace gorgeous {

inline constexpr std::size_t kMaxBackupParts = 65536;
inline constexpr std::int32_t kMaxBackupPageRows = 65536;
// A page is the reply to one readBackup. It ends with the point that takes it past this size.
inline constexpr std::size_t kBackupPageBytes = 4 << 20;

}  // namespace gorgeous
