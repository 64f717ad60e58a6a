#include "common/rpc/listener.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/socket.h>

#include <boost/asio/ip/tcp.hpp>
#include <condition_variable>
#include <unordered_set>

#include "common/base/file.h"
#include "common/base/mutex.h"
#include "common/base/open_files.h"
#include "common/process/log.h"

namespace gorgeous::rpc {

namespace asio = boost::asio;
using asio::ip::tcp;
using boost::system::error_code;
using namespace std::chrono_literals;

// How long a connection may hold the reserve descriptor, to be told of the shortage.
constexpr auto kTimeOnReserve = 1s;

// Timers and the acceptor's handler share it, since they may outlive the Listener.
struct Listener::State : std::enable_shared_from_this<State> {
  State(EventLoops& event_loops, const ConnectionLimits& connection_limits,
        TlsContext::Pointer tls_context)
      : loops(event_loops),
        limits(connection_limits),
        tls(std::move(tls_context)),
        acceptor(std::in_place, loops.context(0)) {}

  void Accept();
  void AcceptOnReserve(const Status& shortage);
  void Admit(int descriptor, const Status& shortage = {});
  void Sweep();
  void RefillReserve() REQUIRES(mutex);

  EventLoops& loops;
  const ConnectionLimits limits;
  const TlsContext::Pointer tls;
  Address address;
  bool ipv6 = false;
  std::function<void(std::shared_ptr<Accepted>)> serve;
  LogThrottle warnings;  // Any anonymous caller can cause a warning, and must not flood the log.

  // Used only on the first loop, so they need no lock.
  std::optional<tcp::acceptor> acceptor;
  std::uint64_t accepted = 0;

  Mutex mutex;
  std::condition_variable emptied;
  std::unordered_set<const Accepted*> connections GUARDED_BY(mutex);
  File reserve GUARDED_BY(mutex);
};

void Listener::State::RefillReserve() {
  if (reserve.descriptor() >= 0) return;
  if (auto opened = File::Open("/dev/null", O_RDONLY); opened.ok()) reserve = *std::move(opened);
}

void Listener::State::Accept() {
  if (!acceptor) return;
  {
    const MutexLock lock(mutex);
    RefillReserve();
  }
  acceptor->async_accept([this, self = shared_from_this()](error_code error, tcp::socket socket) {
    if (!acceptor) return;
    if (!error) {
      Accept();
      return Admit(socket.release());
    }
    const std::string why = "cannot accept a connection: " + NameOpenFileLimit(error.message());
    if (warnings.Allow()) LogWarning("{}", why);
    if (error.value() == EMFILE || error.value() == ENFILE) {
      AcceptOnReserve({Code::kOverloaded, "the server " + why});
    }
    // Trying again at once would spin.
    loops.After(50ms, [self] { self->Accept(); });
  });
}

void Listener::State::AcceptOnReserve(const Status& shortage) {
  // Without a descriptor, accept fails even if nobody waits, and the reserve must then be kept.
  pollfd waiting{.fd = acceptor.value().native_handle(), .events = POLLIN};
  if (poll(&waiting, 1, 0) <= 0) return;
  {
    const MutexLock lock(mutex);
    if (std::exchange(reserve, File()).descriptor() < 0) return;  // Otherwise this has closed it.
  }
  const int descriptor = accept4(waiting.fd, nullptr, nullptr, SOCK_CLOEXEC);
  if (descriptor >= 0) Admit(descriptor, shortage);
}

void Listener::State::Admit(int descriptor, const Status& shortage) {
  ++accepted;
  const auto client =
      std::make_shared<Accepted>(*this, accepted % loops.size(), accepted, shortage);
  if (!client->stream().Adopt(descriptor, ipv6).ok()) return;
  {
    const MutexLock lock(mutex);
    if (connections.size() >= limits.max_connections) {
      if (warnings.Allow()) {
        LogWarning("closed a new connection: the limit is {}", limits.max_connections);
      }
      return;
    }
    connections.insert(client.get());
  }
  loops.Post(client->loop(), [this, client] {
    if (!tls) return serve(client);
    client->stream().AcceptTls(*tls, [this, client](const Status& outcome) {
      if (outcome.ok()) return serve(client);
      if (outcome.code() == Code::kFailedPrecondition && warnings.Allow()) {
        LogWarning("closed a new connection: {}", outcome.message());
      }
    });
  });
}

void Listener::State::Sweep() {
  const Clock::time_point now = Clock::now();
  const MutexLock lock(mutex);
  for (const Accepted* client : connections) {
    if (client->IsOverdue(now)) client->CutOff();
  }
  loops.After(std::min<Clock::duration>({1s, limits.idle_timeout, limits.client_timeout}),
              [weak = weak_from_this()] {
                if (const auto self = weak.lock()) self->Sweep();
              });
}

Result<std::unique_ptr<Listener>> Listener::Open(EventLoops& loops, const Address& address,
                                                 const ConnectionLimits& limits,
                                                 TlsContext::Pointer tls) {
  // Asio opens a loop's own descriptors with its first socket, and throws if it cannot. That must
  // not wait for a client.
  for (std::size_t loop = 0; loop < loops.size(); ++loop) {
    const tcp::socket first(loops.context(loop));
  }
  auto state = std::make_shared<State>(loops, limits, std::move(tls));
  tcp::acceptor& acceptor = state->acceptor.value();
  error_code error;
  const auto found = tcp::resolver(loops.context(0))
                         .resolve(address.host, std::to_string(address.port),
                                  tcp::resolver::numeric_service, error);
  if (!error) acceptor.open(found.begin()->endpoint().protocol(), error);
  if (!error) acceptor.set_option(tcp::acceptor::reuse_address(true), error);
  if (!error) acceptor.bind(*found.begin(), error);
  if (!error) acceptor.listen(tcp::acceptor::max_listen_connections, error);
  if (error) {
    return Error(Code::kUnavailable, "cannot listen on {}: {}", address.ToString(),
                 NameOpenFileLimit(error.message()));
  }
  state->address = {address.host, acceptor.local_endpoint().port()};
  state->ipv6 = acceptor.local_endpoint().address().is_v6();
  return std::make_unique<Listener>(std::move(state));
}

// NOLINTNEXTLINE(bugprone-exception-escape): a listener that cannot drain must not be freed.
Listener::~Listener() {
  StopAccepting();
  MutexLock lock(state_->mutex);
  for (const Accepted* client : state_->connections) client->Shutdown(SHUT_RDWR);
  state_->emptied.wait(lock,
                       [this]() REQUIRES(state_->mutex) { return state_->connections.empty(); });
}

const Address& Listener::address() const { return state_->address; }

std::size_t Listener::connections() const {
  const MutexLock lock(state_->mutex);
  return state_->connections.size();
}

void Listener::Start(std::function<void(std::shared_ptr<Accepted>)> serve) {
  state_->serve = std::move(serve);
  state_->loops.Post(0, [state = state_] {
    state->Accept();
    state->Sweep();
  });
}

void Listener::StopAccepting() {
  state_->loops.RunAndWait(0, [this] { state_->acceptor.reset(); });
}

Accepted::Accepted(Listener::State& listener, std::size_t loop, std::uint64_t id, Status shortage)
    : listener_(listener),
      loop_(loop),
      id_(id),
      shortage_(std::move(shortage)),
      stream_(listener.loops.context(loop)) {
  AwaitRequest(/*known=*/false);
}

Accepted::~Accepted() {
  // Close under the lock, or a sweep could shut down a descriptor whose number has been reused.
  const MutexLock lock(listener_.mutex);
  stream_.Close();
  listener_.RefillReserve();  // At once, before something else takes the descriptor.
  listener_.connections.erase(this);
  listener_.emptied.notify_all();
}

bool Accepted::lacks_tls() const { return listener_.tls && !stream_.encrypted(); }

void Accepted::NoteInput(std::size_t bytes) {
  Clock::time_point due = input_due_;
  if (due == Clock::time_point::max()) due = Clock::now() + listener_.limits.client_timeout;
  input_due_ = due + TimeFor(bytes);
}

void Accepted::EndInput() { input_due_ = Clock::time_point::max(); }

void Accepted::BeginOutput(std::size_t bytes) {
  client_due_ = Clock::now() + listener_.limits.client_timeout + TimeFor(bytes);
}

void Accepted::AwaitRequest(bool known, Clock::time_point kept_until) {
  const ConnectionLimits& limits = listener_.limits;
  client_due_ = known ? Clock::time_point::max() : opened_at_ + limits.client_timeout;
  if (known) idle_due_ = std::max(Clock::now() + limits.idle_timeout, kept_until);
}

void Accepted::Shutdown(int how) const { shutdown(stream_.descriptor(), how); }

void Accepted::CutOff() const {
  const linger at_once{.l_onoff = 1, .l_linger = 0};
  setsockopt(stream_.descriptor(), SOL_SOCKET, SO_LINGER, &at_once, sizeof(at_once));
  Shutdown(SHUT_RDWR);
}

bool Accepted::IsOverdue(Clock::time_point now) const {
  if (!shortage_.ok() && now > opened_at_ + kTimeOnReserve) return true;
  const Clock::time_point input_due = input_due_;
  return now > client_due_.load() ||
         now > (input_due == Clock::time_point::max() ? idle_due_.load() : input_due);
}

Clock::duration Accepted::TimeFor(std::size_t bytes) const {
  return std::chrono::duration_cast<Clock::duration>(1.0s * static_cast<double>(bytes) /
                                                     listener_.limits.least_bytes_per_second);
}

}  // namespace gorgeous::rpc
