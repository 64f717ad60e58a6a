#pragma once

#include <array>
#include <functional>
#include <memory>
#include <string>

#include "common/rpc/stream.h"

namespace gorgeous::etcd {

inline constexpr std::size_t kMaxResponseBytes = 128 << 20;

struct HttpResponse {
  unsigned status = 0;
  std::string body;
};

// An HTTP/1.1 connection to a member, with one request at a time. It belongs to one event loop.
class Connection : public std::enable_shared_from_this<Connection> {
 public:
  using Done = std::function<void(Result<HttpResponse>)>;

  // `tls` may be null, and outlives the connection.
  Connection(boost::asio::io_context& context, rpc::Address member, const TlsContext* tls);
  ~Connection();

  // Connects if need be. `done` runs once, later.
  void Post(std::string_view path, std::string_view json, Done done);
  // Fails the request under way.
  void Close();

  // Whether it can take another request.
  bool reusable() const { return reusable_; }
  // Whether the member may have got the last request.
  bool sent() const { return sent_; }

 private:
  struct Parser;

  void Send();
  void Read();
  void Parse(std::size_t count);
  void Finish(Result<HttpResponse> outcome);

  const rpc::Address member_;
  const TlsContext* const tls_;
  rpc::Stream stream_;
  bool reusable_ = false;
  bool sent_ = false;
  bool closed_ = false;
  Done done_;
  std::string output_;
  std::string input_;
  std::unique_ptr<Parser> parser_;
  std::array<char, 64 << 10> piece_;
};

}  // namespace gorgeous::etcd
