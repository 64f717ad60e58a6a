#pragma once

#include <condition_variable>
#include <memory>
#include <mutex>
#include <optional>
#include <thread>
#include <vector>

#include "common/base/status.h"
#include "common/rpc/address.h"
#include "thrift/client/client.h"
#include "thrift/client/frame_socket.h"

namespace gorgeous::client {

// Looks for the active coordinator of a list, for as long as it lives. A thread asks each address
// again and again, so one that is frozen or cut off hides no other.
class ActiveFinder {
 public:
  struct Found {
    std::size_t index = 0;
    std::unique_ptr<FrameSocket> socket;  // It has shown the key.
  };

  // The address at `favourite` gets a head start. Both references outlive the finder.
  ActiveFinder(const std::vector<rpc::Address>& addresses, std::size_t favourite,
               const ClientOptions& options);
  ~ActiveFinder();

  // The index of the active one, if it has been found.
  std::optional<std::size_t> Poll();
  // Fails at `give_up`, though not before each address has had one try. Fails earlier if waiting
  // cannot help or, unless `patient`, if no address has a coordinator. Call it once.
  Result<Found> Await(std::chrono::steady_clock::time_point give_up, bool patient);

 private:
  struct Tries {
    Status last;
    int failures = 0;
  };

  void KeepAsking(std::size_t index);
  Status Ask(std::size_t index, std::unique_ptr<FrameSocket>& socket);
  // These need the mutex.
  bool IsHopeless(bool patient) const;
  Status Explain() const;

  const std::vector<rpc::Address>& addresses_;
  const std::size_t favourite_;
  const ClientOptions& options_;
  std::mutex mutex_;
  std::condition_variable changed_;
  bool over_ = false;
  std::optional<Found> found_;
  std::vector<Tries> tries_;
  std::vector<std::thread> threads_;
};

}  // namespace gorgeous::client
