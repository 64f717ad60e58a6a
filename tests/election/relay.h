#pragma once

#include <atomic>
#include <cstdint>
#include <mutex>
#include <string>
#include <thread>

namespace gorgeous::test {

// A loopback port that stays bound, so that only a server that reuses addresses can listen on it.
class ReservedPort {
 public:
  ReservedPort();
  ReservedPort(const ReservedPort&) = delete;
  ~ReservedPort();

  int descriptor() const { return descriptor_; }
  std::uint16_t number() const { return number_; }

 private:
  int descriptor_;
  std::uint16_t number_;
};

// Passes connections on to etcd, and spoils the next transaction when told to.
class Relay {
 public:
  enum class Fault : std::uint8_t { kNone, kLoseReply, kHoldRequest };

  explicit Relay(std::uint16_t etcd_port);
  // Its clients must have hung up.
  ~Relay();

  std::uint16_t port() const { return port_.number(); }
  // Sends the request that was held, and returns once etcd has answered it.
  std::string DeliverHeld();

  std::atomic<Fault> fault = Fault::kNone;

 private:
  void Serve(int client);

  const std::uint16_t etcd_port_;
  const ReservedPort port_;
  std::mutex mutex_;
  std::string held_;
  std::thread acceptor_;
};

}  // namespace gorgeous::test
