#include "coordinator/election/etcd_client.h"

#include <condition_variable>
#include <deque>
#include <mutex>

#include "coordinator/election/etcd_connection.h"

namespace gorgeous::etcd {
namespace {

constexpr std::chrono::milliseconds kPatienceTick{50};
// After as many failures as there are members.
constexpr std::chrono::milliseconds kRoundPause{100};
// Of one call. Past it, the oldest is given up.
constexpr std::size_t kMaxOpenTries = 8;
// Counts those that were given up but still wait for a name. Past it, a try fails at once.
constexpr std::size_t kMaxTriesAtMember = 32;
constexpr std::size_t kMaxIdleConnections = 2;

}  // namespace

// All but the address belongs to the member's loop.
struct Client::Member {
  rpc::Address address;
  std::vector<std::shared_ptr<Connection>> idle;
  std::size_t tries = 0;
};

// One copy of a request.
struct Client::Try {
  std::size_t member = 0;
  std::shared_ptr<Connection> connection;  // Belongs to the member's loop.
  bool over = false;                       // Under the race's mutex.
};

// What the tries of one call share.
struct Client::Race {
  void Report(Try& attempt, Result<Reply> reply, bool sent) {
    const std::lock_guard lock(mutex);
    attempt.over = true;
    const bool failed = reply.status().code() == Code::kUnavailable;
    if (!failed || !sent) ++settled;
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
  std::mutex mutex;
  std::condition_variable changed;
  std::optional<Result<Reply>> outcome;
  std::size_t winner = 0;
  std::size_t failures = 0;
  std::size_t settled = 0;  // Tries that can have no further effect.
  std::vector<std::string> causes;
};

Patience Patience::For(Clock::duration time) {
  return {[end = Clock::now() + time] { return Clock::now() < end; }};
}

Client::Client(const coordinator::EtcdOptions& options)
    : tls_(options.tls), loops_(options.members.size()) {
  for (const rpc::Address& address : options.members) members_.push_back({address});
}

Client::~Client() { loops_.Stop(); }

Result<Reply> Client::Call(Request request, const Patience& patience, bool* strays) {
  const auto race = std::make_shared<Race>();
  race->request = std::move(request);
  race->causes.resize(members_.size(), "no reply");
  const std::size_t first = preferred_;
  std::deque<std::shared_ptr<Try>> open;
  std::size_t started = 0;
  std::size_t failures_seen = 0;
  Clock::time_point next_due = Clock::now();

  std::unique_lock lock(race->mutex);
  while (!race->outcome && patience.lasts()) {
    const Clock::time_point now = Clock::now();
    if (std::exchange(failures_seen, race->failures) < race->failures) {
      next_due = std::min(next_due, started % members_.size() == 0 ? now + kRoundPause : now);
    }
    if (now >= next_due) {
      open.push_back(std::make_shared<Try>(Try{(first + started++) % members_.size()}));
      Start(open.back(), race);
      next_due = now + patience.hedge_after;
      std::erase_if(open, [](const auto& attempt) { return attempt->over; });
      if (open.size() > kMaxOpenTries) {
        Cancel(open.front());
        open.pop_front();
      }
    }
    race->changed.wait_until(lock, std::min(next_due, now + kPatienceTick));
  }
  for (const auto& attempt : open) {
    if (!attempt->over) Cancel(attempt);
  }
  if (strays != nullptr) *strays = race->settled < started;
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
