#pragma once

// Throttles background work, such as index builds, so that it leaves the CPU to searches. A low
// priority is not enough: under a CPU quota, as in a container, a build that fills the spare cores
// uses up the quota, and the kernel then pauses the searches too.
namespace gorgeous {

// Declares that the calling thread runs searches, so that its CPU time counts as search load.
// Repeated calls are cheap.
void MarkSearchThread();

// Declares that the calling thread does background work. This lowers its priority for the rest of
// its life, and makes YieldToSearches apply to it.
void MarkBackgroundThread();
bool IsBackgroundThread();

// Sleeps long enough to keep all background threads together within CoresForBackground. Call it
// between pieces of work. It does nothing on other threads.
void YieldToSearches();

// The cores that background threads may use together, while searches use `search_cores` of the
// `cores` that there are.
double CoresForBackground(double cores, double search_cores);

}  // namespace gorgeous
