#pragma once

#include <atomic>
#include <cstddef>
#include <memory>
#include <utility>

namespace gorgeous::http {

// A limit on the memory that many requests hold together. Each holds a Reservation for as long as
// it holds its bytes. Thread-safe, and a reservation may outlive its budget.
class ByteBudget {
 public:
  // Bytes that count against a budget until it is destroyed or assigned to. It starts empty.
  class Reservation {
   public:
    Reservation() = default;
    Reservation(Reservation&& other) noexcept { *this = std::move(other); }
    Reservation& operator=(Reservation&& other) noexcept {
      Release();
      used_ = std::move(other.used_);
      bytes_ = std::exchange(other.bytes_, 0);
      return *this;
    }
    ~Reservation() { Release(); }

   private:
    friend ByteBudget;

    void Release() {
      if (bytes_ > 0) *used_ -= std::exchange(bytes_, 0);
    }

    std::shared_ptr<std::atomic<std::size_t>> used_;
    std::size_t bytes_ = 0;
  };

  explicit ByteBudget(std::size_t limit_bytes) : limit_bytes_(limit_bytes) {}

  std::size_t limit_bytes() const { return limit_bytes_; }

  // Raises `reservation` to `bytes` in all. Returns false, and changes nothing, if the budget has
  // too little left.
  [[nodiscard]] bool Reserve(std::size_t bytes, Reservation& reservation) {
    if (bytes <= reservation.bytes_) return true;
    const std::size_t added = bytes - reservation.bytes_;
    std::size_t used = *used_;
    do {
      if (added > limit_bytes_ - used) return false;
    } while (!used_->compare_exchange_weak(used, used + added));
    reservation.used_ = used_;
    reservation.bytes_ = bytes;
    return true;
  }

 private:
  const std::size_t limit_bytes_;
  const std::shared_ptr<std::atomic<std::size_t>> used_ =
      std::make_shared<std::atomic<std::size_t>>(0);
};

}  // namespace gorgeous::http
