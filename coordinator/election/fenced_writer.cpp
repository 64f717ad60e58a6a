#include "coordinator/election/fenced_writer.h"

namespace gorgeous::coordinator {

Status FencedWriter::Commit(etcd::Transaction transaction, const etcd::RetryPolicy& policy) {
  // The first copy of this request to apply breaks the second guard for all others.
  const std::string mark = fmt::format("{} {}", FormatId(id_), ++commits_);
  transaction.guards = {{keys_.active(), etcd::Guard::Kind::kCreated, elected_at_},
                        {keys_.last_write(), etcd::Guard::Kind::kWritten, last_write_at_}};
  transaction.puts.push_back({keys_.last_write(), mark});
  bool may_still_apply = false;
  const Result<etcd::Reply> reply =
      client_.Call(etcd::Commit(transaction), policy, &may_still_apply);
  if (reply.ok() && reply->succeeded) {
    last_write_at_ = reply->revision;
    return {};
  }
  if (reply.status().code() == Code::kUnavailable) return reply.status();

  // Another copy may have applied. And etcd reports the write that fills it as failed.
  const Result<Control> control = ReadControl(client_, keys_, policy);
  if (!control.ok()) return {Code::kUnavailable, control.status().message()};
  if (control->last_write.value == mark) {
    last_write_at_ = control->last_write.written;
    return {};
  }
  if (reply.ok()) return {Code::kUnavailable, "another coordinator has taken over"};
  return may_still_apply ? Status(Code::kUnavailable, reply.status().message()) : reply.status();
}

}  // namespace gorgeous::coordinator
