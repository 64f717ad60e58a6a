#pragma once

#include <sys/mman.h>

#include <cstddef>
#include <new>
#include <vector>

#if defined(__SANITIZE_ADDRESS__)
#define GORGEOUS_ASAN
#elif defined(__has_feature)
#if __has_feature(address_sanitizer)
#define GORGEOUS_ASAN
#endif
#endif

namespace gorgeous {

// An allocator for large arrays and I/O buffers, which maps memory straight from the kernel. The
// memory is page-aligned, returns to the kernel when freed, and uses huge pages, without which
// nearly every random access to a large index also misses the TLB.
template <typename T>
struct PageAllocator {
  using value_type = T;

  PageAllocator() = default;
  template <typename Other>
  explicit PageAllocator(const PageAllocator<Other>& /*other*/) {}

#ifdef GORGEOUS_ASAN
  // ASan guards only the heap.
  static constexpr std::align_val_t kPage{4096};
  T* allocate(std::size_t count) { return static_cast<T*>(operator new(count * sizeof(T), kPage)); }
  void deallocate(T* memory, std::size_t /*count*/) { operator delete(memory, kPage); }
#else
  T* allocate(std::size_t count) {
    void* memory = mmap(nullptr, count * sizeof(T), PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (memory == MAP_FAILED) throw std::bad_alloc();
    madvise(memory, count * sizeof(T), MADV_HUGEPAGE);
    return static_cast<T*>(memory);
  }
  void deallocate(T* memory, std::size_t count) { munmap(memory, count * sizeof(T)); }
#endif

  bool operator==(const PageAllocator&) const = default;
};

template <typename T>
using LargeArray = std::vector<T, PageAllocator<T>>;

}  // namespace gorgeous
