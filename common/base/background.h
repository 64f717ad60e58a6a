#pragma once

// Keeps builds out of the way of searches. A low priority is not enough: under a CPU quota, as in a
// container, a build that fills the spare cores has the kernel stop the searches too.
namespace gorgeous {

// Counts the calling thread's CPU time as searches' from now on. Cheap when repeated.
void MarkSearchThread();

// Lets other threads go first, for good, and has YieldToSearches apply to the calling thread.
void MarkBackgroundThread();
bool IsBackgroundThread();

// On a background thread, sleeps as long as keeps all of them within CoresForBackground.
void YieldToSearches();

// What background threads may use together while searches use `search_cores` of `cores`.
double CoresForBackground(double cores, double search_cores);

}  // namespace gorgeous
