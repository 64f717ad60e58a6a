#include <liburing.h>

#include <array>
#include <cerrno>
#include <thread>

#include "shard/index/io/block_reader.h"

namespace gorgeous {
namespace {

class UringReader final : public BlockReader {
 public:
  ~UringReader() override {
    if (open_) io_uring_queue_exit(&ring_);
  }

  Status Open() {
    // These flags hold completions until we ask, so that they do not interrupt a search. They need
    // Linux 6.1.
    int result = io_uring_queue_init(kMaxReads, &ring_,
                                     IORING_SETUP_SINGLE_ISSUER | IORING_SETUP_DEFER_TASKRUN);
    if (result == -EINVAL) result = io_uring_queue_init(kMaxReads, &ring_, 0);
    if (result < 0) return SystemError(-result, "io_uring_setup");
    open_ = true;

    // Old kernels and some sandboxes give a ring that cannot read, or cannot be entered.
    io_uring_probe* probe = io_uring_get_probe_ring(&ring_);
    const bool can_read = probe != nullptr && io_uring_opcode_supported(probe, IORING_OP_READ) != 0;
    io_uring_free_probe(probe);
    if (!can_read) return Error(Code::kIoError, "this kernel's io_uring cannot read files");
    result = io_uring_get_events(&ring_);
    return result < 0 ? SystemError(-result, "io_uring_enter") : Status();
  }

  void Queue(const ReadRequest& request) override {
    io_uring_sqe* entry = io_uring_get_sqe(&ring_);
    io_uring_prep_read(entry, request.descriptor, request.buffer, request.size_bytes,
                       request.offset_bytes);
    io_uring_sqe_set_data64(entry, request.tag);
  }

  void SubmitAndPoll(bool wait, std::vector<ReadCompletion>& out) override {
    std::array<io_uring_cqe*, kMaxReads> entries;
    unsigned count = 0;
    do {
      // After Open, errors are transient (EINTR, EAGAIN, EBUSY), and the ring keeps its entries.
      const int result =
          wait ? io_uring_submit_and_wait(&ring_, 1) : io_uring_submit_and_get_events(&ring_);
      if (result < 0) std::this_thread::yield();
      count = io_uring_peek_batch_cqe(&ring_, entries.data(), entries.size());
    } while (wait && count == 0);
    for (unsigned i = 0; i < count; ++i) {
      out.push_back({static_cast<std::uint32_t>(entries[i]->user_data), entries[i]->res});
    }
    io_uring_cq_advance(&ring_, count);
  }

 private:
  io_uring ring_{};
  bool open_ = false;
};

}  // namespace

Result<std::unique_ptr<BlockReader>> MakeUringReader() {
  auto reader = std::make_unique<UringReader>();
  RETURN_IF_ERROR(reader->Open());
  return {std::move(reader)};
}

}  // namespace gorgeous
