#pragma once

#include "common/rpc/service.h"
#include "coordinator/nodes.h"

namespace gorgeous::coordinator {

// Serves an admin's method that writes to the catalog. It runs in the writer, after the roll call,
// and either returns an error or sees to it that the call is answered.
template <typename Handlers, typename Request>
void AddWriterMethod(rpc::Service& service, Nodes& nodes, const char* name, Handlers* handlers,
                     Status (Handlers::*method)(const Request&, const rpc::Call&)) {
  service.Add<Request>(
      name, Role::kAdmin, [&nodes, handlers, method](Request request, const rpc::Call& call) {
        nodes.AfterRollCall(call, [handlers, method, request = std::move(request), call] {
          return (handlers->*method)(request, call);
        });
      });
}

}  // namespace gorgeous::coordinator
