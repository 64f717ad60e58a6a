#pragma once

#include <memory>
#include <utility>

namespace gorgeous {

// Tells work that its caller no longer waits for the result, whatever transport the call came by.
// Work asks before a step that is costly or cannot be undone. Copies are cheap and thread-safe.
class Cancellation {
 public:
  // Implemented by whatever knows of the caller, such as its connection.
  class Source {
   public:
    virtual ~Source() = default;

    // Any thread may ask, and it never blocks.
    virtual bool cancelled() const = 0;
  };

  // For a caller that never leaves.
  Cancellation() = default;
  explicit Cancellation(std::shared_ptr<const Source> source) : source_(std::move(source)) {}

  bool cancelled() const { return source_ != nullptr && source_->cancelled(); }

 private:
  std::shared_ptr<const Source> source_;
};

}  // namespace gorgeous
