#pragma once

#include <map>
#include <set>
#include <string>

#include "common/base/feature_level.h"
#include "coordinator/election/etcd_client.h"

namespace gorgeous::coordinator {

// The values of EtcdKeys::format(). The number is the version of this scheme of keys.
inline constexpr std::string_view kFormatWhole = "1";
inline constexpr std::string_view kFormatMoving = "1 moving";

// The keys of a cluster in etcd.
struct EtcdKeys {
  // Followed by a record's own key.
  std::string catalog() const { return prefix + "/catalog/"; }

  std::string control() const { return prefix + "/control/"; }
  // Absent until there is a catalog, or part of one.
  std::string format() const { return control() + "format"; }
  // The active coordinator's address, under its lease.
  std::string active() const { return control() + "active"; }
  // Followed by a lease's id, a slash and a feature level: the address of the coordinator that
  // holds that lease, and supports up to that level. Release 0.1.0 ends the key after the id.
  std::string running() const { return control() + "running/"; }
  // Every election and every write of the catalog puts this key, on condition that it is still as
  // the writer last saw it. So a delayed or repeated request cannot apply.
  std::string last_write() const { return control() + "last-write"; }
  // If --move-catalog brought the catalog here, the id of that move.
  std::string origin() const { return control() + "origin"; }

  std::string prefix;
};

// The control keys at one revision. An absent key has an empty entry.
struct Control {
  etcd::Entry format;
  etcd::Entry active;
  etcd::Entry last_write;
  etcd::Entry origin;
  std::map<std::string, bool> running;  // By address, whether it is the active one.
  std::set<std::int64_t> standby_leases;
  Clock::time_point read_at;  // Before etcd was asked.
  // The newest that every running coordinator supports.
  std::int32_t feature_level = kFeatureLevels.newest;
};

Result<Control> ReadControl(etcd::Client& client, const EtcdKeys& keys,
                            const etcd::RetryPolicy& policy);

}  // namespace gorgeous::coordinator
