#include "common/rpc/stream.h"

#include <sys/socket.h>
#include <unistd.h>

#include <boost/asio/connect.hpp>
#include <boost/asio/ip/tcp.hpp>
#include <boost/asio/post.hpp>
#include <boost/asio/ssl/stream.hpp>
#include <boost/asio/write.hpp>

#include "common/base/open_files.h"

namespace gorgeous::rpc {

namespace asio = boost::asio;
using asio::ip::tcp;
using boost::system::error_code;

namespace {

constexpr char kTlsHandshakeRecord = 0x16;

Status StatusOf(error_code error, std::string_view what = "the connection broke") {
  if (!error) return {};
  return Error(error == asio::error::operation_aborted ? Code::kCancelled : Code::kUnavailable,
               "{}: {}", what, NameOpenFileLimit(error.message()));
}

// A lack of descriptors is hidden twice: the resolver may report it as an unknown host, and
// async_connect reports a socket that it could not open as cancelled.
Status FailureToReach(error_code error, std::string_view what) {
  const Status lack = CheckCanOpenFile();
  return lack.ok() ? StatusOf(error, what) : Status(Code::kUnavailable, lack.In(what).message());
}

}  // namespace

struct Stream::State {
  void Dial(const std::vector<tcp::endpoint>& endpoints, Done done) {
    asio::async_connect(socket, endpoints,
                        [this, done = std::move(done)](error_code error, const tcp::endpoint&) {
                          if (error) return done(FailureToReach(error, "cannot connect"));
                          socket.set_option(tcp::no_delay(true), error);
                          if (!tls) return done({});
                          ShakeHands(asio::ssl::stream_base::client, done);
                        });
  }

  void ShakeHands(asio::ssl::stream_base::handshake_type side, Done done) {
    tls->async_handshake(side, [this, done = std::move(done)](error_code error) {
      if (error.category() != asio::error::get_ssl_category()) return done(StatusOf(error));
      done(ExplainHandshake(tls->native_handle(), static_cast<unsigned>(error.value())));
    });
  }

  Status UseSession(Result<TlsSession> session) {
    if (!session.ok()) return session.status();
    tls = std::make_unique<asio::ssl::stream<tcp::socket&>>(socket, session->release());
    return {};
  }

  tcp::socket socket;
  std::unique_ptr<asio::ssl::stream<tcp::socket&>> tls;
  char first_byte = 0;
  bool closed = false;
};

Stream::Stream(asio::io_context& context)
    : state_(std::make_unique<State>(State{tcp::socket(context)})) {}

Stream::~Stream() = default;

void Stream::Connect(const Address& address, const TlsContext* tls, Done done) {
  State* state = state_.get();
  const Status begun = tls ? state->UseSession(tls->NewClientSession(address.host)) : Status();
  if (!begun.ok()) return asio::post(state->socket.get_executor(), [=] { done(begun); });

  error_code not_numeric;
  const asio::ip::address ip = asio::ip::make_address(address.host, not_numeric);
  if (!not_numeric) return state->Dial({{ip, address.port}}, std::move(done));
  auto resolver = std::make_shared<tcp::resolver>(state->socket.get_executor());
  resolver->async_resolve(address.host, std::to_string(address.port),
                          tcp::resolver::numeric_service,
                          [state, resolver, done = std::move(done)](
                              error_code error, const tcp::resolver::results_type& found) {
                            if (state->closed) error = asio::error::operation_aborted;
                            if (error) return done(FailureToReach(error, "cannot resolve"));
                            state->Dial({found.begin(), found.end()}, done);
                          });
}

Status Stream::Adopt(int descriptor, bool ipv6) {
  error_code error;
  state_->socket.assign(ipv6 ? tcp::v6() : tcp::v4(), descriptor, error);
  if (error) {
    close(descriptor);
    return StatusOf(error);
  }
  state_->socket.set_option(tcp::no_delay(true), error);
  state_->socket.set_option(tcp::socket::keep_alive(true), error);
  return {};
}

void Stream::AcceptTls(const TlsContext& tls, Done done) {
  State* state = state_.get();
  state->socket.async_receive(asio::buffer(&state->first_byte, 1), tcp::socket::message_peek,
                              [state, &tls, done = std::move(done)](error_code error, std::size_t) {
                                if (error || state->first_byte != kTlsHandshakeRecord)
                                  return done(StatusOf(error));
                                const Status begun = state->UseSession(tls.NewServerSession());
                                if (!begun.ok()) return done(begun);
                                state->ShakeHands(asio::ssl::stream_base::server, done);
                              });
}

bool Stream::encrypted() const { return state_->tls != nullptr; }

int Stream::descriptor() const { return state_->socket.native_handle(); }

void Stream::ReadSome(std::span<char> out, std::function<void(const Status&, std::size_t)> done) {
  auto handler = [done = std::move(done)](error_code error, std::size_t count) {
    done(StatusOf(error), count);
  };
  const auto buffer = asio::buffer(out.data(), out.size());
  if (state_->tls) return state_->tls->async_read_some(buffer, std::move(handler));
  state_->socket.async_read_some(buffer, std::move(handler));
}

void Stream::CancelRead() {
  error_code ignored;
  state_->socket.cancel(ignored);
}

std::size_t Stream::TryWrite(std::string_view bytes) const {
  if (state_->tls) return 0;
  return std::max<ssize_t>(
      0, send(descriptor(), bytes.data(), bytes.size(), MSG_DONTWAIT | MSG_NOSIGNAL));
}

void Stream::Write(std::string_view bytes, Done done) {
  auto handler = [done = std::move(done)](error_code error, std::size_t) { done(StatusOf(error)); };
  const auto buffer = asio::buffer(bytes.data(), bytes.size());
  if (state_->tls) return asio::async_write(*state_->tls, buffer, std::move(handler));
  asio::async_write(state_->socket, buffer, std::move(handler));
}

void Stream::Close() {
  error_code ignored;
  state_->closed = true;
  state_->socket.close(ignored);
}

}  // namespace gorgeous::rpc
