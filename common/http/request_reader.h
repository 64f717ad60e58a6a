#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <string_view>

#include "common/http/request.h"

namespace gorgeous::http {

inline constexpr std::size_t kMaxHeadBytes = 8 << 10;

// Parses one connection's requests from the bytes that arrive, in any pieces. It does no I/O. It
// pauses after each request's head (the request line and the headers), so that a request can be
// refused before its body takes any memory.
class RequestReader {
 public:
  enum class Progress : std::uint8_t {
    kNeedsInput,  // Call Append.
    kHeadIsIn,    // Call AllowBody, or give up on the connection.
    kWhole,       // Call TakeBody, and NextRequest once the request is answered.
  };

  RequestReader();
  ~RequestReader();

  void Append(std::string_view bytes) { input_.append(bytes); }
  // Parses as much as it can, and says what to do next. After an error the connection is of no
  // further use.
  Result<Progress> Advance();
  // Sets the limit of this request's body. Fails if the head announces a larger one, or any body
  // under a method that takes none.
  Status AllowBody(std::size_t max_bytes);
  std::string TakeBody();
  // Forgets the present request. Input that arrived after it is kept.
  void NextRequest();

  // Whether any byte of the present request has been parsed.
  bool has_begun() const;
  // The views are valid until NextRequest.
  RequestHead head() const;
  // Whether the client waits for "100 Continue" before it sends the body.
  bool expects_continue() const;
  bool keep_alive() const;

  // The size that the body may have reached after the next Advance.
  std::size_t ExpectedBodyBytes() const;

 private:
  struct Parser;

  std::unique_ptr<Parser> parser_;
  std::string input_;
};

}  // namespace gorgeous::http
