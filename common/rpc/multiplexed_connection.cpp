#include "common/rpc/multiplexed_connection.h"

#include <algorithm>
#include <vector>

#include "common/base/deferred_work.h"
#include "common/rpc/frame_server_state.h"
#include "common/rpc/multiplexing.h"

namespace gorgeous::rpc {
namespace {

class MultiplexedConnection : public std::enable_shared_from_this<MultiplexedConnection> {
 public:
  MultiplexedConnection(FrameServer::State& server, std::shared_ptr<Accepted> client, Role role)
      : server_(server), client_(std::move(client)), role_(role) {}

  ~MultiplexedConnection() {
    server_.buffered_bytes -= counted_bytes_;
    server_.handler->Disconnected(client_->id());
  }

  void Start(std::string_view input) {
    {
      const MutexLock lock(mutex_);
      output_ = kMultiplexFrame;
      server_.unsent_bytes += output_.size();
      has_sender_ = true;
    }
    Send();
    while (!input.empty()) {
      const std::span<char> space = input_.FreeSpace();
      const std::size_t count = input.copy(space.data(), space.size());
      input.remove_prefix(count);
      if (!TakeInput(count)) return CutOff();
    }
    Read();
  }

 private:
  class SlotResponder final : public Responder {
   public:
    SlotResponder(std::shared_ptr<MultiplexedConnection> connection, Slot slot)
        : connection_(std::move(connection)), slot_(slot) {
      role = connection_->role_;
    }

    void Respond(std::string frame) override {
      connection_->Answer(slot_, std::string_view(frame).substr(kLengthBytes));
    }
    std::uint64_t connection_id() const override { return connection_->client_->id(); }

   private:
    const std::shared_ptr<MultiplexedConnection> connection_;
    const Slot slot_;
  };

  void Read() {
    const std::span<char> space = input_.FreeSpace();
    server_.buffered_bytes += input_.capacity() - std::exchange(counted_bytes_, input_.capacity());
    client_->stream().ReadSome(
        space, [self = shared_from_this()](const Status& outcome, std::size_t count) {
          if (!outcome.ok()) return self->CancelCalls();
          if (!self->TakeInput(count)) return self->CutOff();
          self->Read();
        });
  }

  // Handles the frames that `count` more bytes complete. Returns false if they break the protocol.
  bool TakeInput(std::size_t count) {
    input_.Fill(count);
    DeferredWork together;
    while (std::optional<std::string_view> message = input_.Message()) {
      input_.Consume(kLengthBytes + message->size());
      client_->EndInput();
      const Slot slot = TakeSlot(*message);
      if (slot == kSlots) return false;
      hang_ups_.resize(std::max<std::size_t>(hang_ups_.size(), slot + 1));
      if (!message->empty()) {
        if (!BeginCall()) return false;
        auto responder = std::make_shared<SlotResponder>(shared_from_this(), slot);
        hang_ups_[slot] = responder->hang_up;
        server_.Dispatch(*message, std::move(responder));
      } else if (hang_ups_[slot]) {
        hang_ups_[slot]->happened = true;
      }
    }
    if (!input_.bytes().empty()) client_->NoteInput(count);
    return input_.ClaimedLength().value_or(0) <= sizeof(Slot) + server_.limits.max_frame_bytes;
  }

  // Returns false if the client already has a call in every slot.
  bool BeginCall() {
    const MutexLock lock(mutex_);
    if (unanswered_ == kSlots) return false;
    if (unanswered_++ == 0 && !has_sender_) client_->BeginWork();
    ++server_.requests_in_flight;
    return true;
  }

  void CutOff() {
    client_->CutOff();
    CancelCalls();
  }

  void CancelCalls() {
    for (const std::shared_ptr<HangUp>& hang_up : hang_ups_) {
      if (hang_up) hang_up->happened = true;
    }
  }

  void Answer(Slot slot, std::string_view message) {
    {
      const MutexLock lock(mutex_);
      --unanswered_;
      ++replies_in_output_;
      if (output_.size() + message.size() > kSmallFrameBytes &&
          server_.unsent_bytes > server_.limits.max_buffered_bytes) {
        client_->CutOff();
      } else {
        AppendInSlot(slot, message, output_);
        server_.unsent_bytes += kLengthBytes + sizeof(slot) + message.size();
      }
    }
    DeferredWork::Add([self = shared_from_this()] { self->Flush(); });
  }

  // Makes the calling thread the sender, if replies wait and no other is.
  void Flush() {
    {
      const MutexLock lock(mutex_);
      if (replies_in_output_ == 0 || std::exchange(has_sender_, true)) return;
    }
    Send();
  }

  // Writes from the caller's thread, which saves waking the loop, until no reply is left. What the
  // socket does not take at once is left to the loop, as is the rest if others keep adding replies.
  void Send() {
    constexpr int kMostWrites = 3;
    for (int writes = 0; TakeOutput(); ++writes) {
      const std::size_t sent = writes < kMostWrites ? client_->stream().TryWrite(sending_) : 0;
      if (sent == sending_.size()) continue;
      client_->BeginOutput(sending_.size());
      return server_.loops.Post(client_->loop(), [self = shared_from_this(), sent] {
        self->client_->stream().Write(std::string_view(self->sending_).substr(sent),
                                      [self](const Status&) { self->Send(); });
      });
    }
  }

  // Counts `sending_` as sent, and refills it. If no reply waits it returns false, and the caller
  // is no longer the sender.
  bool TakeOutput() {
    server_.unsent_bytes -= sending_.size();
    server_.EndRequests(replies_sending_);
    sending_.clear();
    if (sending_.capacity() > kSmallFrameBytes) sending_.shrink_to_fit();
    const MutexLock lock(mutex_);
    sending_.swap(output_);
    replies_sending_ = std::exchange(replies_in_output_, 0);
    has_sender_ = !sending_.empty() || replies_sending_ > 0;
    if (has_sender_ || unanswered_ > 0) {
      client_->BeginWork();
    } else {
      client_->AwaitRequest(/*known=*/true);
    }
    return has_sender_;
  }

  FrameServer::State& server_;
  const std::shared_ptr<Accepted> client_;
  const Role role_;

  Mutex mutex_;
  std::size_t unanswered_ GUARDED_BY(mutex_) = 0;
  std::string output_ GUARDED_BY(mutex_);
  std::size_t replies_in_output_ GUARDED_BY(mutex_) = 0;
  // Whether some thread, the sender, has undertaken to write `output_`.
  bool has_sender_ GUARDED_BY(mutex_) = false;

  // Used only by the sender.
  std::string sending_;
  std::size_t replies_sending_ = 0;

  // Used only on the connection's loop.
  FrameBuffer input_{kMultiplexedReadBytes};
  std::size_t counted_bytes_ = 0;
  std::vector<std::shared_ptr<HangUp>> hang_ups_;  // Of each slot's latest call.
};

}  // namespace

void ServeMultiplexed(FrameServer::State& server, std::shared_ptr<Accepted> client, Role role,
                      std::string_view input) {
  std::make_shared<MultiplexedConnection>(server, std::move(client), role)->Start(input);
}

}  // namespace gorgeous::rpc
