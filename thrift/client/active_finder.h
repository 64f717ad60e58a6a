#pragma once

#include <condition_variable>
#include <memory>
#include <optional>
#include <thread>
#include <vector>

#include "common/base/clock.h"
#include "common/base/mutex.h"
#include "common/base/status.h"
#include "common/rpc/address.h"
#include "thrift/client/client.h"
#include "thrift/client/frame_socket.h"

namespace gorgeous::client {

// Finds the active coordinator among several addresses. Each address has a thread that polls it
// until one is found or this object is destroyed, so a coordinator that is frozen or cut off does
// not delay finding another.
class ActiveFinder {
 public:
  struct Found {
    std::size_t index = 0;
    std::unique_ptr<FrameSocket>
        socket;  // Connected, and authenticated if there is a key. Null for a standby.
  };

  // Starts polling. The address at `preferred` gets a head start. Both references must outlive the
  // finder. With `or_standby`, a standby that serves reads will do if no active one turns up soon.
  ActiveFinder(const std::vector<rpc::Address>& addresses, std::size_t preferred,
               const ClientOptions& options, bool or_standby = false);
  ~ActiveFinder();

  // Returns the index of the active coordinator if it has been found, without waiting.
  std::optional<std::size_t> Poll();
  // Waits for the active coordinator. Fails at `give_up`, though not before each address has had
  // one try, and at `end` in any case. Fails earlier if every address has an error that retrying
  // cannot fix, such as a wrong key, or, unless `wait_for_restart`, if no coordinator runs at any.
  // Call it once.
  Result<Found> Await(Clock::time_point give_up, Clock::time_point end, bool wait_for_restart);

 private:
  struct Tries {
    Status last;
    int failures = 0;
  };

  void KeepProbing(std::size_t index);
  Deadline NextDeadline();
  // Whether Await should fail without waiting any longer.
  bool ShouldGiveUp(bool wait_for_restart) const REQUIRES(mutex_);
  // The error for Await, with the last failure of each address. It has `code` unless a failure
  // is lasting.
  Status Explain(Code code) const REQUIRES(mutex_);

  const std::vector<rpc::Address>& addresses_;
  const std::size_t preferred_;
  const ClientOptions& options_;
  const bool or_standby_;
  Mutex mutex_;
  std::condition_variable changed_;
  bool finished_ GUARDED_BY(mutex_) = false;
  std::optional<Found> found_ GUARDED_BY(mutex_);
  std::vector<Tries> tries_ GUARDED_BY(mutex_);
  // Not guarded: only the constructor and the destructor use it.
  std::vector<std::thread> threads_;
};

}  // namespace gorgeous::client
