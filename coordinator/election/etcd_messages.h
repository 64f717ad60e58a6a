#pragma once

#include <cstdint>
#include <string>
#include <vector>

// The part of etcd's API that coordinators use. Keys and values are any bytes.
namespace gorgeous::etcd {

// The keys from `key` on that are below `end`, or `key` alone if that is empty.
struct Range {
  // `prefix` ends with a byte below 0xff.
  static Range Under(const std::string& prefix) {
    Range range{prefix, prefix};
    ++range.end.back();
    return range;
  }

  std::string key;
  std::string end;
  std::int64_t limit = 0;     // For reads. 0 is none.
  std::int64_t revision = 0;  // For reads. 0 is the latest.
};

struct Put {
  std::string key;
  std::string value;
  std::int64_t lease = 0;
};

// That `key` was created, or last written, at `revision`. Both are 0 for a key that is absent.
struct Guard {
  enum class Kind : std::uint8_t { kCreated, kWritten };

  std::string key;
  Kind kind;
  std::int64_t revision;
};

// Applies whole if every guard holds, and otherwise not at all. It may change a key only once.
struct Transaction {
  std::vector<Guard> guards;
  std::vector<Put> puts;
  std::vector<Range> erasures;
};

struct Entry {
  std::string key;
  std::string value;
  std::int64_t created = 0;  // Revisions.
  std::int64_t written = 0;
  std::int64_t lease = 0;
};

// Each call fills the fields that it has.
struct Reply {
  std::int64_t revision = 0;
  bool succeeded = false;
  std::vector<Entry> entries;
  bool more = false;
  std::int64_t lease = 0;
  std::int64_t ttl_seconds = 0;  // 0 for a lease that has expired.
};

}  // namespace gorgeous::etcd
