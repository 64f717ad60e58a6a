#pragma once

#include <chrono>
#include <cstdint>
#include <functional>
#include <optional>

#include "common/base/status.h"

// Divides the CPU between three classes of work: cheap calls first, then costly calls, then
// background work such as index builds. Each class has threads of its own, of a lower priority than
// the one before.
//
// Background work is also throttled. A low priority is not enough for it: under a CPU quota, as in
// a container, a build that fills the spare cores uses up the quota, and the kernel then pauses the
// searches too.
namespace gorgeous {

// A cheap call, such as a plain search or a get by id, takes about a millisecond. A costly one,
// such as a filter, an exact search or a large batch, may take any time.
enum class Cost : std::uint8_t { kCheap, kCostly };

// Declares that the calling thread runs costly calls. This lowers its priority for the rest of its
// life, and makes OfferCore apply to it.
void MarkCostlyThread();

// On a costly or a background thread, lets another thread have the core if one waits for it. Linux
// may otherwise leave a thread that has just woken waiting for some milliseconds, whatever the
// priorities. Call it often, and without holding a lock: most calls only read the clock.
void OfferCore();

// Declares that the calling thread runs searches, so that its CPU time counts as search load.
// Repeated calls are cheap.
void MarkSearchThread();

// How much a piece of background work may take from other work.
enum class Urgency : std::uint8_t {
  kLow,  // It has the lowest priority, and is throttled.
  // Writers may soon have to wait for it, or searches cost more until it ends. It is throttled
  // less, and has the priority of costly calls, so that it gets a share of cores that are kept
  // busy.
  kHigh,
  // As kHigh, but it is not throttled. It is for flushes, which writers wait for, and for the
  // lesser steps of any merge.
  kBlocking,
};

// Declares that the calling thread does background work. This lowers its priority for the rest of
// its life, and makes YieldToSearches apply to it.
void MarkBackgroundThread(Urgency urgency = Urgency::kLow);
// Runs `work` as background work and waits for it. It gets a thread of its own, because a thread
// cannot raise its priority again. An exception becomes an error.
Status RunInBackground(Urgency urgency, const std::function<Status()>& work);
// Empty unless the calling thread has been marked.
std::optional<Urgency> UrgencyOfThread();

// The CPU time that the calling thread has used.
std::chrono::nanoseconds ThreadCpuTime();

// Sleeps long enough to keep all background threads together within CoresForBackground. Call it
// between pieces of work. On other threads it does no more than OfferCore.
void YieldToSearches();

// The cores that background threads may use together, while searches use `search_cores` of the
// `cores` that there are.
double CoresForBackground(double cores, double search_cores, Urgency urgency);

}  // namespace gorgeous
