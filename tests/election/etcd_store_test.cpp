// The catalog's store and the election, on a real etcd.

#include <gtest/gtest.h>

#include <csignal>
#include <map>

#include "coordinator/election/etcd_catalog_store.h"
#include "tests/cluster/process.h"
#include "tests/election/relay.h"
#include "tests/support/status_matchers.h"
#include "tests/support/temp_dir.h"

namespace gorgeous::coordinator {
namespace {

using namespace std::chrono_literals;
using db::Change;
using test::Fails;
using test::IsOk;
using test::Must;
using test::Relay;
using Records = std::map<std::string, std::string>;

class Etcd {
 public:
  explicit Etcd(const std::vector<std::string>& flags = {})
      : process({"etcd", "--data-dir", folder_ / "etcd", "--listen-client-urls", Url(port_),
                 "--advertise-client-urls", Url(port_), "--listen-peer-urls", Url(peer_port_),
                 "--initial-advertise-peer-urls", Url(peer_port_), "--initial-cluster",
                 "default=" + Url(peer_port_), "--heartbeat-interval=10", "--election-timeout=100"},
                {.flags = flags}, folder_ / "log") {}

  std::uint16_t port() const { return port_.number(); }

 private:
  static std::string Url(const test::ReservedPort& port) {
    return fmt::format("http://127.0.0.1:{}", port.number());
  }

  const test::TempDir folder_;
  const test::ReservedPort port_;
  const test::ReservedPort peer_port_;

 public:
  test::Process process;
};

// A coordinator that has won the election.
struct Winner {
  explicit Winner(std::uint16_t port, const std::string& address = "first:1",
                  Lease::Now now = BootClock::now)
      : client({.members = {{"127.0.0.1", port}}}),
        election(client, keys, address, false, std::move(now)) {}

  Victory Win() {
    for (const etcd::RetryPolicy policy = etcd::RetryPolicy::For(2min); policy.keep_trying();) {
      if (std::optional<Victory> won = election.Campaign()) return *won;
    }
    throw std::runtime_error("no victory: " + election.Describe());
  }

  Records Load() {
    Records records;
    Must(store.Load([&](std::string_view key, std::string_view value) {
      EXPECT_TRUE(records.emplace(key, value).second);
      return Status();
    }));
    return records;
  }

  std::int64_t Revision() {
    return Must(ReadControl(client, keys, etcd::RetryPolicy::For(2min))).last_write.written;
  }

  const EtcdKeys keys{"/test"};
  etcd::Client client;
  Election election;
  const Victory victory = Win();
  EtcdCatalogStore store{client, keys, election, victory};
};

TEST(EtcdStore, AWinnerKnowsOfAStandbyWhoseLeaseEndedJustBefore) {
  const Etcd etcd;
  auto first = std::make_unique<Winner>(etcd.port());
  const EtcdKeys keys = first->keys;
  etcd::Client client({.members = {{"127.0.0.1", etcd.port()}}});
  etcd::Client other_client({.members = {{"127.0.0.1", etcd.port()}}});
  Election second(client, keys, "second:1", false);
  auto third = std::make_unique<Election>(other_client, keys, "third:1", false);
  while (second.LastSeen().standby_leases.size() < 2) ASSERT_FALSE(second.Campaign());
  third.reset();
  first.reset();
  std::optional<Victory> victory;
  while (!victory) victory = second.Campaign();
  EXPECT_EQ(victory->control.running.size(), 1);
  EXPECT_EQ(victory->control.standby_leases.size(), 1);
}

TEST(EtcdStore, KeepsAnyBytesInWritesAsLargeAsTheCatalogMakes) {
  const Etcd etcd;
  Winner first(etcd.port());
  Records expected;
  const auto write = [&](const db::Changes& changes) {
    ASSERT_TRUE(IsOk(first.store.Write(changes)));
    for (const Change& change : changes) {
      expected[change.key] = change.value;
      if (change.kind == Change::Kind::kErase) expected.erase(change.key);
    }
  };
  for (int round = 0; round < 3; ++round) {
    db::Changes many;
    for (std::size_t i = 0; i < CatalogStore::kMaxChanges; ++i) {
      const char byte = static_cast<char>(round + 3 * i);
      many.push_back(Change::Put({byte, '\0', static_cast<char>(round)}, std::string(i, byte)));
    }
    write(many);
  }
  // After many small records, so that a page of them is larger than was guessed.
  const std::string large(CatalogStore::kMaxWriteBytes / 2 - 3, '\xfe');
  for (char i = 0; i < 6; ++i) {
    write({Change::Put({'\xff', i, 'a'}, large), Change::Put({'\xff', i, 'b'}, large)});
  }
  write({Change::Put("twice", "1"), Change::Put("twice", "2"), Change::Put("gone", "1"),
         Change::Erase("gone"), Change::Erase({'\3', '\0', '\0'})});
  write({});
  EXPECT_TRUE(Fails(first.store.Write({Change::Put("huge", std::string(7 << 18, 'x'))}),
                    Code::kLimitExceeded, "too large"));
  write({Change::Put("after", "a refusal")});
  EXPECT_TRUE(first.Load() == expected);
}

TEST(EtcdStore, AppliesAWriteOnceWhenItsReplyIsLost) {
  const Etcd etcd;
  Relay relay(etcd.port());
  Winner first(relay.port());
  const std::int64_t before = first.Revision();
  relay.fault = Relay::Fault::kLoseReply;
  EXPECT_TRUE(IsOk(first.store.Write({Change::Put("key", "1")})));
  EXPECT_EQ(relay.fault, Relay::Fault::kNone);
  EXPECT_EQ(first.Revision(), before + 1);
  EXPECT_TRUE(IsOk(first.store.Write({Change::Put("other", "2")})));
  EXPECT_EQ(first.Load(), (Records{{"key", "1"}, {"other", "2"}}));
}

TEST(EtcdStore, NeverAppliesADelayedWriteAfterALaterOne) {
  const Etcd etcd;
  Relay relay(etcd.port());
  Winner first(relay.port());
  relay.fault = Relay::Fault::kHoldRequest;
  EXPECT_TRUE(IsOk(first.store.Write({Change::Put("key", "old")})));
  EXPECT_TRUE(IsOk(first.store.Write({Change::Put("key", "new")})));
  EXPECT_TRUE(relay.DeliverHeld().starts_with("HTTP/1.1 200"));
  EXPECT_EQ(first.Load(), (Records{{"key", "new"}}));
}

TEST(EtcdStore, RefusesADeposedCoordinatorWhoseClockSaysOtherwise) {
  const Etcd etcd;
  auto first = std::make_unique<Winner>(etcd.port());
  const Control control = first->victory.control;
  first.reset();

  etcd::Client client({.members = {{"127.0.0.1", etcd.port()}}});
  const EtcdKeys keys{"/test"};
  const auto write_as_first = [&] {
    return FencedWriter(client, keys, control)
        .Commit({.puts = {{keys.catalog() + "key", "stale"}}}, etcd::RetryPolicy::For(2min));
  };
  EXPECT_TRUE(Fails(write_as_first(), Code::kUnavailable, "taken over"));
  Winner second(etcd.port(), "second:2");
  const Victory stale{std::make_shared<Lease>(0, Lease::TimePoint::max()), control};
  EXPECT_TRUE(Fails(
      EtcdCatalogStore(client, keys, second.election, stale).Write({Change::Put("key", "stale")}),
      Code::kUnavailable, "taken over"));
  EXPECT_FALSE(stale.lease->held());
  EXPECT_EQ(second.Load(), Records());
  EXPECT_EQ(second.store.info().coordinators, (std::map<std::string, bool>{{"second:2", true}}));
}

TEST(EtcdStore, GivesTheLeaseUpWhenAWritesOutcomeStaysUnknown) {
  Etcd etcd;
  Winner first(etcd.port());
  etcd.process.Signal(SIGSTOP);
  EXPECT_TRUE(Fails(first.store.Write({Change::Put("key", "1")}), Code::kUnavailable, "no reply"));
  EXPECT_FALSE(first.victory.lease->held());
  etcd.process.Signal(SIGCONT);
  EXPECT_GT(first.Win().control.active.created, first.victory.control.active.created);
  EXPECT_TRUE(Fails(first.store.Write({}), Code::kUnavailable, "no longer the active one"));
}

TEST(Lease, IsTimedByTheClockThatRunsDuringASuspend) {
  const auto since_boot = [] {
    timespec time{};
    clock_gettime(CLOCK_BOOTTIME, &time);
    return std::chrono::seconds(time.tv_sec) + std::chrono::nanoseconds(time.tv_nsec);
  };
  const auto before = since_boot();
  const auto read = BootClock::now().time_since_epoch();
  EXPECT_TRUE(before <= read && read <= since_boot());
}

TEST(Lease, IsNotHeldOnWakingFromALongSuspend) {
  const Etcd etcd;
  std::atomic<std::chrono::seconds> suspended = 0s;
  Winner first(etcd.port(), "first:1", [&] { return BootClock::now() + suspended.load(); });
  EXPECT_TRUE(IsOk(first.store.Write({Change::Put("key", "1")})));
  suspended = 1h;
  EXPECT_FALSE(first.victory.lease->held());
  EXPECT_TRUE(Fails(first.store.Write({}), Code::kUnavailable, "no longer the active one"));
  EXPECT_NE(first.Win().lease->id(), first.victory.lease->id());
  EXPECT_FALSE(first.victory.lease->held());
}

TEST(EtcdStore, StaysActiveAndKnowsWhatAppliedWhenEtcdIsFull) {
  const Etcd etcd({"--quota-backend-bytes=300000"});
  Winner first(etcd.port());
  Records written;
  Status outcome;
  while (outcome.ok()) {
    const Change put = Change::Put(std::to_string(written.size()), std::string(50000, 'x'));
    outcome = first.store.Write({put});
    if (outcome.ok()) written[put.key] = put.value;
  }
  EXPECT_TRUE(Fails(outcome, Code::kDiskFull, "etcd is full"));
  EXPECT_TRUE(first.Load() == written);
}

}  // namespace
}  // namespace gorgeous::coordinator
