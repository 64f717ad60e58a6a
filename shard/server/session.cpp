#include "shard/server/session.h"

#include "common/process/random_id.h"

namespace gorgeous::node {

void Session::Release::operator()(Session* session) const {
  const MutexLock lock(session->mutex_);
  if (--session->admissions_ == 0) session->released_.notify_all();
}

Session::Id Session::id() const {
  const MutexLock lock(mutex_);
  return id_;
}

Status Session::CheckNode(const internal::Envelope& envelope) const {
  if (envelope.node_id == node_id_) return {};
  if (envelope.__isset.node_id) {
    return Error(Code::kUnavailable, "its address now belongs to node {}", FormatId(node_id_));
  }
  // Release 0.1.0 sends no envelope.
  return {Code::kUnavailable,
          "the request's sender runs Gorgeous 0.1.0, which cannot work with this node's later "
          "version: stop all servers, and start the later version on each"};
}

Status Session::Check(const internal::Envelope& envelope) const {
  const MutexLock lock(mutex_);
  return CheckLocked(envelope);
}

Result<Session::Admission> Session::Admit(const internal::Envelope& envelope) {
  const MutexLock lock(mutex_);
  RETURN_IF_ERROR(CheckLocked(envelope));
  ++admissions_;
  return Admission(this);
}

Status Session::CheckLocked(const internal::Envelope& envelope) const {
  RETURN_IF_ERROR(CheckNode(envelope));
  if (id_ == Id()) return {Code::kUnavailable, "the node has not joined a coordinator yet"};
  if (envelope.term < id_.term) return {Code::kUnavailable, "the node follows a newer coordinator"};
  if (envelope.term > id_.term) {
    return {Code::kUnavailable, "the node has not joined the coordinator that sent the request"};
  }
  if (envelope.registration == id_.registration) return {};
  return {Code::kUnavailable, "the request is for another run or another copy of the node"};
}

void Session::End() {
  MutexLock lock(mutex_);
  id_ = {};
  released_.wait(lock, [this]() REQUIRES(mutex_) { return admissions_ == 0; });
}

void Session::Begin(Id id) {
  const MutexLock lock(mutex_);
  id_ = id;
}

}  // namespace gorgeous::node
