#include "coordinator/election/etcd_keys.h"

#include <algorithm>
#include <charconv>

namespace gorgeous::coordinator {
namespace {

// The running coordinators sort last, so only they can be left out.
constexpr std::int64_t kMaxControlKeys = 256;

// `name` is what follows EtcdKeys::running() in a key.
std::int32_t FeatureLevelIn(std::string_view name) {
  std::int32_t level = kFirstFeatureLevel;
  if (const std::size_t slash = name.find('/'); slash != std::string_view::npos) {
    std::from_chars(name.data() + slash + 1, name.data() + name.size(), level);
  }
  return level;
}

}  // namespace

Result<Control> ReadControl(etcd::Client& client, const EtcdKeys& keys,
                            const etcd::RetryPolicy& policy) {
  etcd::Range range = etcd::Range::Under(keys.control());
  range.limit = kMaxControlKeys;
  Control control{.read_at = Clock::now()};
  ASSIGN_OR_RETURN(const etcd::Reply reply, client.Call(etcd::Read(range), policy));
  for (const etcd::Entry& entry : reply.entries) {
    if (entry.key == keys.format()) control.format = entry;
    if (entry.key == keys.active()) control.active = entry;
    if (entry.key == keys.last_write()) control.last_write = entry;
    if (entry.key == keys.origin()) control.origin = entry;
    if (entry.key.starts_with(keys.running())) {
      control.running[entry.value] |= entry.lease == control.active.lease;
      if (entry.lease != control.active.lease) control.standby_leases.insert(entry.lease);
      control.feature_level =
          std::min(control.feature_level,
                   FeatureLevelIn(std::string_view(entry.key).substr(keys.running().size())));
    }
  }
  return control;
}

}  // namespace gorgeous::coordinator
