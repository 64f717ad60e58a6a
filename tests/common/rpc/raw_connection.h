#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace gorgeous::test {

// A blocking connection to a port on loopback, for bytes that no proper client would send.
class RawConnection {
 public:
  explicit RawConnection(std::uint16_t port);
  RawConnection(const RawConnection&) = delete;
  RawConnection& operator=(const RawConnection&) = delete;
  ~RawConnection();

  void Send(std::string_view bytes) const;
  void EndSending() const;

  // The next frame's message, or "" if the server has closed the connection.
  std::string ReceiveMessage() const;
  // Fewer than `count` bytes only if the server has closed the connection.
  std::string Receive(std::size_t count) const;

 private:
  int descriptor_;
};

std::string BigEndian(std::uint32_t value);
std::string Framed(std::string_view message);

}  // namespace gorgeous::test
