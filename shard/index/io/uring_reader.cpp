#include <liburing.h>
#include <linux/capability.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <thread>

#include "shard/index/io/block_reader.h"

namespace gorgeous {
namespace {

// Registered buffers count against the user's limit on locked memory, as newer kernels' rings do.
// So under a limit they could cost another worker, or another process, its ring.
bool MayLockMemoryFreely() {
  rlimit limit{};
  if (getrlimit(RLIMIT_MEMLOCK, &limit) == 0 && limit.rlim_cur == RLIM_INFINITY) return true;
  __user_cap_header_struct header{.version = _LINUX_CAPABILITY_VERSION_3};
  std::array<__user_cap_data_struct, _LINUX_CAPABILITY_U32S_3> capabilities{};
  return syscall(SYS_capget, &header, capabilities.data()) == 0 &&
         (capabilities[0].effective & CAP_TO_MASK(CAP_IPC_LOCK)) != 0;
}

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
    registers_buffers_ =
        MayLockMemoryFreely() && io_uring_register_buffers_sparse(&ring_, kMaxReads) == 0;
    result = io_uring_get_events(&ring_);
    return result < 0 ? SystemError(-result, "io_uring_enter") : Status();
  }

  void Queue(const ReadRequest& request) override {
    io_uring_sqe* entry = io_uring_get_sqe(&ring_);
    if (Register(request)) {
      io_uring_prep_read_fixed(entry, request.descriptor, request.buffer, request.size_bytes,
                               request.offset_bytes, static_cast<int>(request.tag));
    } else {
      io_uring_prep_read(entry, request.descriptor, request.buffer, request.size_bytes,
                         request.offset_bytes);
    }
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
  // Returns whether the request's buffer is registered under its tag, which saves the kernel from
  // pinning it for every read.
  bool Register(const ReadRequest& request) {
    iovec& known = registered_[request.tag];
    if (registers_buffers_ &&
        (known.iov_base != request.buffer || known.iov_len < request.size_bytes)) {
      known = {request.buffer, request.size_bytes};
      registers_buffers_ =
          io_uring_register_buffers_update_tag(&ring_, request.tag, &known, nullptr, 1) == 1;
    }
    return registers_buffers_;
  }

  io_uring ring_{};
  bool open_ = false;
  bool registers_buffers_ = false;
  std::array<iovec, kMaxReads> registered_{};  // By tag.
};

}  // namespace

Result<std::unique_ptr<BlockReader>> MakeUringReader() {
  auto reader = std::make_unique<UringReader>();
  RETURN_IF_ERROR(reader->Open());
  return {std::move(reader)};
}

}  // namespace gorgeous
