#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <string_view>

#include "common/http/router.h"

namespace gorgeous::http {

inline constexpr std::size_t kMaxHeadBytes = 8 << 10;
inline constexpr std::size_t kMaxBodyBytes = 2 << 20;

// Parses one connection's requests from the bytes that arrive, in any pieces. It does no I/O.
class RequestReader {
 public:
  enum class Progress : std::uint8_t {
    kNeedsInput,
    kHeadIsIn,  // Once for each request, before any room is made for its body.
    kWhole,
  };

  RequestReader();
  ~RequestReader();

  void Append(std::string_view bytes) { input_.append(bytes); }
  // After an error the connection is of no further use.
  Result<Progress> Advance();
  // After kWhole.
  void NextRequest();

  bool has_begun() const;
  // Valid until NextRequest. Empty fields have not arrived.
  RequestHead head() const;
  bool expects_continue() const;
  bool keep_alive() const;

  // How large the next Advance may make the body.
  std::size_t ExpectedBodyBytes() const;
  std::string TakeBody();

 private:
  struct Parser;

  std::unique_ptr<Parser> parser_;
  std::string input_;
};

}  // namespace gorgeous::http
