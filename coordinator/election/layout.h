#pragma once

#include <map>
#include <string>

#include "coordinator/election/etcd_client.h"

namespace gorgeous::coordinator {

// The values of Layout::format(). The number is the version of this layout.
inline constexpr std::string_view kFormatWhole = "1";
inline constexpr std::string_view kFormatMoving = "1 moving";

// The keys of a cluster in etcd.
struct Layout {
  // Followed by a record's own key.
  std::string catalog() const { return prefix + "/catalog/"; }

  std::string control() const { return prefix + "/control/"; }
  // Absent until there is a catalog, or part of one.
  std::string format() const { return control() + "format"; }
  // The active coordinator's address, under its lease.
  std::string active() const { return control() + "active"; }
  // Followed by a lease's id: the address of the coordinator that holds it.
  std::string running() const { return control() + "running/"; }
  // Written by every election and every write of the catalog, each guarded on the one before.
  std::string last_write() const { return control() + "last-write"; }
  // The id of the move that brought the catalog, if one did.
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
};

Result<Control> ReadControl(etcd::Client& client, const Layout& layout,
                            const etcd::Patience& patience);

}  // namespace gorgeous::coordinator
