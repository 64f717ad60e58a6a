#include "coordinator/frontend/candidate_server.h"

#include <future>
#include <thread>

#include "common/process/log.h"
#include "coordinator/election/candidate.h"
#include "coordinator/frontend/forwarder.h"
#include "coordinator/frontend/front.h"
#include "coordinator/membership/rpc_transport.h"
#include "coordinator/runtime/thread_runtime.h"
#include "coordinator/service/components.h"
#include "coordinator/service/roles.h"
#include "coordinator/service/service.h"
#include "coordinator/service/standby.h"

namespace gorgeous::coordinator {
namespace {

constexpr std::chrono::seconds kTermDrainTimeout{10};
constexpr std::chrono::seconds kPollDrainTimeout{2};
// The loops outlive a term, and may still hold the handlers of its closed connections. So it is
// destroyed only this long after it has stopped.
constexpr std::chrono::seconds kRetirementTime{30};

// All that runs for one term as the active coordinator, on the process's loops.
struct RunningTerm {
  RunningTerm(Front& front, std::unique_ptr<Catalog> catalog, const ServiceOptions& options,
              const Candidate::Gate& gate)
      : runtime(front.loops()),
        transport(front.loops(), front.ports().connect_options()),
        parts(std::move(catalog), options, runtime, transport, front.ports().metrics()),
        term{parts, gate} {}

  // Jobs stop first, since some calls in hand wait for one to end. Others wait for the standbys.
  void FinishCalls() {
    if (std::exchange(has_finished_calls, true)) return;
    runtime.RunAndWait(parts.jobs.Stop());
    const Clock::time_point deadline = Clock::now() + kTermDrainTimeout;
    while (term.calls_in_hand > 0 && Clock::now() < deadline)
      std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }

  void Stop() {
    parts.standbys.Close();
    FinishCalls();
    const Clock::time_point deadline = Clock::now() + kPollDrainTimeout;
    while (term.polls_in_hand > 0 && Clock::now() < deadline)
      std::this_thread::sleep_for(std::chrono::milliseconds(1));
    runtime.RunAndWait(parts.Stop());
    runtime.Stop();
    stopped_at = Clock::now();
  }

  ThreadRuntime runtime;
  RpcTransport transport;
  Components parts;
  Term term;
  bool has_finished_calls = false;
  Clock::time_point stopped_at;
};

class CandidateServer final : public Server, private Candidate::Roles {
 public:
  CandidateServer(ServerOptions options, DataFolder folder)
      : options_(WithGate(std::move(options))),
        folder_(std::move(folder)),
        candidate_(std::make_unique<Candidate>(options_.etcd, folder_.path(),
                                               static_cast<Candidate::Roles&>(*this))) {
    standby_.Start();
  }

  // The candidate calls Stop, so it must go while this object is still whole.
  ~CandidateServer() override { candidate_.reset(); }

  Status Start(bool needs_catalog) {
    RETURN_IF_ERROR(front_.Listen(
        service_, &forwarder_, [this] { return Active(); },
        [this] { return roles_.CheckServes(); }));
    front_.Serve();
    LogInfo("standing by on {}, with HTTP on port {}", address().ToString(), address().port + 1);
    ASSIGN_OR_RETURN(const rpc::Address advertised,
                     rpc::AdvertisedAddress(options_.advertise, address()));
    RETURN_IF_ERROR(candidate_->Start(advertised.ToString(), needs_catalog));
    return folder_.PublishAddress(address().ToString());
  }

  const rpc::Address& address() const override { return front_.address(); }

 private:
  // kStandby tells a client that nothing was done, so that it repeats any call elsewhere.
  ServerOptions WithGate(ServerOptions options) {
    options.ports.admit = [this] {
      return stopping_ ? Status(Code::kStandby, "this coordinator is stopping") : Status();
    };
    return options;
  }

  Result<std::shared_ptr<Components>> Active() const {
    const std::shared_ptr<Term> term = roles_.term();
    if (!term) return forwarder_.Refusal();
    return std::shared_ptr<Components>(term, &term->parts);
  }

  void StandBy() override {
    std::erase_if(retired_, [](const auto& term) {
      return Clock::now() > term->stopped_at + kRetirementTime;
    });
    if (!running_) return;
    roles_.SetTerm(nullptr);
    running_->Stop();
    retired_.push_back(std::exchange(running_, nullptr));
  }

  void Observe(const Sighting& sighting) override {
    forwarder_.SetActive(sighting.active_address);
    standby_.follower().Observe(sighting);
  }

  Status TakeOver(std::unique_ptr<CatalogStore> store, const Candidate::Gate& gate) override {
    ASSIGN_OR_RETURN(auto catalog, OpenCatalog(std::move(store)));
    running_ = std::make_shared<RunningTerm>(front_, std::move(catalog), options_.service, gate);
    running_->parts.Start();
    roles_.SetTerm({running_, &running_->term});
    front_.LogActive(running_->parts);
    return {};
  }

  void Stop() override {
    // The ports stay open meanwhile, since the standbys must report the changes of those calls.
    if (running_ && running_->term.holds_lease()) {
      roles_.StopTakingCalls();
      running_->FinishCalls();
    }
    stopping_ = true;
    front_.BeginDrain();
    StandBy();
    front_.ports().AwaitDrained();
    standby_.Stop();
    const auto told = std::make_shared<std::promise<void>>();
    const std::future<void> has_told = told->get_future();
    standby_.follower().SayGoodbye([told] { told->set_value(); });
    has_told.wait_for(kPollDrainTimeout);
    forwarder_.Close();
    runtime_.Stop();
    front_.Close();
  }

  std::atomic<bool> stopping_ = false;
  const ServerOptions options_;
  const DataFolder folder_;
  Front front_{options_};
  ThreadRuntime runtime_{front_.loops()};
  RpcTransport transport_{front_.loops(), front_.ports().connect_options()};
  std::unique_ptr<Candidate> candidate_;
  // The pointer is null by the time that the candidate's destructor stops the loops.
  Forwarder forwarder_{front_.loops(), front_.ports().admin_connect_options(),
                       [&candidate = *candidate_] { return candidate.Refusal(); }};
  Standby standby_{options_.service, runtime_, transport_, forwarder_, front_.ports().metrics()};
  coordinator::Roles roles_{runtime_, standby_, forwarder_};
  Service service_{roles_};
  std::shared_ptr<RunningTerm> running_;
  std::vector<std::shared_ptr<RunningTerm>> retired_;
};

}  // namespace

Result<std::unique_ptr<Server>> StartCandidate(const ServerOptions& options, DataFolder folder,
                                               bool needs_catalog) {
  auto server = std::make_unique<CandidateServer>(options, std::move(folder));
  RETURN_IF_ERROR(server->Start(needs_catalog));
  return std::unique_ptr<Server>(std::move(server));
}

}  // namespace gorgeous::coordinator
