#include "coordinator/election/etcd_client.h"

#include <condition_variable>
#include <deque>

#include "common/base/mutex.h"
#include "coordinator/election/etcd_connection.h"

namespace gorgeous::etcd {
namespace {

constexpr std::chrono::milliseconds kPolicyCheckInterval{50};
// The pause once every member has been tried and has failed.
constexpr std::chrono::milliseconds kRoundPause{100};
// The tries that one call may have open. Past it, the oldest is given up.
constexpr std::size_t kMaxOpenTries = 8;
// The tries of all calls at one member, with those that were given up but still wait for DNS. Past
// it, a try fails at once.
constexpr std::size_t kMaxTriesAtMember = 32;
constexpr std::size_t kMaxIdleConnections = 2;

}  // namespace

// All but the address belongs to the member's loop.
struct Client::Member {
  rpc::Address address;
  std::vector<std::shared_ptr<Connection>> idle;
  std::size_t tries = 0;
};

// One attempt to have one member answer a request.
struct Client::Try {
  std::size_t member = 0;
  std::shared_ptr<Connection> connection;  // Belongs to the member's loop.
  bool over = false;                       // Under the race's mutex.
};

// What the tries of one call share. The first answer wins.
struct Client::Race {
  void Report(Try& attempt, Result<Reply> reply, bool sent) {
    const MutexLock lock(mutex);
    attempt.over = true;
    const bool failed = reply.status().code() == Code::kUnavailable;
    if (!failed || !sent) ++finished;
    if (failed) {
      ++failures;
      causes[attempt.member] = reply.status().message();
    } else if (!outcome) {
      outcome = std::move(reply);
      winner = attempt.member;
    }
    changed.notify_all();
  }

  Request request;
  Mutex mutex;
  std::condition_variable changed;
  std::optional<Result<Reply>> outcome GUARDED_BY(mutex);
  std::size_t winner GUARDED_BY(mutex) = 0;
  std::size_t failures GUARDED_BY(mutex) = 0;
  std::size_t finished GUARDED_BY(mutex) = 0;  // Tries that can have no further effect.
  std::vector<std::string> causes;  // By member. Used under the mutex once tries have begun.
};

RetryPolicy RetryPolicy::For(Clock::duration time) {
  return {[end = Clock::now() + time] { return Clock::now() < end; }};
}

Client::Client(const coordinator::EtcdOptions& options)
    : tls_(options.tls), loops_(options.members.size()) {
  for (const rpc::Address& address : options.members) members_.push_back({address});
}

Client::~Client() { loops_.Stop(); }

Result<Reply> Client::Call(Request request, const RetryPolicy& policy, bool* may_still_apply) {
  const auto race = std::make_shared<Race>();
  race->request = std::move(request);
  race->causes.resize(members_.size(), "no reply");
  const std::size_t first = preferred_;
  std::deque<std::shared_ptr<Try>> open;
  std::size_t started = 0;
  std::size_t failures_seen = 0;
  Clock::time_point next_due = Clock::now();

  MutexLock lock(race->mutex);
  while (!race->outcome && policy.keep_trying()) {
    const Clock::time_point now = Clock::now();
    if (std::exchange(failures_seen, race->failures) < race->failures) {
      next_due = std::min(next_due, started % members_.size() == 0 ? now + kRoundPause : now);
    }
    if (now >= next_due) {
      open.push_back(std::make_shared<Try>(Try{(first + started++) % members_.size()}));
      Start(open.back(), race);
      next_due = now + policy.hedge_after;
      std::erase_if(open, [](const auto& attempt) { return attempt->over; });
      if (open.size() > kMaxOpenTries) {
        Cancel(open.front());
        open.pop_front();
      }
    }
    race->changed.wait_until(lock, std::min(next_due, now + kPolicyCheckInterval));
  }
  for (const auto& attempt : open) {
    if (!attempt->over) Cancel(attempt);
  }
  if (may_still_apply != nullptr) *may_still_apply = race->finished < started;
  if (!race->outcome) return Explain(*race);
  preferred_ = race->winner;
  return std::move(*race->outcome);
}

void Client::Start(const std::shared_ptr<Try>& attempt, const std::shared_ptr<Race>& race) {
  loops_.Post(attempt->member, [this, attempt, race] {
    Member& member = members_[attempt->member];
    if (member.tries >= kMaxTriesAtMember) {
      return race->Report(*attempt, Status(Code::kUnavailable, "no reply"), false);
    }
    ++member.tries;
    if (member.idle.empty()) {
      attempt->connection =
          std::make_shared<Connection>(loops_.context(attempt->member), member.address, tls_.get());
    } else {
      attempt->connection = std::move(member.idle.back());
      member.idle.pop_back();
    }
    attempt->connection->Post(
        race->request.path, race->request.json,
        [&member, attempt, race](const Result<HttpResponse>& response) {
          --member.tries;
          const std::shared_ptr<Connection> used = std::move(attempt->connection);
          if (used->reusable() && member.idle.size() < kMaxIdleConnections) {
            member.idle.push_back(used);
          }
          race->Report(*attempt,
                       response.ok() ? ParseReply(response->status, response->body)
                                     : Status(Code::kUnavailable, response.status().message()),
                       used->sent());
        });
  });
}

void Client::Cancel(const std::shared_ptr<Try>& attempt) {
  loops_.Post(attempt->member, [attempt] {
    if (attempt->connection) attempt->connection->Close();
  });
}

Status Client::Explain(const Race& race) const {
  std::string causes;
  for (std::size_t i = 0; i < members_.size(); ++i) {
    causes += fmt::format("{}{} ({})", i == 0 ? "" : " or ", members_[i].address.ToString(),
                          race.causes[i]);
  }
  return Error(Code::kUnavailable, "cannot reach etcd at {}", causes);
}

}  // namespace gorgeous::etcd
