#include "coordinator/election/layout.h"

namespace gorgeous::coordinator {
namespace {

// The running coordinators sort last, so only they can be left out.
constexpr std::int64_t kMaxControlKeys = 256;

}  // namespace

Result<Control> ReadControl(etcd::Client& client, const Layout& layout,
                            const etcd::Patience& patience) {
  etcd::Range range = etcd::Range::Under(layout.control());
  range.limit = kMaxControlKeys;
  ASSIGN_OR_RETURN(const etcd::Reply reply, client.Call(etcd::Read(range), patience));
  Control control;
  for (const etcd::Entry& entry : reply.entries) {
    if (entry.key == layout.format()) control.format = entry;
    if (entry.key == layout.active()) control.active = entry;
    if (entry.key == layout.last_write()) control.last_write = entry;
    if (entry.key == layout.origin()) control.origin = entry;
    if (entry.key.starts_with(layout.running())) {
      control.running[entry.value] |= entry.lease == control.active.lease;
    }
  }
  return control;
}

}  // namespace gorgeous::coordinator
