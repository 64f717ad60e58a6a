#pragma once

#include <string>

#include "coordinator/election/etcd_settings.h"

namespace gorgeous::coordinator {

// Moves the catalog of a stopped coordinator into etcd. Wherever it is interrupted, at most one
// of the two copies can be served, and never part of one. Running it again finishes it.
Status MoveCatalog(const std::string& data_folder, const EtcdOptions& etcd);

}  // namespace gorgeous::coordinator
