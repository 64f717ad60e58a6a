#include "thrift/client/probe.h"

#include "common/rpc/codec.h"
#include "thrift/api_limits.h"

namespace gorgeous::client {
namespace {

Status CallOnce(FrameSocket& socket, const char* method, const rpc::Struct& request,
                rpc::Struct& reply, const Deadline& deadline) {
  ASSIGN_OR_RETURN(const std::string frame,
                   rpc::EncodeCall({.method = method}, request, kMaxFrameBytes));
  const std::span bytes(reinterpret_cast<const std::uint8_t*>(frame.data()), frame.size());
  RETURN_IF_ERROR(socket.Send(bytes.subspan(sizeof(std::uint32_t)), deadline));
  ASSIGN_OR_RETURN(const auto message, socket.Receive(deadline));
  return rpc::DecodeReply({reinterpret_cast<const char*>(message.data()), message.size()}, reply);
}

Status AskForRole(const rpc::Address& address, const ClientOptions& options,
                  const Deadline& deadline, std::unique_ptr<FrameSocket>& socket) {
  if (!socket) {
    ASSIGN_OR_RETURN(FrameSocket opened,
                     FrameSocket::Connect(address, options.tls.get(), deadline));
    socket = std::make_unique<FrameSocket>(std::move(opened));
    if (!options.api_key.empty()) {
      api::AuthenticateRequest request;
      request.key = options.api_key;
      api::AuthenticateReply nothing;
      RETURN_IF_ERROR(CallOnce(*socket, "authenticate", request, nothing, deadline));
    }
  }
  // This is the one call that a standby does not pass on. No collection has an empty name, so the
  // active coordinator lists no jobs.
  api::ListJobsRequest request;
  request.__set_collection("");
  api::ListJobsReply none;
  Status listed = CallOnce(*socket, "listJobs", request, none, deadline);
  if (listed.code() != Code::kFailedPrecondition) return listed;
  // An active coordinator whose catalog is outdated refuses that too, but it tells its status.
  api::ClusterStatusReply status;
  const Status told =
      CallOnce(*socket, "clusterStatus", api::ClusterStatusRequest(), status, deadline);
  return told.ok() ? told : listed;
}

}  // namespace

Status Probe(const rpc::Address& address, const ClientOptions& options, const Deadline& deadline,
             std::unique_ptr<FrameSocket>& socket) {
  Status outcome = AskForRole(address, options, deadline, socket);
  if (!outcome.ok() && outcome.code() != Code::kStandby) socket.reset();
  return outcome;
}

// Only one that has a view can tell that no collection has an empty name.
bool Serves(FrameSocket& socket, const Deadline& deadline) {
  api::CountPointsReply none;
  return CallOnce(socket, "countPoints", api::CountPointsRequest(), none, deadline).code() ==
         Code::kNotFound;
}

}  // namespace gorgeous::client
