#pragma once

#include <cstddef>
#include <cstdint>
#include <deque>
#include <map>
#include <utility>

namespace gorgeous {

// Whether a queue that several keys share has room for `added` more of one key's work, if `own` of
// the `total` that waits is that key's. A key may have up to `limit` waiting, less half of what the
// others have. So a key that floods the queue leaves room for the others, and the total stays below
// twice the limit.
constexpr bool FitsFairShare(std::size_t added, std::size_t own, std::size_t total,
                             std::size_t limit) {
  return added + own + (total - own) / 2 <= limit;
}

// A queue that serves its keys round-robin, and each key's items in order. So an item waits for at
// most one item of each other key, and for those of its own. Not thread-safe.
template <typename Item, typename Key = std::int64_t>
class FairQueue {
 public:
  using Lanes = std::map<Key, std::deque<Item>>;

  bool empty() const { return size_ == 0; }
  std::size_t size() const { return size_; }
  std::size_t SizeOf(const Key& key) const {
    const auto lane = lanes_.find(key);
    return lane == lanes_.end() ? 0 : lane->second.size();
  }
  // Each key that has items, with those in order.
  const Lanes& lanes() const { return lanes_; }

  void Push(const Key& key, Item item) {
    lanes_[key].push_back(std::move(item));
    ++size_;
  }

  // Returns the key whose turn is next among those that pass eligible(key), or null if none does.
  // The pointer is valid until the next Pop.
  template <typename Predicate>
  const Key* NextKey(Predicate eligible) const {
    auto lane = lanes_.upper_bound(last_served_);
    for (std::size_t tried = 0; tried < lanes_.size(); ++tried, ++lane) {
      if (lane == lanes_.end()) lane = lanes_.begin();
      if (eligible(lane->first)) return &lane->first;
    }
    return nullptr;
  }
  // The queue must not be empty.
  Key NextKey() const {
    const auto lane = lanes_.upper_bound(last_served_);
    return (lane == lanes_.end() ? lanes_.begin() : lane)->first;
  }

  // Both end the turn of `key`, which must have items. Serve leaves its first item in the queue,
  // for an item that takes several turns.
  Item& Serve(Key key) {
    last_served_ = key;
    return lanes_.find(key)->second.front();
  }
  Item Pop(Key key) {
    last_served_ = key;
    const auto lane = lanes_.find(key);
    Item item = std::move(lane->second.front());
    lane->second.pop_front();
    if (lane->second.empty()) lanes_.erase(lane);
    --size_;
    return item;
  }

 private:
  Lanes lanes_;
  Key last_served_{};
  std::size_t size_ = 0;
};

}  // namespace gorgeous
